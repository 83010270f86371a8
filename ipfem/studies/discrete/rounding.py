"""From a relaxed solution to a sequence of modes that keeps the dwell times.

A mode drives the states and the integrals off their relaxed paths. The sequence keeps the square of
that drift small, at a price for each switch. It is found by dynamic programming over cells of time.
"""

from typing import NamedTuple

import numpy as np

from ipfem.course.continuation.events import MOST_EVENTS
from ipfem.course.continuation.paths import Path
from ipfem.fem.fields import Fields
from ipfem.model.form import Phase

from .modes import Modes

CELLS = 200  # even ones; the relaxed mesh adds at most as many
THINNEST = 1e-4  # of a phase: no cell is shorter
DIRECTIONS = 4  # of the drift: the principal ones, which are followed
CANDIDATES = 2000  # partial sequences that are weighed in each cell
PURE = 0.05  # of the modes' spread: a relaxed solution this near to a mode is in it


class Schedule(NamedTuple):
    """Of one phase."""

    modes: np.ndarray  # by stage: rows of the table
    times: np.ndarray  # of the switches between them
    strides: np.ndarray  # past how many fixed nodes each was last put, with a sign

    @property
    def pinned(self) -> np.ndarray:
        """Which switches stay on the fixed node where they are. Their stride is infinite."""
        return np.isinf(self.strides)


class Rounding:
    def __init__(self, fields: Fields, p: int, phase: Phase, modes: Modes) -> None:
        path, clock = Path(fields, p), fields.clocks[p]
        self.modes, self.t0, self.duration = modes, clock.t0, clock.elapsed[-1]
        shares, nodes = (
            (clock.times(positions) - self.t0) / self.duration
            for positions in (path.positions, fields.meshes[p].edges)
        )
        edges = np.union1d(np.linspace(0, 1, CELLS + 1), nodes[:: 1 + len(nodes) // CELLS])
        self.edges = np.append(edges[:-1][np.diff(edges) > THINNEST], 1.0)
        drifts, violations = _effects(path, phase, modes)
        distances = np.abs(drifts).max(2).min(1)
        self.mixed = float(np.trapezoid(1.0 * (distances > PURE), shares))  # share of the time
        axes = np.linalg.svd(drifts.reshape(-1, drifts.shape[2]), full_matrices=False)[2]
        self.drifts = self._by_cell(shares, drifts @ axes[:DIRECTIONS].T)
        self.violations = self._by_cell(shares, violations)
        apart = self._by_cell(shares, np.abs(drifts).max(2)) / np.diff(self.edges)[:, None]
        self.own = _own_switches(apart)

    def _by_cell(self, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The integrals, along the first axis."""
        areas = ((values[1:] + values[:-1]).T * np.diff(shares) / 2).T
        sums = np.insert(areas.cumsum(0), 0, 0.0, axis=0)
        return np.diff(
            np.apply_along_axis(lambda s: np.interp(self.edges, shares, s), 0, sums), 1, 0
        )

    def schedule(self, period: float) -> Schedule:
        """`period` is the share of the phase in which two equal modes would take a turn each."""
        table, price = self.modes.table, period**3 / 48  # the least of period²/48 + 2 price/period
        dwells = np.array([u.dwell for u in self.modes.controls]) / self.duration
        changes = table[:, None] != table  # (from, to, controls)
        mode, cost = np.arange(len(table)), np.zeros(len(table))
        drift = np.zeros((len(table), self.drifts.shape[2]))
        free = np.zeros(table.shape, int)  # the first cell in which each control may switch
        mixer = np.random.default_rng(0).integers(1, 2**40, 1 + drift.shape[1] + len(dwells))
        trail = []
        for k, width in enumerate(np.diff(self.edges)):
            locked = (changes[mode] & (free > k)[:, None]).any(2)
            parent, new = (~locked).nonzero()
            changed = changes[mode[parent], new]
            drift = drift[parent] + self.drifts[k, new]
            paid = (mode[parent] != self.own[k, 0]) | (new != self.own[k, 1])
            cost = cost[parent] + price * paid * changed.sum(1) + width * (drift**2).sum(1)
            cost += self.violations[k, new]
            until = self.edges.searchsorted(self.edges[k] + dwells * (1 - THINNEST))
            free = np.maximum(np.where(changed, until, free[parent]), k + 1)
            # Of those with the same future, only the cheapest goes on.
            futures = np.column_stack([new, np.rint(drift * CELLS).astype(int), free]) @ mixer
            order = cost.argsort(kind="stable")
            firsts = np.sort(np.unique(futures[order], return_index=True)[1])
            kept = order[firsts[: CANDIDATES // len(table)]]
            mode, cost, drift, free = new[kept], cost[kept], drift[kept], free[kept]
            trail.append((mode, parent[kept]))
        best, cells = 0, np.zeros(len(trail), int)
        for k, (mode, parent) in reversed(list(enumerate(trail))):
            cells[k], best = mode[best], parent[best]
        starts = np.diff(cells).nonzero()[0] + 1
        times = self.t0 + self.duration * self.edges[starts]
        return Schedule(cells[np.r_[0, starts]], times, np.zeros(len(times)))


def _own_switches(distances: np.ndarray) -> np.ndarray:
    """(cells, 2): the modes between which the relaxed solution itself switches there, by its
    distance from each; -1 where it does not. To leave such a switch out costs in the first order,
    and to round a mixture only in the second, so it is free unless there are too many."""
    found = np.full((len(distances), 2), -1)
    pure = (distances.min(1) < PURE).nonzero()[0]
    modes = distances[pure].argmin(1)
    changes = np.diff(modes).nonzero()[0]
    for k in changes if len(changes) <= MOST_EVENTS // 2 else ():
        found[pure[k] + 1 : pure[k + 1] + 1] = modes[k : k + 2]
    return found


def _effects(path: Path, phase: Phase, modes: Modes) -> tuple[np.ndarray, np.ndarray]:
    """(points, modes, rows): how each mode's equations and integrands differ from the relaxed ones.
    (points, modes): by how much it breaks limits that no other control can mend."""
    own, relaxed = (
        [total.integrand for total in one.all_totals] for one in (phase, path.phase.equations.phase)
    )
    steering = {u.symbol for u in phase.controls if not u.values} | {x.rate for x in phase.states}
    rows = [(node, path(mean)) for node, mean in zip(own, relaxed, strict=True)]
    rows += [(r.node, np.zeros(1)) for r in modes.relations if r.equality]
    limits = [r.node for r in modes.relations if not r.equality]
    varying = modes.varying([*(node for node, _ in rows), *limits])

    def in_each(node: int, mean: np.ndarray) -> np.ndarray:
        values = np.nan_to_num([path(case) - mean for (case,) in modes.cases([node])]).T
        return values / (np.ptp(values, axis=1).max() or 1.0)

    violations = np.zeros((len(path.positions), len(modes.table)))
    drifts = [in_each(node, mean) for node, mean in rows if node in varying]
    for node in (node for node in limits if node in varying):
        excess = np.maximum(in_each(node, np.zeros(1)), 0.0)
        if steering.isdisjoint(modes.graph.symbols([node])):
            violations += excess
        else:
            drifts.append(excess)
    return np.stack(drifts or [np.zeros_like(violations)], axis=2), violations
