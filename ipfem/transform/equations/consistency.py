"""End conditions that equations of high index imply.

An integral penalty cannot see a single instant. An impulse in an algebraic variable would let the
states leave an equation such as x == y just at an end. The objective gains from that if it has the
end values, and also if it has that variable: the equation's multiplier then has a point mass at
the end, which only a condition there can carry.
"""

from collections import Counter, deque
from collections.abc import Iterator

from ipfem.model.form import Form, Origin, Phase, Relation
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import ONE, Graph
from ipfem.symbolic.operations import ADD, MUL

from .elimination import Elimination

DERIVATIVES = 4  # of one equation, which reaches index six
INSET = 1e-13  # of the duration: time is read just inside the ends, for data that jump there


def with_consistent_ends(form: Form) -> Form:
    """The form with each equation on states, hidden ones too, imposed at both ends."""
    graph, added = form.graph, []
    for phase in form.phases:
        for node, old in on_states(graph, phase):
            symbols = set(graph.symbols([node]))
            states = [x for x in phase.states if x.symbol in symbols]
            ends = (
                ("t0", INSET, {x.symbol: x.start for x in states}, [x.initial for x in states]),
                ("tf", 1 - INSET, {x.symbol: x.end for x in states}, [x.final for x in states]),
            )
            for name, share, values, fixed in ends:
                if not all(fixed):
                    elapsed = graph.apply(MUL, graph.constant(share), phase.duration)
                    time = graph.apply(ADD, phase.t0, elapsed)
                    (at_end,) = graph.substitute([node], values | {phase.time: time})
                    origin = Origin(
                        f"{old.name} at {name}", old.index, old.text, old.source, old.serves
                    )
                    added.append(Relation(at_end, True, origin))
    return form.changed(conditions=(*form.conditions, *added)) if added else form


def on_states(graph: Graph, phase: Phase) -> Iterator[tuple[int, Origin]]:
    """What the equations and their derivatives in time imply without rates and controls."""
    links = {delay.link for delay in phase.delays}  # these tie different times
    equations = [r for r in phase.relations if r.equality and r.node not in links]
    nodes = [relation.node for relation in equations]
    jumping = {x.rate for x in phase.states} | {u.symbol for u in phase.controls}
    if _each_has_its_own([jumping.intersection(graph.symbols([node])) for node in nodes]):
        return
    rates = {phase.time: ONE} | {x.symbol: x.rate for x in phase.states}
    elimination = Elimination(graph, jumping, nodes)
    waiting = deque((relation.node, relation.origin, 0) for relation in equations)
    while waiting:
        node, origin, order = waiting.popleft()
        if (implied := elimination.add(node)) is None:
            continue
        yield implied, origin
        if order < DERIVATIVES:
            slopes = zip(gradient(graph, implied, list(rates)), rates.values(), strict=True)
            derivative = graph.total(graph.apply(MUL, *pair) for pair in slopes)
            waiting.append((derivative, origin, order + 1))


def _each_has_its_own(rows: list[set[int]]) -> bool:
    """Whether each in turn has a symbol that the remaining ones lack, so that none can cancel."""
    while rows:
        uses = Counter(symbol for row in rows for symbol in row)
        shared = [row for row in rows if all(uses[symbol] > 1 for symbol in row)]
        if len(shared) == len(rows):
            return False
        rows = shared
    return True
