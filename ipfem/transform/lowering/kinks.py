"""Replaces the kinks that the optimiser pushes into by variables with bounds.

|e| becomes p + n with p - n == e and p, n >= 0, and max and min likewise. A norm |v| becomes
(a² + |w|²) / 2 with v == a w and a >= 0, which is least, and equal to |v|, at a = |w|. Each
stand-in can only err on the costly side, so at an optimum it is exact. And it is smooth.
"""

import math
from dataclasses import replace

from ipfem.model.calculus import CHEAP_SIDE, MOST_AT_ENDS
from ipfem.model.form import DECISION, Limit, Origin, Relation, State, Total, Variable
from ipfem.model.symbols import is_setting
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.elementwise import squared
from ipfem.symbolic.graph import ONE, ZERO
from ipfem.symbolic.operations import ABS, ADD, DIV, MAX, MUL, NORM, SUB, SYMBOL

from .draft import Draft, PhaseDraft
from .monotonicity import DOWN, UNKNOWN, Claim, directions

LONGEST_NORM = 6  # a longer one is a misfit to data, which does not reach zero


def has_kinks(draft: Draft) -> bool:
    return any(entry[0] in CHEAP_SIDE for entry in draft.graph.entries)


def relax_ends(draft: Draft) -> None:
    """In the objective and the conditions."""
    relaxer = _Relaxer(draft, None)
    draft.objective = relaxer.relaxed(draft.objective, DOWN, draft.origin)
    draft.conditions = relaxer.relations(draft.conditions)


def relax_phases(draft: Draft) -> None:
    """In the integrands and the inequalities."""
    outputs = [(c.node, UNKNOWN if c.equality else DOWN) for c in draft.conditions]
    pushed = directions(draft.graph, [(draft.objective, DOWN), *outputs], known_signs(draft))
    for index, phase in enumerate(draft.phases):
        relaxer = _Relaxer(draft, index)
        phase.cost = relaxer.total(phase.cost, DOWN)
        phase.totals = {s: relaxer.total(t, pushed[s]) for s, t in phase.totals.items()}
        for k, claim in _running_costs(draft, phase, pushed).items():
            relation = phase.relations[k]
            node = relaxer.relaxed(relation.node, claim, relation.origin)
            phase.relations[k] = replace(relation, node=node)
        phase.relations = relaxer.relations(phase.relations)


def _running_costs(draft: Draft, phase: PhaseDraft, pushed: dict[int, Claim]) -> dict[int, Claim]:
    """By position, how the equations `c.dot == e` are pushed, where c only adds up a cost.

    The objective must gain from every change of c.final, or the equation might end up slack.
    """
    graph, found = draft.graph, {}
    for position, state in enumerate(v for v in phase.variables if isinstance(v, State)):
        side, settings = pushed.get(state.end, UNKNOWN)
        if not side or state.final or (state.lower if side > 0 else state.upper):
            continue
        if not graph.value(gradient(graph, draft.objective, [state.end])[0]):
            continue
        users = [n for n in phase.nodes() if {state.symbol, state.rate} & {*graph.symbols([n])}]
        if len(users) != 1 or any(point.state == position for point in phase.points):
            continue
        for k, relation in enumerate(phase.relations):
            if relation.equality and relation.node == users[0]:
                slope = graph.value(gradient(graph, relation.node, [state.rate])[0])
                if slope and state.symbol not in graph.symbols(users):
                    found[k] = (-side if slope > 0 else side), settings
    return found


def known_signs(draft: Draft) -> dict[int, int]:
    graph, signs = draft.graph, {}
    for variable in (*draft.unknowns.values(), *(v for p in draft.phases for v in p.variables)):
        for sign, limits in ((1, variable.lower), (-1, variable.upper)):
            values = (graph.value(limit.value) for limit in limits)
            if any(value is not None and sign * value >= 0 for value in values):
                signs[variable.symbol] = sign
    starts = {span.time: graph.value(span.t0) for span in graph.spans}
    return signs | {time: 1 for time, t0 in starts.items() if t0 is not None and t0 >= 0}


def _longest(draft: Draft, phase: int | None, squares: int) -> float | None:
    """How large the limits let a norm be. At a zero start, no equation shows its factors' scale."""
    graph, own = draft.graph, None if phase is None else draft.phases[phase]
    variables = draft.unknowns | {v.symbol: v for v in (own.variables if own else ())}

    def largest(node: int) -> float:
        if is_setting(graph, node):
            return graph.default(node)
        if not (variable := variables.get(node)):
            return math.inf
        limits = (graph.default(limit.value) for limit in variable.upper)
        return variable.scale or min(limits, default=math.inf)

    found = [max(map(largest, squared(graph, squares) or ()))]
    for relation in own.relations if own else draft.conditions:
        op, small, large, _ = graph.entries[relation.node]
        inner, a, b, _ = graph.entries[small]
        if op == SUB and (inner, a) == (NORM, squares):
            found.append(largest(large))
        elif op == SUB and (small == squares or (inner, a) == (DIV, squares)):
            found.append(math.sqrt(abs(largest(large) * (1 if small == squares else largest(b)))))
    if lengths := [length for length in found if 0 < length < math.inf]:
        return min(lengths)
    inputs = dict.fromkeys(graph.symbols([squares]), 0.0) | graph.defaults
    offset = float(graph.evaluate([squares], inputs)[0])  # as in the distance from a target
    return math.sqrt(offset) if 0 < offset < math.inf else None


