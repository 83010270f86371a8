"""Limits that are infinite, or all but, for part of the time.

A slack of 1e9 would drown its row in rounding. So an inequality that selects among data is cut off
far on its feasible side, which changes none of the points that meet it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.model.form import Form, Origin
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operations import CONSTANT, GATE, MAX, MIN, TABLE

HUGE = 1e30  # stands for infinity, so that differences and products with zero stay numbers


def selects(graph: Graph, node: int) -> bool:
    return any(graph.entries[part][0] in (GATE, TABLE) for part in graph.below([node]))


def with_finite_limits(form: Form) -> Form:
    """The form with HUGE for each infinity. Only an inequality may have one."""
    graph = form.graph
    infinite = {node for node, entry in enumerate(graph.entries) if _is_infinite(*entry)}
    if not infinite:
        return form

    def refuse(nodes: list[int], origin: Origin | str) -> None:
        below = graph.below(nodes)  # max(x, -inf), as from np.clip, is only x
        users = [graph.entries[n] for n in below if graph.entries[n][0] not in (MAX, MIN)]
        if not infinite.isdisjoint([*nodes, *(side for user in users for side in user[1:3])]):
            raise ModelError(
                f"{origin} contains an infinite number. Only the limit of an inequality may be "
                "infinite, as in `u <= np.where(t < 1, np.inf, 2)`."
            )

    refuse([form.objective], "the objective")
    for total in (t for phase in form.phases for t in phase.all_totals):
        refuse(total.nodes, total.origin)
    for relation in (*(r for phase in form.phases for r in phase.relations), *form.conditions):
        if relation.equality:
            refuse([relation.node], relation.origin)
    return form.substituted({node: _finite(graph, node) for node in sorted(infinite)})


def _is_infinite(op: int, a: int, b: int, payload: Any) -> bool:
    if op == TABLE:
        return bool(np.isinf(payload.coefficients).any())
    return op == CONSTANT and abs(payload) == np.inf


def _finite(graph: Graph, node: int) -> int:
    op, a, b, payload = graph.entries[node]
    if op == TABLE:
        spline = replace(payload, coefficients=payload.coefficients.clip(-HUGE, HUGE))
        return graph.apply(op, a, b, spline)
    return graph.constant(np.sign(payload) * HUGE)
