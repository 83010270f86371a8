"""A model with numbers for its parameters: its bounds, fixed end values and scales."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ipfem.model.form import Limit, State, Variable
from ipfem.symbolic.graph import ZERO

from .breakpoints import breakpoint_times
from .clock import Clock
from .echoes import echoes
from .links import along
from .phases import Equations, PhaseEquations, span
from .roots import Root


class Instance:
    """Variables are numbered phase by phase without their unknowns, then come the unknowns, then
    the conditions' slacks. Relations are numbered phase by phase, then come the conditions."""

    def __init__(self, equations: Equations, parameters: dict[int, float]) -> None:
        self.equations, self.form = equations, equations.form
        form, phases = self.form, equations.phases
        self.variables: list[Variable | None] = []  # None for totals and slacks
        self.first_variable, self.first_relation = [], [0]
        slacks: list[int] = []
        for e in phases:
            self.first_variable.append(len(self.variables))
            self.first_relation.append(self.first_relation[-1] + e.relation_count)
            self.variables += [*e.phase.states, *[None] * len(e.phase.totals), *e.phase.controls]
            slacks += range(len(self.variables), len(self.variables) + len(e.inequalities))
            self.variables += [None] * len(e.inequalities)
        self.unknowns = slice(len(self.variables), len(self.variables) + len(form.unknowns))
        slacks += range(self.unknowns.stop, self.unknowns.stop + len(equations.slack_rows))
        self.variables += [*form.unknowns, *[None] * len(equations.slack_rows)]
        self.slacks = np.array(slacks, np.int64)
        self.relation_count = self.first_relation[-1] + len(form.conditions)
        # per phase: the numbers of its own variables
        self.numbers = [
            np.array(
                [
                    *range(first, first + e.statics.start),
                    *(self.unknowns.start + i for i in e.unknowns),
                ],
                int,
            )
            for first, e in zip(self.first_variable, phases, strict=True)
        ]
        # (row of `_limits`, variable, node)
        self._stated = [(0, n, ZERO) for n in slacks]
        for first, e in zip(self.first_variable, phases, strict=True):
            self._stated += [(2, first + n, ZERO) for n in span(e.totals)]
        self._stated += [
            (kind, n, limit.value)
            for n, v in enumerate(self.variables)
            if v is not None
            for kind, limits in enumerate((v.lower, v.upper, *_ends(v)))
            for limit in limits
        ]
        self._clocks: dict[PhaseEquations, Clock] = {}
        self._set(parameters)

    def with_parameters(self, parameters: dict[int, float]) -> "Instance":
        """Another instance, which shares this one's numbering."""
        other = object.__new__(Instance)
        vars(other).update(vars(self))
        vars(other).pop("likely_ends", None)  # the one cached property that parameters change
        other._set(parameters)
        return other

    def _set(self, parameters: dict[int, float]) -> None:
        self.parameters = parameters
        self.lower, self.upper, self.initial, self.final = self._limits()
        self.roots = self._keep_in_domains()

    @property
    def bounded(self) -> bool:
        return bool(((self.lower < self.upper) & np.isfinite([self.lower, self.upper])).any())

    @cached_property
    def scalable(self) -> list[bool]:
        """Slacks are not: they are measured in their scaled relations."""
        slacks = set(self.slacks.tolist())
        return [i not in slacks for i in range(len(self.variables))]

    @cached_property
    def given_scales(self) -> np.ndarray:
        """The user's `scale=`, and zero for none."""
        return np.array([(v and v.scale) or 0.0 for v in self.variables])

    @cached_property
    def durations(self) -> list[int]:
        """The numbers of the unknowns that are a phase's duration."""
        nodes = {phase.duration for phase in self.form.phases}
        return [
            n for n, u in enumerate(self.form.unknowns, self.unknowns.start) if u.symbol in nodes
        ]

    @cached_property
    def leaders(self) -> np.ndarray:
        """Each variable's own number, but a held control's for the two states behind it."""
        found = np.arange(len(self.variables))
        held = [n for n, v in enumerate(self.variables) if v and v.hold]
        states = [n for n in held if isinstance(self.variables[n], State)]
        found[states] = np.setdiff1d(held, states).repeat(2)
        return found

    @cached_property
    def _unknown_symbols(self) -> list[int]:
        return [u.symbol for u in self.form.unknowns]

    @cached_property
    def chains(self) -> list[list[int]]:
        """The numbers of states that go on from phase to phase."""
        return [[self.first_variable[p] + i for p, i in chain] for chain in self.equations.chains]

    @cached_property
    def likely_ends(self) -> np.ndarray:
        """(2, variables): the fixed end values, and those that other phases suggest; else NaN."""
        ends = np.array([self.initial, self.final])
        for chain in self.chains:
            for n in chain:
                if isinstance(guess := getattr(self.variables[n], "guess", None), np.ndarray):
                    ends[:, n] = np.where(np.isnan(ends[:, n]), guess[[0, -1]], ends[:, n])
            ends[:, chain] = along(ends[:, chain])
        return ends

    def end_numbers(self) -> list[int]:
        """The numbers of the end conditions' variables."""
        firsts = [*self.first_variable, self.unknowns.start]
        places = [firsts[phase] + variable for phase, variable, _ in self.equations.places.values()]
        return [*places, *range(self.unknowns.stop, len(self.variables))]

    def _limits(self) -> list[np.ndarray]:
        """Lower and upper bounds, and initial and final values with NaN for none."""
        table = [[value] * len(self.variables) for value in (-np.inf, np.inf, np.nan, np.nan)]
        values = self.settings([node for _, _, node in self._stated])
        for (kind, n, _), value in zip(self._stated, values, strict=True):
            table[kind][n] = value if kind > 1 else (max, min)[kind](table[kind][n], value)
        return [np.array(row, float) for row in table]

    def _keep_in_domains(self) -> list[tuple[Root, int, float]]:
        """Bound the operands of roots. Gives each root, its variable, and how wide it may be
        rounded off: not at all if the user's own limits lie outside its domain."""
        found = []
        for first, e in zip(self.first_variable, self.equations.phases, strict=True):
            for root in e.roots:
                number = first + e.number_of(root.symbol)
                near, far = (self.lower, self.upper)[:: 1 if root.slope > 0 else -1]
                given = np.array([self.initial[number], self.final[number], far[number]])
                if possible := not (root.slope * (given - root.edge) < 0).any():
                    near[number] = (max if root.slope > 0 else min)(near[number], root.edge)
                found.append((root, number, abs(root.slope) if possible else np.nan))
        return found

    def settings(self, nodes: Sequence[int], unknowns: Iterable[float] = ()) -> list[float]:
        """The values of nodes in the parameters and, if given, the unknowns."""
        graph = self.form.graph
        values = [self.parameters.get(node, graph.value(node)) for node in nodes]
        if None in values:
            known = self.parameters | dict(zip(self._unknown_symbols, unknowns, strict=False))
            values = [known[node] if node in known else graph.value(node) for node in nodes]
            values = graph.evaluate(nodes, known) if None in values else values
        return [float(value) for value in values]  # type: ignore[arg-type]

    def clock(self, equations: PhaseEquations, unknowns: Iterable[float]) -> Clock:
        """The same object for all instances of a model whose times are constant."""
        if clock := self._clocks.get(equations):
            return clock
        t0, *elapsed = self.settings(nodes := [equations.phase.t0, *equations.elapsed], unknowns)
        lags = [delay.lag for delay in equations.phase.delays]
        clock = Clock(equations.knots, t0, np.array(elapsed), (*self.settings(lags, unknowns),))
        if None not in map(self.form.graph.value, nodes + lags):
            self._clocks[equations] = clock
        return clock

    def nodes(self, equations: PhaseEquations, clock: Clock, breakpoints: bool) -> np.ndarray:
        """Where a mesh must have nodes and, with `breakpoints`, where it should."""
        times = [point.time for point in equations.phase.points]
        if breakpoints and equations.phase.breakpoints:
            times += breakpoint_times(self.form, equations.phase, self.parameters, clock)
        if breakpoints:
            times += equations.steering_samples
        positions = clock.knots
        if times:
            positions = np.append(clock.positions(np.array(times)), positions)
        if breakpoints and clock.lags:
            positions = np.append(positions, echoes(clock, positions))
        return positions[(positions > 0) & (positions < 1)]

    def relations(self, phase: int) -> slice:
        """The numbers of a phase's relations; for -1, of the conditions."""
        if phase < 0:
            return slice(self.first_relation[-1], self.relation_count)
        return slice(self.first_relation[phase], self.first_relation[phase + 1])


def _ends(variable: Variable) -> list[list[Limit]]:
    ends = (variable.initial, variable.final) if isinstance(variable, State) else ()
    return [[end] if end else [] for end in ends]
