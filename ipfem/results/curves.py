"""Values of piecewise polynomials at given times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .record import Curve, Primal

ROUNDING = 1e-9  # of a phase's length: a time this far outside still counts as its end


@dataclass(frozen=True, eq=False)
class Places:
    """Points on a mesh, by element and local coordinate, so that a jump has two sides."""

    edges: np.ndarray
    elements: np.ndarray
    local: np.ndarray  # in [-1, 1]

    @classmethod
    def at(cls, edges: np.ndarray, times: np.ndarray) -> "Places":
        """A time on a node belongs to the element that starts there."""
        elements = edges[1:-1].searchsorted(times, side="right")
        left = edges[elements]
        widths = np.maximum(edges[elements + 1] - left, np.finfo(float).tiny)
        return cls(
            edges, elements, np.minimum(np.maximum(times - left, 0), widths) / widths * 2 - 1
        )

    @classmethod
    def in_each(cls, edges: np.ndarray, local: np.ndarray) -> "Places":
        count = len(edges) - 1
        return cls(edges, np.arange(count).repeat(len(local)), np.tile(local, count))

    @classmethod
    def at_end(cls, edges: np.ndarray, final: bool) -> "Places":
        return cls(edges, np.array([len(edges) - 2 if final else 0]), np.array([2.0 * final - 1]))

    @property
    def widths(self) -> np.ndarray:
        return self.edges[self.elements + 1] - self.edges[self.elements]

    @property
    def times(self) -> np.ndarray:
        return self.between(self.edges)

    def between(self, at_nodes: np.ndarray) -> np.ndarray:
        """The linear interpolant of values on the mesh nodes."""
        share = (self.local + 1) / 2
        return (1 - share) * at_nodes[self.elements] + share * at_nodes[self.elements + 1]

    def values(self, curve: Curve) -> np.ndarray:
        """Time first, then the curve's shape."""
        return np.minimum(np.maximum(self._sum(curve.coefficients), curve.lower), curve.upper)

    def rates(self, curve: Curve) -> np.ndarray:
        slopes = self._sum(legendre.legder(curve.coefficients, axis=1))
        return (slopes.T * (2 / self.widths)).T

    def _sum(self, coefficients: np.ndarray) -> np.ndarray:
        # Plain floats are ten times faster for the single time of a control loop.
        x: Any = self.local.item() if self.local.size == 1 else self.local
        basis = [x * 0 + 1, x]
        for k in range(2, coefficients.shape[1]):
            basis.append(((2 * k - 1) / k) * x * basis[-1] - ((k - 1) / k) * basis[-2])
        table = np.reshape(basis[: coefficients.shape[1]], (coefficients.shape[1], -1))
        return np.einsum("kn,nk...->n...", table, coefficients[self.elements])


def distribute(phases: Sequence[Primal], times: np.ndarray, what: str) -> list[Any]:
    """For each phase, an index of the times that belong to it. At a link, the later phase wins."""
    if len(phases) == 1:
        start, end, slack = _span(phases[0])
        if not times.size or (times.min() >= start - slack and times.max() <= end + slack):
            return [slice(None)]
    owner, inside = np.full(len(times), -1), np.zeros(len(times), int)
    for index in sorted(range(len(phases)), key=lambda i: phases[i].edges[0]):
        start, end, slack = _span(phases[index])
        owner[(times >= start - slack) & (times <= end + slack)] = index
        inside += (times > start + slack) & (times < end - slack)
    spans = ", ".join(
        f"[{phase.edges[0]:.12g}, {phase.edges[-1]:.12g}]"
        + f" in {phase.name!r}" * bool(phase.name)
        for phase in phases
    )
    if (owner < 0).any():
        raise ValueError(f"t = {times[owner.argmin()]:.12g} is outside the span of {what}: {spans}")
    if (inside > 1).any():
        raise ValueError(
            f"t = {times[inside.argmax()]:.12g} lies in several phases of {what}: {spans}. "
            "Put the phase's name and a dot before the name."
        )
    return [owner == index for index in range(len(phases))]


def _span(phase: Primal) -> tuple[float, float, float]:
    start, end = float(phase.edges[0]), float(phase.edges[-1])
    return start, end, ROUNDING * (end - start) + 1e-15 * max(abs(start), abs(end))
