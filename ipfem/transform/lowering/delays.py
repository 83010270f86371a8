"""Gives each delayed quantity an algebraic variable and an equation.

An unknown delay or a free horizon moves the delayed times through the mesh. A jump that leaves its
node that way costs objective at once, which would hold the unknown in a wrong place. So such jumps
are written as conditions on time, whose events get nodes that move with them.
"""

from collections.abc import Callable

from ipfem.core.errors import ModelError
from ipfem.model.delays import at_rest
from ipfem.model.form import DECISION, PHASE, Delay, Origin, Relation, State, Variable
from ipfem.model.symbols import Key, key_of, kind_of
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operations import ADD, GATE, LESS, SUB

from .draft import Draft, PhaseDraft
from .horizon import require

_JUMPING = ("control", "rate", "hidden")


def lower_delays(draft: Draft, lift: Callable[[int], int]) -> None:
    """`lift` gives an unknown that equals a free initial value."""
    graph = draft.graph
    if not any(type(entry[3]) is Key and entry[3].delay for entry in graph.entries):
        return
    used = [*draft.nodes(), *(node for phase in draft.phases for node in phase.nodes())]
    symbols, nodes = _within(draft, used)
    for symbol in symbols:
        key = key_of(graph, symbol)
        assert key.phase is not None
        phase, lag, text = draft.phases[key.phase], key.delay[0], graph.describe(key.delay[0])
        require(draft, ZERO, lag, Origin(f"delay {text}", (), f"{text} >= 0", ""))
        history = _with_initials(draft, key.delay[1], lift)
        if any(graph.masks[node] & DECISION for node in (lag, phase.t0, phase.tf)):
            _add_moving(draft, phase, symbol, history, nodes, lift)
        else:
            _add(draft, phase, symbol, key.node, history)


def _within(draft: Draft, nodes: list[int]) -> tuple[list[int], list[int]]:
    """The delayed symbols, inner ones first, and the nodes with those that symbols stand for."""
    graph, seen, found = draft.graph, set[int](), list(nodes)
    while nodes:
        new = set(graph.symbols(nodes)) - seen
        seen |= new
        keys = [key_of(graph, symbol) for symbol in new]
        nodes = [node for key in keys for node in (key.node, *(s.node for s in key.samples))]
        found += nodes
    return sorted(symbol for symbol in seen if kind_of(graph, symbol) == "delayed"), found


def _with_initials(draft: Draft, node: int, lift: Callable[[int], int]) -> int:
    used = set(draft.graph.symbols([node]))
    states = [v for phase in draft.phases for v in phase.variables if isinstance(v, State)]
    new = {
        x.start: x.initial.value if x.initial else lift(x.start) for x in states if x.start in used
    }
    return draft.graph.substitute([node], new)[0]


def _add(draft: Draft, phase: PhaseDraft, symbol: int, value: int, history: int) -> None:
    """The source is a state, or else an algebraic variable that equals the value. Through that
    equation a control sees, at its own time, what it will cause later."""
    graph, key, source = draft.graph, key_of(draft.graph, symbol), value
    if kind_of(graph, value) != "state":
        assert key.phase is not None
        source = graph.symbol(Key("source", key.phase, node=value), DECISION | PHASE << key.phase)
        if all(delay.source != source for delay in phase.delays):
            _define(draft, phase, source, value, symbol)
    link = _define(draft, phase, symbol, source)
    phase.delays.append(Delay(symbol, source, link, key.delay[0], history))


def _add_moving(
    draft: Draft, phase: PhaseDraft, symbol: int, history: int, nodes: list[int],
    lift: Callable[[int], int],
) -> None:  # fmt: skip
    graph, key = draft.graph, key_of(draft.graph, symbol)
    assert key.phase is not None
    time, lag, value = graph.spans[key.phase].time, key.delay[0], key.node
    if _jumps(draft, value):
        _check_linear(draft, symbol, nodes)
        felt = graph.apply(LESS, graph.apply(ADD, time, lag), phase.tf)
        value, smooth = graph.apply(GATE, felt, value), history
    else:
        smooth = _with_initials(draft, at_rest(graph, value, lag), lift)
        if smooth == history:
            return _add(draft, phase, symbol, value, history)
    inner = graph.symbol(key._replace(name="inner"), graph.masks[symbol])
    _add(draft, phase, inner, value, smooth)
    early = graph.apply(LESS, time, graph.apply(ADD, phase.t0, lag))
    _define(draft, phase, symbol, graph.where(early, history, inner))


def _jumps(draft: Draft, node: int) -> bool:
    graph = draft.graph
    return any(
        kind_of(graph, s) in _JUMPING
        or (kind_of(graph, s) == "delayed" and _jumps(draft, key_of(graph, s).node))
        for s in graph.symbols([node])
    )


def _check_linear(draft: Draft, symbol: int, nodes: list[int]) -> None:
    """Then the jumps that have no moving node, as of a bang-bang control, cost nothing."""
    graph = draft.graph
    users = [node for node in set(nodes) if symbol in graph.symbols([node])]
    if any(_jumps(draft, gradient(graph, node, [symbol])[0]) for node in users):
        raise ModelError(
            f"with an unknown delay or a free horizon, `{graph.describe(symbol)}` must enter the "
            "model linearly, and not times a control. Delay the whole term, as in "
            "(u**2).delayed(tau, history=0), or make the delay and the horizon parameters."
        )


def _define(
    draft: Draft, phase: PhaseDraft, symbol: int, value: int, delayed: int | None = None
) -> int:
    name, node = draft.graph.describe(symbol), draft.graph.apply(SUB, symbol, value)
    guess = next((v.guess for v in phase.variables if v.symbol == value), None)
    phase.variables.append(Variable(name, symbol, (), (), guess, None))
    serves = f"`{name if delayed is None else draft.graph.describe(delayed)}`"
    phase.relations.append(Relation(node, True, Origin(name, (), name, "", serves)))
    return node
