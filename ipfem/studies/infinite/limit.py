"""Whether the solutions on two horizons show the limit: its error, and what speaks against it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from ipfem.model.form import PHASE, Origin, State
from ipfem.model.statement import Statement
from ipfem.model.symbols import INFINITY, Key, qualified
from ipfem.results.records.curves import Places
from ipfem.results.records.expressions import EXTRA_POINTS, Evaluator
from ipfem.results.records.record import Record
from ipfem.results.records.tails import SHARES, Tail
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operations import SUB

from .cutting import cut, unbounded

# Shares of the horizon, in equal ratios, so that a running cost of 1/t adds as much between the
# first two as between the last two. After them, the artificial end has its effect.
LATE = 2.0 ** np.array([-1, -2 / 3, -1 / 3])
EARLY = np.geomspace(1e-4, 0.4, 8)
CUTS = np.geomspace(1e-3, LATE[-1], 32)  # where the trends may take over
FALLING = 0.95  # a ratio of successive costs above this is no sign of a finite sum
FAINT = 1e-5  # of the allowed error: a late cost that adds up to less is rounding
AGREED = 100.0  # times tol: two horizons share a path while their states differ by less
FAR = 1e6  # horizons: where a trend has shown whether it keeps to the limits
STRAY = 1e-2  # of its size: by less, an extrapolated curve is not known to break a limit


class _Lenient(Evaluator):
    """Where the cost weighs nothing, a curve may leave its domain between the solver's points."""

    def integral(self, key: Key) -> float:
        primal = self._primal(key)
        points, weights = leggauss(primal.degree + EXTRA_POINTS)
        values = self.values([key.node], Places.in_each(primal.edges, points))
        values = np.where(np.isfinite(values), values, 0.0).reshape(-1, len(points))
        return float(np.diff(primal.edges) @ values @ weights / 2)


