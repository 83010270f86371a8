"""The convex combination of the modes. Every discrete solution is one of its solutions, with
weights of zero and one, so its optimum is a bound."""

from collections.abc import Sequence
from dataclasses import replace

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import Form, Limit, Origin, Phase, Relation, Variable
from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import ONE, ZERO

from .modes import Modes


def relaxed(form: Form, modes: Sequence[Modes | None]) -> Form:
    key = "relaxed", *(own and own.table.tobytes() for own in modes)
    if key not in form.cache:
        pairs = enumerate(zip(form.phases, modes, strict=True))
        phases = tuple(_relaxed(p, phase, own) if own else phase for p, (phase, own) in pairs)
        form.cache[key] = form.changed(phases=phases)
    return form.cache[key]


def origin_of(control: Variable) -> Origin:
    values = ", ".join(f"{value:g}" for value in control.values)
    return Origin(f"{control.name}.values", (), f"{control.name} in [{values}]", "")


def _relaxed(p: int, phase: Phase, modes: Modes) -> Phase:
    weights, controls, ties = _weights(p, modes)
    phase = replace(phase, relations=modes.relations)
    new = _combined(modes, weights, phase.nodes)
    phase = phase.rewritten(lambda node: new.get(node, node))
    return replace(
        phase,
        controls=(*(u for u in phase.controls if not u.values), *controls),
        relations=(*phase.relations, *ties),
    )


def _weights(p: int, modes: Modes) -> tuple[list[int], list[Variable], list[Relation]]:
    """The weights of all modes but the first, the controls, and the equations that tie them."""
    graph, first = modes.graph, modes.controls[0]
    assert isinstance(graph, ModelGraph)
    origin = origin_of(first)
    if modes.table.shape == (2, 1):  # the control itself measures the weight
        low, high = (graph.constant(value) for value in modes.table[:, 0].tolist())
        weight = graph.apply(o.DIV, *(graph.apply(o.SUB, n, low) for n in (first.symbol, high)))
        bounded = replace(first, lower=(Limit(low, origin),), upper=(Limit(high, origin),))
        return [weight], [bounded], []
    names = [f"the share of mode {m + 1}" for m in range(len(modes.table))]
    weights = [graph.hidden(name, first.symbol, p) for name in names]
    controls = [replace(u, lower=(), upper=()) for u in modes.controls]
    controls += [
        Variable(name, weight, (Limit(ZERO, origin),), (), None, 1.0)
        for name, weight in zip(names, weights, strict=True)
    ]
    means = _combined(modes, weights[1:], [])
    ties = [Relation(graph.apply(o.SUB, graph.total(weights), ONE), True, origin)]
    ties += [
        Relation(graph.apply(o.SUB, u.symbol, means[u.symbol]), True, origin_of(u))
        for u in modes.controls
    ]
    return weights[1:], controls, ties


def _combined(modes: Modes, weights: list[int], nodes: list[int]) -> dict[int, int]:
    """The weighted mean over the modes, of each node that depends on them. It is taken as far
    inside as linearity allows, so that `x.dot == f` keeps that shape."""
    graph, varying = modes.graph, list(modes.varying(nodes))
    new: dict[int, int] = {}
    for node, first, *others in zip(varying, *modes.cases(varying), strict=True):
        op, a, b, _ = graph.entries[node]
        scaled = (op == o.MUL and a not in new) or (op in (o.MUL, o.DIV) and b not in new)
        if op in (o.ADD, o.SUB, o.NEG) or scaled:
            new[node] = graph.apply(op, new.get(a, a), new.get(b, b))
        else:
            changes = (graph.apply(o.SUB, case, first) for case in others)
            terms = (graph.apply(o.MUL, *pair) for pair in zip(weights, changes, strict=True))
            new[node] = graph.total([first, *terms])
    return new
