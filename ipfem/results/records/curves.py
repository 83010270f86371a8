"""Values of piecewise polynomials at given times."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .record import Curve, Primal
from .tails import SHARES, Tail

# Of a phase's length. Free ends are only as exact as the solve, and so are the links between them.
ROUNDING = 1e-7  # a time this far outside the horizon still counts as its end
ON_NODE = 1e-14  # of the larger end: 0.3 is on the node 3 * 0.1
LINK = 1e-3  # a gap or overlap this small between phases is none


@dataclass(frozen=True, eq=False)
class Places:
    """Points on a mesh, by element and local coordinate, so that a jump has two sides."""

    edges: np.ndarray
    elements: np.ndarray
    local: np.ndarray  # in [-1, 1]

    @classmethod
    def at(cls, edges: np.ndarray, times: np.ndarray) -> "Places":
        """A time on a node belongs to the element that starts there."""
        elements = edges[1:-1].searchsorted(times + _rounding(edges), side="right")
        left = edges[elements]
        widths = np.maximum(edges[elements + 1] - left, np.finfo(float).tiny)
        return cls(
            edges, elements, np.minimum(np.maximum(times - left, 0), widths) / widths * 2 - 1
        )

    @classmethod
    def of(cls, phase: Primal, times: np.ndarray) -> "Places":
        """Like `at`, but an endless phase also has the times after its last node."""
        places = cls.at(phase.edges, times)
        if phase.horizon is None:
            return places
        beyond = np.maximum(times - phase.edges[-1], 0.0)
        return Onward(places.edges, places.elements, places.local, beyond)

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

    def tail(self, curve: Curve) -> Tail:
        start, length = self.edges[0], self.edges[-1] - self.edges[0]
        return Tail.through(Places.at(self.edges, start + SHARES * length).values(curve), length)

    def _sum(self, coefficients: np.ndarray) -> np.ndarray:
        # Plain floats are ten times faster for the single time of a control loop.
        x: Any = self.local.item() if self.local.size == 1 else self.local
        table = np.reshape(_legendre(x, coefficients.shape[1]), (coefficients.shape[1], -1))
        return np.einsum("kn,nk...->n...", table, coefficients[self.elements])


@dataclass(frozen=True, eq=False)
class Onward(Places):
    """Places in an endless phase."""

    beyond: np.ndarray  # the time since the last node, or zero

    @property
    def times(self) -> np.ndarray:
        return super().times + self.beyond

    def values(self, curve: Curve) -> np.ndarray:
        values, late = super().values(curve), self.beyond > 0
        if late.any():
            values[late] = self.tail(curve).values(self.beyond[late]).clip(curve.lower, curve.upper)
        return values

    def rates(self, curve: Curve) -> np.ndarray:
        rates, late = super().rates(curve), self.beyond > 0
        if late.any():
            values = self.values(curve)[late]
            free = (curve.lower < values) & (values < curve.upper) | np.isinf(values)
            rates[late] = np.where(free, self.tail(curve).rates(self.beyond[late]), 0.0)
        return rates


def distribute(phases: Sequence[Primal], times: np.ndarray, what: str) -> list[Any]:
    """For each phase, an index of the times that belong to it. At a link, the later phase wins."""
    spans = [(float(phase.edges[0]), float(phase.edges[-1])) for phase in phases]
    first, last = min(start for start, _ in spans), max(end for _, end in spans)
    slack = ROUNDING * (last - first) + 1e-15 * max(abs(first), abs(last))
    covered = (times >= first - slack) & (times <= max(phase.end for phase in phases) + slack)
    if len(phases) == 1 and covered.all():
        return [slice(None)]
    owner, inside = np.full(len(times), -1), np.zeros(len(times), int)
    for exact in (False, True):
        for index in sorted(range(len(phases)), key=spans.__getitem__):
            start, end = spans[index]
            reach = 0.0 if exact else LINK * (end - start) + slack
            end = phases[index].end
            owner[covered & (times >= start - reach) & (times <= end + reach)] = index
            inside += (not exact) & (times > start + reach) & (times < end - reach)
    if (owner >= 0).all() and (inside <= 1).all():
        return [owner == index for index in range(len(phases))]
    listed = ", ".join(
        f"[{start:.12g}, {phase.end:.12g}]" + f" in {phase.name!r}" * bool(phase.name)
        for phase, (start, _) in zip(phases, spans, strict=True)
    )
    if (owner < 0).any():
        raise ValueError(
            f"t = {times[owner.argmin()]:.12g} is outside the span of {what}: {listed}"
        )
    raise ValueError(
        f"t = {times[inside.argmax()]:.12g} lies in several phases of {what}: {listed}. "
        "Put the phase's name and a dot before a variable's name."
    )


def at_one_time(phase: Primal, name: str, time: float) -> float | np.ndarray | None:
    """A variable within its phase, or else None. A control loop asks for this at every step, and
    plain floats are ten times faster here than arrays."""
    edges = phase.edges
    curve = phase.controls.get(name) or phase.states.get(name)
    if not (curve and edges.item(0) <= time < edges.item(-1)):
        return None
    element = bisect_right(edges, time + _rounding(edges), hi=len(edges) - 1) - 1
    left, own = edges.item(element), curve.coefficients[element]
    x = (time - left) / (edges.item(element + 1) - left) * 2 - 1
    if own.ndim > 1:
        return Places(edges, np.array([element]), np.array([x])).values(curve)[0]
    total = 0.0
    for coefficient, value in zip(own.tolist(), _legendre(x, len(own)), strict=True):
        total += coefficient * value
    return min(max(total, float(curve.lower)), float(curve.upper))


def _rounding(edges: np.ndarray) -> float:
    size = max(abs(edges.item(0)), abs(edges.item(-1)))
    return ON_NODE * size if size < np.inf else 0.0


def _legendre(x: Any, count: int) -> list[Any]:
    basis = [x * 0 + 1, x]
    for k in range(2, count):
        basis.append(((2 * k - 1) / k) * x * basis[-1] - ((k - 1) / k) * basis[-2])
    return basis[:count]