class _Relaxer:
    """Adds controls to one phase, or with None for a phase, unknowns."""

    def __init__(self, draft: Draft, phase: int | None) -> None:
        self.draft, self.graph, self.phase = draft, draft.graph, phase
        self.signs = known_signs(draft)
        own = () if phase is None else draft.phases[phase].variables
        self.discrete = {v.symbol for v in own if v.values}
        self.stand_ins: dict[int, int] = {}
        self.lengths: dict[int, int] = {}  # by sum of squares as written: its norm's stand-in
        self.added: list[Relation] = []

    def total(self, total: Total, claim: Claim) -> Total:
        return replace(total, integrand=self.relaxed(total.integrand, claim, total.origin))

    def relations(self, relations: list[Relation]) -> list[Relation]:
        """These, relaxed, and all that define the stand-ins so far."""
        own = [
            r if r.equality else replace(r, node=self.relaxed(r.node, DOWN, r.origin, limit=True))
            for r in relations
        ]
        return own + self.added

    def relaxed(self, output: int, claim: Claim, origin: Origin, limit: bool = False) -> int:
        """With `limit`, the output is the left side of an inequality."""
        graph = self.graph
        nodes = graph.below([output])
        kinks = graph.kinks([output])
        # A limit on a sum of squares is put on its norm's stand-in, which then has one optimum.
        squares = [n for n in nodes if n in self.lengths] if limit else []
        if not (kinks or squares) or (self.phase is None and len(kinks) > MOST_AT_ENDS):
            return output
        pushed = directions(graph, [(output, claim)], self.signs)
        chosen = {n for n in kinks if pushed[n][0] == CHEAP_SIDE[graph.entries[n][0]]}
        if self.discrete:  # each mode gives such a kink a value, and a stand-in would hide that
            chosen = {n for n in chosen if not self.discrete.issuperset(graph.symbols([n]))}
        chosen |= {n for n in squares if pushed[n][0] == DOWN[0]}
        new: dict[int, int] = {}
        for node in nodes:
            op, a, b, payload = graph.entries[node]
            new[node] = graph.apply(op, new[a], new[b], payload) if op > SYMBOL else node
            if node not in chosen:
                continue
            if op not in CHEAP_SIDE:
                new[node] = graph.apply(MUL, self.lengths[node], self.lengths[node])
            elif op == NORM and a in self.lengths:
                new[node] = self.lengths[a]
            elif op != NORM or self._may_vanish(node, output if limit else None):
                if new[node] not in self.stand_ins:
                    self.stand_ins[new[node]] = self._stand_in(node, op, new[a], new[b], origin)
                new[node] = self.stand_ins[new[node]]
            else:
                continue
            self.draft.assume(pushed[node][1], node)
        return new[output]

    def _may_vanish(self, norm: int, inequality: int | None) -> bool:
        """A norm under a fixed limit does not: it is smooth where the limit binds."""
        graph = self.graph
        terms = squared(graph, graph.entries[norm][1]) or []
        if not 0 < len(terms) <= LONGEST_NORM or not all(graph.masks[t] & DECISION for t in terms):
            return False
        if inequality is None:
            return True
        return bool(graph.masks[graph.substitute([inequality], {norm: ONE})[0]] & DECISION)

    def _stand_in(self, kink: int, op: int, a: int, b: int, cause: Origin) -> int:
        graph, text = self.graph, self.graph.describe(kink)
        identity = graph.apply(op, a, b)

        def origin(part: str) -> Origin:
            return Origin(f"{part} of {text}", (), text, cause.source)

        def variable(part: str, signed: bool = False, scale: float | None = None) -> int:
            name = f"{part} of {text}"
            symbol = graph.hidden(name, identity, self.phase)
            lower = () if signed else (Limit(ZERO, origin(part)),)
            new = Variable(name, symbol, lower, (), None, scale)
            if self.phase is None:
                self.draft.unknowns[symbol] = new
            else:
                self.draft.phases[self.phase].variables.append(new)
            return symbol

        def require(left: int, right: int, part: str) -> None:
            self.added.append(Relation(graph.apply(SUB, left, right), True, origin(part)))

        if op == NORM:
            longest = _longest(self.draft, self.phase, graph.entries[kink][1])
            scale = math.sqrt(longest) if longest else None
            factors = [variable("common factor", scale=scale)]
            for k, component in enumerate(squared(graph, a) or ()):
                factors.append(variable(f"factor {k}", signed=True, scale=scale))
                require(component, graph.apply(MUL, factors[0], factors[-1]), f"component {k}")
            squares = graph.total(graph.apply(MUL, factor, factor) for factor in factors)
            length = graph.apply(MUL, graph.constant(0.5), squares)
            self.lengths[graph.entries[kink][1]] = length
            return length
        if graph.masks[b] & DECISION and not graph.masks[a] & DECISION:
            a, b = b, a
        above, below = variable("positive part"), variable("negative part")
        require(graph.apply(SUB, above, below), graph.apply(SUB, a, b), "parts")
        if op == ABS:
            return graph.apply(ADD, above, below)
        return graph.apply(ADD, b, above) if op == MAX else graph.apply(SUB, b, below)
