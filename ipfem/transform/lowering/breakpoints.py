"""The times at which a model jumps or kinks because of time alone."""

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import DECISION, PHASE
from ipfem.model.symbols import is_setting
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import ZERO, Graph
from ipfem.symbolic.operations import ADD, DIV, SUB

_AFFINE = (o.SYMBOL, ADD, SUB, o.MUL, DIV, o.NEG)
_SWITCHES = (o.LESS, o.LESS_EQUAL, o.MAX, o.MIN, o.ABS, o.SIGN)


def switch_operands(graph: Graph, node: int) -> list[tuple[int, list[float] | None]]:
    """What throws a switch, and at which levels; None for every integer. Empty for other nodes."""
    op, a, b, spline = graph.entries[node]
    if op in _SWITCHES:
        return [(graph.apply(SUB, a, b), [0.0])]
    if op == o.TABLE:
        sides = zip((a, b), (spline.xs, spline.ys), spline.coefficients.shape[2:], strict=True)
        return [(side, edges[1:-1].tolist() if count <= 2 else []) for side, edges, count in sides]
    if op == o.ATAN2:
        return [(a, [0.0])]
    return [(a, None)] if op == o.FLOOR else []


def find_breakpoints(graph: ModelGraph, time: int, nodes: list[int]) -> tuple[int, ...]:
    """Among these nodes, where time throws a switch: see `Phase.breakpoints`."""
    found: list[int] = []
    for node in (node for node in nodes if graph.masks[node] >= PHASE):
        for operand, levels in switch_operands(graph, node):
            if levels == [] or graph.masks[operand] & DECISION or graph.masks[operand] < PHASE:
                continue
            if all(s == time or is_setting(graph, s) for s in graph.symbols([operand])):
                times = levels and _crossings(graph, time, operand, levels)
                found += times or [_alone(graph, node, operand)]
    return tuple(dict.fromkeys(found))


def _alone(graph: ModelGraph, node: int, operand: int) -> int:
    """The switch without its other argument, which may be a variable."""
    op, a, b, spline = graph.entries[node]
    if op not in (o.TABLE, o.ATAN2):
        return node
    return graph.apply(op, a if a == operand else ZERO, b if b == operand else ZERO, spline)


def _crossings(graph: ModelGraph, time: int, node: int, levels: list[float]) -> list[int]:
    """Empty unless the node is affine in time."""
    varying = [part for part in graph.below([node]) if graph.masks[part] >= PHASE]
    if any(graph.entries[part][0] not in _AFFINE for part in varying):
        return []
    (slope,), (offset,) = gradient(graph, node, [time]), graph.substitute([node], {time: ZERO})
    if slope == ZERO or not (is_setting(graph, slope) and is_setting(graph, offset)):
        return []
    return [graph.apply(DIV, graph.apply(SUB, graph.constant(y), offset), slope) for y in levels]