class Limit:
    def __init__(
        self, statement: Statement, index: int, shorter: Record, longer: Record, tol: float
    ) -> None:
        self.statement, self.index, self.tol = statement, index, tol
        self.shorter, self.longer, self.phase = shorter, longer, longer.phases[index]
        self.start, self.end = map(float, self.phase.edges[[0, -1]])
        self.allowed = tol * max(1.0, abs(longer.objective))
        self.change = abs(longer.objective - shorter.objective)
        self.objective = statement.objective[1] if statement.objective else ZERO

    def _time(self, share: float) -> float:
        return self.start + share * (self.end - self.start)

    def _until(self, nodes: list[int], time: float) -> np.ndarray:
        """The values of the nodes if the horizon ended at this time. NaN before a sample."""
        record = cut(self.longer, self.index, time)
        record = replace(record, parameters=record.parameters | {INFINITY: np.array(time)})
        try:
            return _Lenient(self.statement.graph, record).values(nodes, None)[0]
        except ValueError:
            return np.full(len(nodes), np.nan)

    @cached_property
    def _late(self) -> list[float]:
        return [self._until([self.objective], self._time(share))[0] for share in (*LATE, 1.0)]

    @cached_property
    def remainder(self) -> float:
        """What the objective gains late. Unless that vanishes, no path attains the limit."""
        first, second, last = abs(np.diff(self._late))
        if second <= max(self.longer.error_estimate, 1e-6 * self.allowed):  # the solve's own noise
            return float(second + last)
        return (
            float(max(last, second**2 / (first - second))) if second < FALLING * first else math.inf
        )

    @cached_property
    def lingering(self) -> float:
        """The late cost per time, if it shows no decay. However small, it may add up for ever."""
        shares = np.array([*LATE[1:], math.sqrt(LATE[2])])
        costs = [*self._late[1:3], self._until([self.objective], self._time(shares[2]))[0]]
        earlier, later = abs(np.diff(costs) / np.diff(shares))
        lasts = later > max(earlier / 2, FAINT * self.allowed)
        return float(later / (self.end - self.start)) if lasts else 0.0

    @property
    def error(self) -> float:
        return self.longer.error_estimate + self.change + self.remainder

    @cached_property
    def _gaps(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Times, and there the differences between the horizons' states."""
        other = self.shorter.phases[self.index]
        times = Places.in_each(self.phase.edges, np.array([-0.5, 0.0, 0.5, 1.0])).times
        times = times[times <= min(other.edges[-1], self._time(LATE[-1]))]
        own, others = Places.at(self.phase.edges, times), Places.at(other.edges, times)
        return times, {
            name: abs(own.values(curve) - others.values(other.states[name]))
            for name, curve in self.phase.states.items()
        }

    @cached_property
    def _agreed(self) -> float:
        """Until when both horizons have the same states."""
        times, gaps = self._gaps
        agreed = np.ones(len(times), bool)
        for name, curve in self.phase.states.items():
            sizes = np.maximum.accumulate(abs(Places.at(self.phase.edges, times).values(curve)))
            sizes = np.maximum(sizes, min(1.0, sizes.max(initial=0.0)) + self.tol)
            close = gaps[name] <= min(AGREED * self.tol, math.sqrt(self.tol)) * sizes
            agreed &= close.all(axis=tuple(range(1, close.ndim)))
        return float(times[np.logical_and.accumulate(agreed)].max(initial=self._time(CUTS[0])))

    @cached_property
    def trusted(self) -> float:
        """From when on the trends replace the computed curves, which the end of the horizon and
        the fading weight of the cost spoil. It leaves them only a trace of the objective."""
        trace, times = self.allowed / math.sqrt(self.tol), []
        for time in map(self._time, CUTS[::-1]):
            if not abs(self._until([self.objective], time)[0] - self._late[-1]) <= trace:
                break
            times.append(time)
        shared = [time for time in times if time <= self._agreed]
        return min(shared, key=self._doubt) if shared else min(times, default=self._time(CUTS[-1]))

    def _doubt(self, time: float) -> float:
        """How badly the states' trends at this time foretell their future, relative to size."""
        edges, worst = np.array([self.start, time]), 0.0
        later = np.linspace(time, max(time, self._agreed), 16)
        for curve in self.phase.states.values():
            past, samples, future = (
                Places.at(self.phase.edges, times).values(curve)
                for times in (
                    np.linspace(self.start, time, 16),
                    self.start + SHARES * np.ptp(edges),
                    later,
                )
            )
            tail, size = Tail.through(samples, np.ptp(edges)), abs(past).max(0) + self.tol
            miss = abs(tail.values(later - time) - future) / np.maximum(size, abs(future))
            doubt = np.where(np.isinf(tail.doubt), 0.0, tail.doubt) / size
            worst = max(worst, float(np.max(miss + doubt)))
        return worst

    @cached_property
    def record(self) -> Record:
        """The endless solution."""
        return cut(self.longer, self.index, self.trusted, endless=True)

    def errors(self) -> dict[str, np.ndarray] | None:
        """Those of the longer solve, with the horizon's effect and the doubt about each limit."""
        if self.longer.errors is None:
            return None
        errors, phase = dict(self.longer.errors), self.record.phases[self.index]
        (times, gaps), places = self._gaps, Places.of(phase, np.array([np.inf]))
        for name, curve in (phase.states | phase.controls).items():
            gap = gaps[name][times <= self.trusted].max(0, initial=0.0) if name in gaps else 0.0
            key = qualified(phase.name, name)
            errors[key] = errors[key] + gap + places.tail(curve).doubt
        for name, value in self.longer.unknowns.items():
            errors[name] = errors[name] + abs(value - self.shorter.unknowns[name])
        return errors

    def unmet(self) -> tuple[float, Origin | None]:
        """The condition that the limit misses most, and by what multiple of the allowance.

        A finite horizon can meet one by a last dash, which the endless path never makes.
        """
        graph = self.statement.graph
        conditions = [
            (r.node, r.equality, r.origin)
            for r in self.statement.relations
            if graph.masks[r.node] < PHASE
        ] + [
            (graph.apply(SUB, v.end, v.final.value), True, v.final.origin)
            for v in self.statement.variables.values()
            if isinstance(v, State) and v.final and graph.phase_of(v.symbol) == self.index
        ]
        if not conditions:
            return 0.0, None
        nodes, equalities, origins = map(list, zip(*conditions, strict=True))
        early = [self._until(nodes, self._time(share)) for share in (*EARLY, LATE[0])]
        allowed = math.sqrt(self.tol) * np.fmax.reduce(np.abs(early), initial=0.0) + self.tol
        limits = Evaluator(graph, self.record).values(nodes, None)[0]
        # A product of a vanishing and a growing factor has its limit only late in the horizon.
        limits = np.where(np.isnan(limits), self._until(nodes, self._time(LATE[-1])), limits)
        misses = np.nan_to_num(np.where(equalities, abs(limits), limits) / allowed, nan=np.inf)
        return float(misses.max()), origins[misses.argmax()]  # type: ignore[return-value]

    def heading_out(self) -> str | None:
        """A limit that the trend breaks only after the horizon, so that no solve has met it."""
        phase, graph = self.record.phases[self.index], self.statement.graph
        places = Places.of(phase, np.array([self.start, self._time(LATE[-1]), self._time(FAR)]))

        def breaks(excess: np.ndarray) -> bool:
            size = STRAY * np.maximum(abs(excess[0]), abs(excess[1])) + math.sqrt(self.tol)
            return bool(((excess[1] < -self.tol) & (excess[2] > size)).any())

        for name, curve in phase.states.items():
            values = places.values(unbounded(curve))
            if breaks(values - curve.upper) or breaks(curve.lower - values):
                return f"the bound of {qualified(phase.name, name)}"
        for relation in self.statement.relations:
            own = not relation.equality and graph.phase_of(relation.node) == self.index
            if own and breaks(Evaluator(graph, self.record).values([relation.node], places)):
                return str(relation.origin)
        return None
