"""Splits an inequality with a kink or a maximum over time on its small side into smooth ones."""

from ipfem.symbolic.graph import ZERO, Graph
from ipfem.symbolic.operations import ABS, DIV, MAX, MIN, NEG, NORM

from .form import DECISION
from .symbols import is_setting, key_of, kind_of


def smooth_parts(graph: Graph, left: int, right: int) -> list[tuple[int, int]]:
    """Pairs (a, b) such that `left <= right` holds exactly if every `a <= b` does."""
    found, pending = [], [(left, right)]
    while pending:
        small, large = pending.pop()
        op, a, b, _ = graph.entries[small]
        other, c, d, _ = graph.entries[large]
        free, limit = graph.masks[small] & DECISION, graph.value(large) or 0.0
        if free and op == ABS:
            pending += (a, large), (graph.apply(NEG, large), a)
        elif free and op == MAX:
            pending += (b, large), (a, large)
        elif other == MIN and graph.masks[large] & DECISION:
            pending += (small, d), (small, c)
        elif kind_of(graph, small) == "max" and is_setting(graph, large):
            pending.append((key_of(graph, small).node, large))
        elif kind_of(graph, large) == "min" and is_setting(graph, small):
            pending.append((small, key_of(graph, large).node))
        elif free and op == NORM and limit > 0:
            # Squared, and divided so that the slope at the limit, and so the multiplier, is kept.
            found.append(
                (graph.apply(DIV, a, graph.constant(2 * limit)), graph.constant(limit / 2))
            )
        else:
            found.append((small, large))
    return [pair for pair in dict.fromkeys(found) if pair != (ZERO, ZERO)]
