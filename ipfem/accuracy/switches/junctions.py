"""Where bounds and inequalities turn active or inactive, located to well within an element.

Near a switch the discrete solution rings, but its low moments are accurate. So take a signal that
vanishes on one side: a control's gap to its bound, or a state constraint's multiplier. If it is
(t - t*)^β times a polynomial of degree below n on [t*, b], it is orthogonal to Jacobi's polynomial
of degree n on that interval, and that is one equation for t*. β is 0 for a jump, 1 for a kink, and
-1 where the signal starts with a point mass.
"""

import math
from bisect import bisect, insort
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ipfem.core.deadline import check_deadline
from ipfem.fem.fields import PhaseFields, sampler
from ipfem.fem.spaces.basis import Basis, on_gauss

NEAR = 2e-3  # a control this close to its bound, relative to its largest gap, is on it
PRESSED = 2e-2  # a state constraint is active where its multiplier is this share of its mean
SMOOTH_ELEMENTS = 2  # how far the window reaches into the smooth side
SIMPLER = 3.0  # the simpler of two shapes is taken unless it fits worse by this factor
MOST_DEGREE = 4


class Junction(NamedTuple):
    position: float
    uncertainty: float  # how far off the position may be


class Taken:
    """Positions that are kept in order, so that the nearest is found by bisection."""

    def __init__(self) -> None:
        self.positions: list[float] = []

    def add(self, position: float) -> None:
        insort(self.positions, position)

    def distance(self, position: float) -> float:
        k = bisect(self.positions, position)
        beside = self.positions[max(k - 1, 0) : k + 1]
        return min((abs(position - other) for other in beside), default=math.inf)


class _Signal(NamedTuple):
    """Point masses (elements, points), and where it is nonzero at the nodes (elements, nodes)."""

    positions: np.ndarray
    masses: np.ndarray
    nodes: np.ndarray
    on: np.ndarray
    multiplier: bool


def find_junctions(phase: PhaseFields) -> np.ndarray:
    """Their sorted positions in [0, 1]."""
    edges = phase.mesh.edges
    found = [(signal.multiplier, s) for signal in _signals(phase) for s in _locate(signal, edges)]
    sharp, blurred = Taken(), Taken()
    # Several signals may see the same switch. A control's jump shows it best.
    for vague, switch in sorted(found, key=lambda pair: (pair[0], pair[1].uncertainty)):
        width = phase.mesh.widths[edges[1:-1].searchsorted(switch.position)]
        reach = max(3 * switch.uncertainty, 0.02 * width)
        if (
            sharp.distance(switch.position) > max(reach, 2.5 * width * vague)
            and blurred.distance(switch.position) > reach
        ):
            (blurred if vague else sharp).add(switch.position)
    return np.sort(sharp.positions + blurred.positions)


def _signals(phase: PhaseFields) -> Iterator[_Signal]:
    point, mesh = phase.point, phase.mesh
    if point.dual is None or point.gap is None or not point.dual.any():
        return
    duals, gaps, starts = phase.duals, point.gap[:, phase.index], phase.element.columns
    sizes = phase.local_sizes[phase.element.variable]
    active = duals * sizes > gaps / sizes
    somewhere = np.logical_or.reduceat(active.any(2), starts[:-1], axis=1)
    for side, variable in zip(
        *somewhere[:, : phase.equations.statics.start].nonzero(), strict=True
    ):
        if variable in phase.equations.held_controls:
            continue
        basis: Basis = phase.element.bases[variable]
        columns = slice(starts[variable], starts[variable + 1])
        nodes = mesh.positions(basis.nodes).T
        if phase.equations.on_states[variable]:
            density = (duals[side, columns] * active[side, columns]).T
            masses = density * (mesh.widths[:, None] * basis.weights)
            if (masses.T * sizes[columns.start]).sum() > 1e3 * point.tau:
                yield _Signal(nodes, masses, nodes, density > PRESSED * masses.sum(), True)
        else:
            gap, points = gaps[side, columns], on_gauss(len(basis) + 2)
            on = gap > NEAR * max(gap.max(), 0.1 * sizes[columns.start].min())
            if on.all() or not on.any():
                continue
            masses = (sampler(basis, points, 0) @ gap).T * (mesh.widths[:, None] * points.weights)
            yield _Signal(mesh.positions(points.nodes).T, masses, nodes, on.T, False)


