"""Replaces the kinks that the optimiser pushes into by variables with bounds.

|e| becomes p + n with p - n == e and p, n >= 0, and max and min likewise. A norm |v| becomes r,
with v == r d, |d|² <= 1 and r >= 0. Each stand-in can only err on the costly side, so at an
optimum it is exact; unlike the kink, it is smooth.
"""

from dataclasses import replace

import numpy as np

from ..symbolic.elementwise import squared
from ..symbolic.graph import ONE, ZERO
from ..symbolic.operations import ABS, ADD, MAX, MIN, MUL, NEG, NORM, SUB, SYMBOL
from .draft import Draft
from .form import DECISION, Limit, Origin, Relation, Total, Variable
from .monotony import DOWN, UNKNOWN, Claim, directions

_CHEAP_SIDE = {ABS: 1, MAX: 1, NORM: 1, MIN: -1}
MOST_AT_ENDS = 50  # kinks in one time-invariant expression: each widens the linear system's border
LONGEST_NORM = 6  # a longer one is a misfit to data, which does not reach zero


def has_kinks(draft: Draft) -> bool:
    return any(entry[0] in _CHEAP_SIDE for entry in draft.graph.entries)


def relax_ends(draft: Draft) -> None:
    """In the objective and the conditions."""
    relaxer = _Relaxer(draft, None)
    draft.objective = relaxer.relaxed(draft.objective, DOWN, draft.origin)
    draft.conditions = relaxer.relations(draft.conditions)


def relax_phases(draft: Draft) -> None:
    """In the integrands and the inequalities."""
    outputs = [(c.node, UNKNOWN if c.equality else DOWN) for c in draft.conditions]
    pushed = directions(draft.graph, [(draft.objective, DOWN), *outputs], _known_signs(draft))
    for index, phase in enumerate(draft.phases):
        relaxer = _Relaxer(draft, index)
        phase.cost = relaxer.total(phase.cost, DOWN)
        phase.totals = {s: relaxer.total(t, pushed[s]) for s, t in phase.totals.items()}
        phase.relations = relaxer.relations(phase.relations)


def _known_signs(draft: Draft) -> dict[int, int]:
    graph, signs = draft.graph, {}
    for variable in (*draft.unknowns.values(), *(v for p in draft.phases for v in p.variables)):
        for sign, limits in ((1, variable.lower), (-1, variable.upper)):
            values = (graph.value(limit.value) for limit in limits)
            if any(value is not None and sign * value >= 0 for value in values):
                signs[variable.symbol] = sign
    starts = {span.time: graph.value(span.t0) for span in graph.spans}
    return signs | {time: 1 for time, t0 in starts.items() if t0 is not None and t0 >= 0}


class _Relaxer:
    """Adds controls to one phase, or with None for a phase, unknowns."""

    def __init__(self, draft: Draft, phase: int | None) -> None:
        self.draft, self.graph, self.phase = draft, draft.graph, phase
        self.signs = _known_signs(draft)
        self.stand_ins: dict[int, int] = {}
        self.added: list[Relation] = []

    def total(self, total: Total, claim: Claim) -> Total:
        return replace(total, integrand=self.relaxed(total.integrand, claim, total.origin))

    def relations(self, relations: list[Relation]) -> list[Relation]:
        """These, relaxed, and all that define the stand-ins so far."""
        own = [
            r if r.equality else replace(r, node=self.relaxed(r.node, DOWN, r.origin, norms=False))
            for r in relations
        ]
        return own + self.added

    def relaxed(self, output: int, claim: Claim, origin: Origin, norms: bool = True) -> int:
        """A norm in an inequality is left alone: it is smooth where the inequality binds."""
        graph = self.graph
        nodes = graph.below([output])
        kinks = [
            n for n in nodes if graph.entries[n][0] in _CHEAP_SIDE and graph.masks[n] & DECISION
        ]
        if not kinks or (self.phase is None and len(kinks) > MOST_AT_ENDS):
            return output
        pushed = directions(graph, [(output, claim)], self.signs)
        chosen = {n for n in kinks if pushed[n][0] == _CHEAP_SIDE[graph.entries[n][0]]}
        new: dict[int, int] = {}
        for node in nodes:
            op, a, b, payload = graph.entries[node]
            new[node] = graph.apply(op, new[a], new[b], payload) if op > SYMBOL else node
            if node in chosen and (op != NORM or (norms and self._is_short(new[a]))):
                if new[node] not in self.stand_ins:
                    self.stand_ins[new[node]] = self._stand_in(node, op, new[a], new[b], origin)
                new[node] = self.stand_ins[new[node]]
                self._assume(pushed[node][1], node)
        return new[output]

    def _is_short(self, squares: int) -> bool:
        return 0 < len(squared(self.graph, squares) or ()) <= LONGEST_NORM

    def _assume(self, settings: frozenset[int], kink: int) -> None:
        graph = self.graph
        for setting in sorted(settings):
            positive = graph.default(setting) >= 0
            text = f"{graph.describe(setting)} {'>=' if positive else '<='} 0"
            origin = Origin(
                f"the sign declared for the weight of {graph.describe(kink)}", (), text, ""
            )
            node = graph.apply(NEG, setting) if positive else setting
            self.draft.premises.append(Relation(node, False, origin))

    def _stand_in(self, kink: int, op: int, a: int, b: int, cause: Origin) -> int:
        graph, text = self.graph, self.graph.describe(kink)
        identity = graph.apply(op, a, b)

        def origin(part: str) -> Origin:
            return Origin(f"{part} of {text}", (), text, cause.source)

        def variable(part: str, signed: bool = False) -> int:
            name = f"{part} of {text}"
            symbol = graph.hidden(name, identity, self.phase)
            if signed:
                new = Variable(name, symbol, (), (), np.zeros(1), 1.0)
            else:
                new = Variable(name, symbol, (Limit(ZERO, origin(part)),), (), None, None)
            if self.phase is None:
                self.draft.unknowns[symbol] = new
            else:
                self.draft.phases[self.phase].variables.append(new)
            return symbol

        def require(left: int, right: int, equality: bool, part: str) -> None:
            self.added.append(Relation(graph.apply(SUB, left, right), equality, origin(part)))

        if op == NORM:
            length, squares = variable("length"), ZERO
            for k, component in enumerate(squared(graph, a) or ()):
                cosine = variable(f"direction {k}", signed=True)
                require(component, graph.apply(MUL, length, cosine), True, f"component {k}")
                squares = graph.apply(ADD, squares, graph.apply(MUL, cosine, cosine))
            require(squares, ONE, False, "direction")
            return length
        if graph.masks[b] & DECISION and not graph.masks[a] & DECISION:
            a, b = b, a
        above, below = variable("positive part"), variable("negative part")
        require(graph.apply(SUB, above, below), graph.apply(SUB, a, b), True, "parts")
        if op == ABS:
            return graph.apply(ADD, above, below)
        return graph.apply(ADD, b, above) if op == MAX else graph.apply(SUB, b, below)
