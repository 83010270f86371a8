"""A phase's equations with their kinks as written, where lowering put stand-ins for them."""

from ipfem.model.form import Phase, Relation
from ipfem.model.symbols import key_of, kind_of
from ipfem.symbolic.graph import ZERO, Graph
from ipfem.symbolic.operations import MAX, MUL, NEG, NORM, SQRT


def written_equations(graph: Graph, phase: Phase) -> list[Relation]:
    """The stand-ins take their exact values, and the equations that defined them are left out."""
    stand_ins: dict[int, list[int]] = {}  # by kink, from the innermost outwards
    for control in phase.controls:
        if kind_of(graph, control.symbol) == "hidden":
            stand_ins.setdefault(key_of(graph, control.symbol).node, []).append(control.symbol)
    equations = [relation for relation in phase.relations if relation.equality]
    definitions = [r for r in equations if r.origin.name.endswith(f" of {r.origin.text}")]
    written = [r for r in equations if r not in definitions]
    exact: dict[int, int] = {}
    for kink, symbols in stand_ins.items():
        own = [r for r in definitions if symbols[0] in graph.symbols([r.node])]
        exact |= dict.fromkeys(symbols, ZERO)
        # Outer kinks come later. Without its stand-ins, a definition is the kink's argument.
        arguments = graph.substitute([r.node for r in own[: len(symbols) - 1]], exact)
        if graph.entries[kink][0] == NORM:  # it is half the sum of the stand-ins' squares
            norm = graph.apply(NORM, graph.total(graph.apply(MUL, a, a) for a in arguments))
            exact[symbols[0]] = graph.apply(SQRT, graph.apply(MUL, graph.constant(2.0), norm))
        else:
            exact[symbols[0]] = graph.apply(MAX, graph.apply(NEG, arguments[0]), ZERO)
            exact[symbols[1]] = graph.apply(MAX, arguments[0], ZERO)
    nodes = graph.substitute([relation.node for relation in written], exact)
    return [Relation(node, True, r.origin) for node, r in zip(nodes, written, strict=True)]
