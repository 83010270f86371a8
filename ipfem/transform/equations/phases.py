"""The integrands of each phase and of the end conditions, in the numbering that elements use."""

import itertools
from functools import cached_property, partial
from typing import Any

import numpy as np

from ipfem.model.form import DECISION, PARAMETER, RATE, Form, Phase, Samples
from ipfem.symbolic.graph import ONE, ZERO
from ipfem.symbolic.operations import ADD, DIV, GATE, LESS, MAX, NEG, SQRT, SUB

from ..lowering.holds import is_turn
from ..nonsmooth.complementarity import find_products
from ..nonsmooth.discontinuities import Discontinuity, find_discontinuities, ramp
from ..nonsmooth.kinks import Kink, find_kinks, hyperbola
from ..nonsmooth.stages import StagedPhase
from ..nonsmooth.zones import Zone, cornered, find_zone
from .consistency import with_consistent_ends
from .distant import selects, with_finite_limits
from .elimination import determined
from .integrands import COST, Builder, Integrand
from .links import find_chains
from .periods import find_periods
from .roots import Root, continued, find_roots, off_zero

MOST_SAMPLE_NODES = 1000
WIDE = 200  # variables: from here on, each further mesh takes a good part of a second


def _ranges(*counts: int) -> list[slice]:
    ends = list(itertools.accumulate(counts, initial=0))
    return [slice(a, b) for a, b in itertools.pairwise(ends)]


def span(part: slice) -> range:
    return range(part.start, part.stop)