def _runs(on: np.ndarray, bridge: int) -> list[tuple[int, int]]:
    """The first and last index of each run of True, across gaps of up to `bridge`."""
    places = on.nonzero()[0]
    gaps = (places[1:] - places[:-1] > bridge + 1).nonzero()[0]
    firsts = places[:1].tolist() + places[gaps + 1].tolist()
    return list(zip(firsts, places[gaps].tolist() + places[-1:].tolist(), strict=True))


def _locate(signal: _Signal, edges: np.ndarray) -> Iterator[Junction]:
    count, size = signal.on.shape
    nodes = signal.nodes.ravel()
    runs = _runs(signal.on.ravel(), size - 1 if signal.multiplier else min(2, size - 1))
    for k, (first, last) in enumerate(runs):
        check_deadline()
        low, high = first // size, last // size
        # Elements that the neighbouring runs reach into are of no use.
        free = (
            runs[k - 1][1] // size + 1 if k else 0,
            runs[k + 1][0] // size - 1 if k + 1 < len(runs) else count - 1,
        )
        before, after = max(low - 1, min(free[0], low)), min(high + 1, max(free[1], high))
        starts, stops = first >= min(size - 1, 2), last < len(nodes) - min(size - 1, 2)
        if signal.multiplier:
            at, masses = signal.positions[before : after + 1], signal.masses[before : after + 1]
            centre = float((at * masses).sum() / masses.sum())
            spread = math.sqrt(((at - centre) ** 2 * masses).sum() / masses.sum())
            if spread < max(0.25 * (edges[high + 1] - edges[low]) / (high + 1 - low), 1e-3):
                if starts and stops:
                    yield Junction(centre, spread / 10)
                continue
        clean = (low + (starts and first % size > 0), high - (stops and last % size < size - 1))
        if starts and clean[1] >= low:
            far = min(clean[0] + SMOOTH_ELEMENTS - 1, clean[1])
            yield from _onset(
                signal, slice(before, far + 1), edges[far + 1], nodes[first], edges[before]
            )
        if stops and clean[0] <= high:
            far = max(clean[1] - SMOOTH_ELEMENTS + 1, clean[0])
            yield from _onset(
                signal, slice(far, after + 1), edges[far], nodes[last], edges[after + 1]
            )


@cache
def _jacobi(degree: int, beta: int) -> list[int]:
    """Coefficients in v of the orthogonal polynomial on [0, 1] for the weight (1 - v)^β."""
    k = range(degree + 1)
    return [(-1) ** i * math.comb(degree, i) * math.comb(degree + beta + i, i) for i in k]


def _onset(
    signal: _Signal, window: slice, far: float, near: float, limit: float
) -> Iterator[Junction]:
    """The point between `limit` and `far`, about `near`, from which on the signal is nonzero."""
    if (length := near - far) == 0:
        return
    v = (signal.positions[window].ravel() - far) / length
    moments = signal.masses[window].ravel() @ v[:, None] ** np.arange(7)
    moments, best = (moments / moments[0]).tolist(), None
    roots: dict[int, float] = {}  # by β, for the next degree
    for degree in range(1, MOST_DEGREE + 1):
        for beta in (1, 0, -1) if signal.multiplier and degree > 1 else (1, 0):
            one = roots[beta] if beta in roots else _root(_jacobi(degree, beta), moments)
            next_one = roots[beta] = _root(_jacobi(degree + 1, beta), moments)
            position, uncertainty = far + length * one, abs(length * (one - next_one))
            within = 0 < (position - far) / (limit - far) <= 1 + 1e-9
            if within and uncertainty * SIMPLER < (best.uncertainty if best else math.inf):
                best = Junction(position, uncertainty)
        if best and best.uncertainty < 1e-7:
            break
    if best:
        yield best


def _root(coefficients: list[int], moments: list[float]) -> float:
    """The least L with Σ a_k M_k / L^k = 0, by Newton's method on 1/L from above; or NaN."""
    terms = [a * m for a, m in zip(coefficients, moments, strict=False)][::-1]
    inverse = 2.5
    for _ in range(40):
        value = slope = 0.0
        for term in terms:
            value, slope = value * inverse + term, slope * inverse + value
        if slope * terms[0] <= 0:
            break
        inverse -= value / slope
        if abs(value) < 1e-9 * abs(slope):
            return 1 / inverse if inverse > 0 else math.nan
    return math.nan