class PhaseEquations:
    """Variables are numbered: states, totals, controls, slacks, then the unknowns that it uses.
    Relations are numbered: equations, totals, inequalities.

    A *total* is an extra state of degree one that adds up an integral or a sum, so that no row
    spans the whole phase. With `physical`, the rows are the residuals as written, in L²(dt).
    """

    def __init__(self, form: Form, phase: Phase, physical: bool) -> None:
        self.form, self.phase, self.physical = form, phase, physical
        self.equalities = [r for r in phase.relations if r.equality]
        self.inequalities = [r for r in phase.relations if not r.equality]
        sums = phase.all_totals
        self.samples = [
            (samples, len(self.equalities) + k - 1 if k else COST)
            for k, total in enumerate(sums)
            for samples in total.samples
        ]
        self.nodes = [r.node for r in phase.relations] + [total.integrand for total in sums]
        nodes = [*self.nodes, *(s.node for s, _ in self.samples), phase.t0, phase.duration]
        self.passed = phase.passed if isinstance(phase, StagedPhase) else {}
        self.symbols = form.graph.symbols([*nodes, *self.passed])
        self.roots = [] if physical else find_roots(form.graph, phase, self.nodes)
        self.zones = [] if physical else self._zones()
        self.unzoned = rest = [
            node for node in self.nodes if all(node != zone.node for zone in self.zones)
        ]
        self.discontinuities = [] if physical else self._discontinuities(rest)
        kinks = [] if physical else find_kinks(form.graph, rest)
        self.kinks = [kink for kink in kinks if kink.switch not in self.passed]
        self.products = [] if physical else find_products(form.graph, phase)
        periods = {} if physical else find_periods(form.graph, phase, nodes)
        bounded = {k for k, u in enumerate(phase.controls) if u.lower or u.upper}
        self.periods = {k: period for k, period in periods.items() if k not in bounded}
        self.bounded_periods = {k: period for k, period in periods.items() if k in bounded}
        self.distant = [i for i, r in enumerate(self.inequalities) if selects(form.graph, r.node)]
        used = set(self.symbols)
        self.unknowns = [i for i, unknown in enumerate(form.unknowns) if unknown.symbol in used]
        counts = len(phase.states), len(phase.totals), len(phase.controls), len(self.inequalities)
        parts = _ranges(*counts, len(self.unknowns))
        self.states, self.totals, self.controls, self.slacks, self.statics = parts
        rows = _ranges(len(self.equalities), len(phase.totals), len(self.inequalities))
        self.equation_rows, self.total_rows, self.inequality_rows = rows
        self.variable_count, self.relation_count = parts[-1].stop, rows[-1].stop
        self.wide = self.statics.start >= WIDE
        self.differential = np.array([form.graph.masks[r.node] & RATE > 0 for r in self.equalities])
        self.knots, self.elapsed = self._knots()
        self.elements: dict[Any, Any] = {}  # see `element_for`

    @cached_property
    def on_states(self) -> np.ndarray:
        """Per variable: whether its bounds, or for a slack its inequality, involve no control."""
        jumping = {u.symbol for u in self.phase.controls} | {x.rate for x in self.phase.states}
        found = np.arange(self.variable_count) < self.states.stop
        found[self.slacks] = [
            jumping.isdisjoint(self.form.graph.symbols([r.node])) for r in self.inequalities
        ]
        return found

    @cached_property
    def curved_controls(self) -> list[int]:
        """Those in which the model has curvature. Any other control is on a limit, or singular, or
        an algebraic variable that its equation's residual answers for."""
        curved = {
            integrand.key(integrand.symbols[i])[1]
            for integrand in (
                (self.dynamics, self.limits) if self.inequalities else (self.dynamics,)
            )
            for i, j, _ in integrand.tape.hessian
            if i == j
        }
        return [k for k in span(self.controls) if k in curved]

    @cached_property
    def related_controls(self) -> set[int]:
        """Those in an algebraic equation, an inequality or a sum over samples."""
        nodes = [r.node for r in self.inequalities] + [s.node for s, _ in self.samples]
        return set(self._controls_in([*nodes, *self._algebraic]))

    @cached_property
    def determined_controls(self) -> set[int]:
        """Those that the algebraic equations leave no freedom, whatever their coefficients."""
        return determined([self._controls_in([node]) for node in self._algebraic])

    @cached_property
    def held_controls(self) -> set[int]:
        """They change at given nodes, so they have no switches to be found."""
        return {self.number_of(u.symbol) for u in self.phase.controls if u.hold is not None}

    @property
    def _algebraic(self) -> list[int]:
        pairs = zip(self.equalities, self.differential, strict=True)
        return [relation.node for relation, differential in pairs if not differential]

    def _controls_in(self, nodes: list[int]) -> list[int]:
        numbers = (self._numbers.get(symbol, -1) for symbol in self.form.graph.symbols(nodes))
        return [number for number in numbers if number >= self.controls.start]

    @cached_property
    def _numbers(self) -> dict[int, int]:
        groups = (self.states, self.phase.states), (self.controls, self.phase.controls)
        return {v.symbol: k for part, own in groups for k, v in enumerate(own, part.start)}

    @cached_property
    def steering_samples(self) -> list[float]:
        """The times of samples at which the costates, and so the controls, jump notably."""
        times = np.unique(np.concatenate([[], *(samples.times for samples, _ in self.samples)]))
        steered = self.phase.controls or len(self.equalities) < len(self.phase.states)
        return times.tolist() if steered and len(times) <= MOST_SAMPLE_NODES else []

    @cached_property
    def relaxation_keys(self) -> list[tuple]:
        """The settings by which kinks, zones and products are relaxed. At zero they are not."""
        keys = [zone.slope_key(jump.node) for zone in self.zones for jump in zone.conditions]
        return keys + [one.key for some in (self.kinks, self.zones, self.products) for one in some]

    def _discontinuities(self, nodes: list[int]) -> list[Discontinuity]:
        found = find_discontinuities(self.form.graph, self.phase, nodes)
        found = [jump for jump in found if not is_turn(self.form.graph, jump.node)]
        return [jump for jump in found if jump.node not in self.passed]

    def _zones(self) -> list[Zone]:
        graph = self.form.graph
        zones = (
            find_zone(graph, r.node, self._discontinuities([r.node])) for r in self.inequalities
        )
        return [zone for zone in zones if zone]

    def number_of(self, symbol: int) -> int:
        """Of a state or a control."""
        return self._numbers[symbol]

    def _knots(self) -> tuple[np.ndarray, list[int]]:
        """Sample times must stay put on the mesh, so a free end stretches only what lies beyond."""
        graph, phase = self.form.graph, self.phase
        if isinstance(phase, StagedPhase):
            return np.array(list(phase.knots)), list(phase.knots.values())
        times = [p.time for p in phase.points]
        times += [
            extreme(s.times) for s, _ in self.samples if len(s.times) for extreme in (min, max)
        ]
        ends = (phase.t0, graph.apply(ADD, phase.t0, phase.duration))
        fixed: list[float] = []
        if times and (graph.masks[ends[0]] | graph.masks[ends[1]]) & DECISION:
            fixed = sorted({float(min(times)), float(max(times))})
            # A fixed end needs no knot, but tf = (tf - duration) + duration does not look fixed.
            probe = {s: 0.5 + np.array([0.0, 1.0]) * (s + 1) for s in self.symbols}
            known = graph.evaluate(ends, probe | dict(self.form.defaults))
            for end in (np.broadcast_to(end, 2) for end in known):
                if fixed and np.isclose(end[0], end[1], rtol=1e-12, atol=1e-9):
                    nearest = fixed[np.abs(np.subtract(fixed, end[0])).argmin()]
                    if len(fixed) == 2 or np.isclose(nearest, end[0], 1e-12, 1e-12):
                        fixed.remove(nearest)
        inner = [graph.apply(SUB, graph.constant(time), phase.t0) for time in fixed]
        return np.linspace(0, 1, len(fixed) + 2), [ZERO, *inner, phase.duration]

    def _begin(self) -> tuple[Builder, dict[int, int], int, dict[int, int]]:
        """A builder, the model's symbols in its terms, D, and dx/ds for each dx/dt."""
        b, source, phase = Builder(), self.form.graph, self.phase
        new = {s: b.setting("parameter", s) for s in self.symbols if source.masks[s] == PARAMETER}
        statics = [self.form.unknowns[i] for i in self.unknowns]
        groups = (
            (self.states, phase.states),
            (self.controls, phase.controls),
            (self.statics, statics),
        )
        for part, variables in groups:
            for number, variable in enumerate(variables, part.start):
                new[variable.symbol] = b.unknown("value", number)
        t0, *elapsed = source.substitute([phase.t0, *self.elapsed], new, b.graph)
        new[phase.time], stretch = b.clock(t0, self.knots.tolist(), elapsed)
        for node, knot in self.passed.items():
            new[node] = b.graph.apply(LESS, b.graph.constant(knot), b.datum("middle"))
        slopes = [b.product(b.unknown("slope", i), b.datum("density")) for i in span(self.states)]
        for state, slope in zip(phase.states, slopes, strict=True):
            new[state.rate] = b.product(slope, b.graph.apply(DIV, ONE, stretch))
        rates = {new[s.rate]: slope for s, slope in zip(phase.states, slopes, strict=True)}
        return b, new, stretch, rates

    def _rebuilt(self, nodes: list[int], b: Builder, new: dict[int, int]) -> list[int]:
        """The nodes in the builder's terms, with roots continued, discontinuities made ramps and
        kinks rounded."""
        source, g = self.form.graph, b.graph
        specials: list[Root | Discontinuity | Kink] = [
            *self.roots,
            *self.discontinuities,
            *self.kinks,
        ]
        for special in sorted(specials, key=lambda special: special.node):
            op, *operands, payload = source.entries[special.node]
            first, second = source.substitute(operands, new, g)
            entry, width = (op, first, second, payload), b.setting("parameter", ~special.node)
            if isinstance(special, Discontinuity):
                (offset,) = source.substitute([special.offset], new, g)
                new[special.node] = ramp(g, entry, special.side, offset, width)
            elif isinstance(special, Kink):
                offset, bend = source.substitute([special.offset, special.bend], new, g)
                width = b.setting("parameter", special.key)
                new[special.node] = hyperbola(g, entry, offset, bend, width)
            elif op == DIV:
                kept = {special.symbol: off_zero(g, new[special.symbol], width)}
                new[special.node] = g.apply(
                    op, first, *source.substitute(operands[1:], new | kept, g)
                )
            else:
                new[special.node] = continued(g, op, first, g.value(second), width)
        return source.substitute(nodes, new, g)

    def _relaxed_limits(self, b: Builder, new: dict[int, int]) -> list[int]:
        source, g, nodes = self.form.graph, b.graph, [r.node for r in self.inequalities]
        limits = dict(zip(nodes, self._rebuilt(nodes, b, new), strict=True))
        setting = partial(b.setting, "parameter")
        for zone in self.zones:
            limits[zone.node] = cornered(
                source, zone, g, lambda node: source.substitute([node], new, g)[0], setting
            )
        for product in self.products:
            limits[product.node] = g.apply(SUB, limits[product.node], setting(product.key))
        return [limits[node] for node in nodes]

    def _row_factor(self, b: Builder, stretch: int) -> int:
        root = b.datum("root")
        return b.product(root, b.graph.apply(SQRT, stretch)) if self.physical else root

    @cached_property
    def dynamics(self) -> Integrand:
        """At Gauss points: the equations, the totals' equations, and last the cost."""
        b, new, stretch, rates = self._begin()
        g, root, count = b.graph, b.datum("root"), len(self.equalities)
        nodes = [r.node for r in self.equalities]
        nodes += [total.integrand for total in (*self.phase.totals.values(), self.phase.cost)]
        plain = self._rebuilt(nodes, b, new)
        stretched = b.times_stretch(plain, stretch, rates)
        outputs, factor = [], self._row_factor(b, stretch)
        for i in range(count):
            residual = stretched[i] if self.differential[i] and not self.physical else plain[i]
            outputs.append(b.product(factor, b.setting("scale", i), residual))
        for i, total in enumerate(span(self.totals), count):
            slope = b.product(b.unknown("slope", total), b.datum("density"))
            outputs.append(
                b.product(root, b.setting("scale", i), g.apply(SUB, slope, stretched[i]))
            )
        outputs.append(b.product(b.setting("scale", COST), stretch, root, root, plain[-1]))
        return b.finish(outputs, [*range(len(nodes) - 1), COST])

    @cached_property
    def limits(self) -> Integrand:
        """At Lobatto points: each inequality, scaled, plus its slack."""
        b, new, stretch, _ = self._begin()
        plain = self._relaxed_limits(b, new)
        for i in self.distant:
            cut = b.setting("parameter", ("cut", self.inequalities[i].node))
            plain[i] = b.graph.apply(MAX, plain[i], cut)
        outputs, factor = [], self._row_factor(b, stretch)
        for node, row, slack in zip(
            plain, span(self.inequality_rows), span(self.slacks), strict=True
        ):
            scaled = b.product(b.setting("scale", row), node)
            outputs.append(b.product(factor, b.graph.apply(ADD, scaled, b.unknown("value", slack))))
        return b.finish(outputs, list(span(self.inequality_rows)))

    def summand(self, samples: Samples, relation: int, nodes: dict[str, int]) -> Integrand:
        """One sample. It lies anywhere in its element, so the basis values there are data.

        `nodes` says how many of them the "states" and the "controls" have.
        """
        b, new, stretch, _ = self._begin()
        g = b.graph

        def interpolant(variable: int, basis: str, derivative: int) -> int:
            return g.total(
                b.product(b.datum("basis", basis, derivative, k), b.unknown("node", variable, k))
                for k in range(nodes[basis])
            )

        for i, state in enumerate(self.phase.states):
            new[state.symbol] = interpolant(i, "states", 0)
            slope = b.product(interpolant(i, "states", 1), b.datum("density"))
            new[state.rate] = g.apply(DIV, slope, stretch)
        for i, control in enumerate(self.phase.controls, self.controls.start):
            new[control.symbol] = interpolant(i, "controls", 0)
        new[self.phase.time] = b.datum("time")
        new.update({column: b.datum("column", column) for column in samples.columns})
        (value,) = self.form.graph.substitute([samples.node], new, g)
        value = b.product(b.setting("scale", relation), g.apply(GATE, b.datum("present"), value))
        if relation != COST:
            value = b.product(g.apply(NEG, b.datum("root")), b.datum("density"), value)
        return b.finish([value], [relation])


class Equations:
    """The whole model. At the ends, the variables are `places`, then the inequalities' slacks."""

    def __init__(self, form: Form, physical: bool) -> None:
        self.form, self.physical = form, physical
        self.phases = [PhaseEquations(form, phase, physical) for phase in form.phases]
        # symbol: (phase, variable, time), where the time is -inf or inf at an end of the phase
        known = {u.symbol: (-1, i, 0.0) for i, u in enumerate(form.unknowns)}
        for p, (phase, equations) in enumerate(zip(form.phases, self.phases, strict=True)):
            known |= {state.start: (p, i, -np.inf) for i, state in enumerate(phase.states)}
            known |= {state.end: (p, i, np.inf) for i, state in enumerate(phase.states)}
            if isinstance(phase, StagedPhase):
                known |= {symbol: (p, *place) for symbol, place in phase.places.items()}
            known |= {point.symbol: (p, point.state, point.time) for point in phase.points}
            known |= {s: (p, i, np.inf) for i, s in enumerate(phase.totals, equations.totals.start)}
        self.nodes = [*(condition.node for condition in form.conditions), form.objective]
        self.symbols = form.graph.symbols(self.nodes)
        self.places = {symbol: known[symbol] for symbol in self.symbols if symbol in known}
        self.slack_rows = [i for i, r in enumerate(form.conditions) if not r.equality]
        self.chains = find_chains(form, self.places)
        self.element: Any = None

    @cached_property
    def ends(self) -> Integrand:
        b = Builder()
        new = {symbol: b.setting("parameter", symbol) for symbol in self.symbols}
        new |= {symbol: b.unknown("value", i) for i, symbol in enumerate(self.places)}
        relations = [*range(len(self.form.conditions)), COST]
        plain = self.form.graph.substitute(self.nodes, new, b.graph)
        outputs = [
            b.product(b.setting("scale", i), n) for i, n in zip(relations, plain, strict=True)
        ]
        for slack, row in enumerate(self.slack_rows, len(self.places)):
            outputs[row] = b.graph.apply(ADD, outputs[row], b.unknown("value", slack))
        return b.finish([b.product(b.datum("root"), output) for output in outputs], relations)


def equations_for(form: Form, physical: bool) -> Equations:
    if ("equations", physical) not in form.cache:
        finite = with_finite_limits(form)
        form.cache["equations", physical] = Equations(
            finite if physical else with_consistent_ends(finite), physical
        )
    return form.cache["equations", physical]
