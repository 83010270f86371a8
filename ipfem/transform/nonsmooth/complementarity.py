"""Products that must vanish, of factors whose signs the limits fix.

Such a product cannot be negative, so `== 0` says the same as `<= 0`. No point meets that strictly,
as a barrier needs. With a small allowance, some do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipfem.model.form import DECISION, Form, Limit, Phase, Relation, Variable
from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import Graph

PROBES = 6  # points at which a factor must be the same multiple of a limit's margin


class Product(NamedTuple):
    """An inequality whose node is a sum of products, none of them negative."""

    node: int
    factors: list[tuple[int, int]]

    @property
    def key(self) -> tuple:
        """Of its allowance among the settings."""
        return "product", self.node


def with_products_as_limits(form: Form) -> Form:
    """For a solve that relaxes them. The form itself if it has none."""
    if "products" not in form.cache:
        form.cache["products"] = _as_limits(form)
    return form.cache["products"] or form


def _as_limits(form: Form) -> Form | None:
    graph, phases = form.graph, []
    for phase in form.phases:
        relations = []
        for r in phase.relations:
            sign = _sign(graph, phase, r) if r.equality else 0
            node = r.node if sign > 0 else graph.apply(o.NEG, r.node) if sign else None
            relations.append(r if node is None else replace(r, node=node, equality=False))
        phases.append(replace(phase, relations=tuple(relations)))
    same = all(a.relations == b.relations for a, b in zip(phases, form.phases, strict=True))
    return None if same else form.changed(phases=phases)


def find_products(graph: Graph, phase: Phase) -> list[Product]:
    return [
        Product(r.node, [(a, b) for _, a, b in _terms(graph, r.node)])
        for r in phase.relations
        if not r.equality and _sign(graph, phase, r) > 0
    ]


def _terms(graph: Graph, node: int) -> list[tuple[float, int, int]]:
    """The sign and the two factors of each. Empty unless all terms are products of variables."""
    terms, waiting = [], [(1.0, node)]
    while waiting:
        sign, term = waiting.pop()
        op, a, b, _ = graph.entries[term]
        if op in (o.ADD, o.SUB):
            waiting += [(sign, a), (sign if op == o.ADD else -sign, b)]
        elif op == o.NEG:
            waiting.append((-sign, a))
        elif op == o.MUL and (number := graph.value(a) or graph.value(b)):
            waiting.append((sign * np.sign(number), b if graph.value(a) else a))
        elif op == o.MUL and a != b and graph.masks[a] & graph.masks[b] & DECISION:
            terms.append((sign, a, b))
        else:
            return []
    return terms


def _sign(graph: Graph, phase: Phase, relation: Relation) -> int:
    """That which all terms have within the other limits, or zero."""
    signs = set()
    for sign, *factors in _terms(graph, relation.node):
        for factor in factors:
            sign *= next(iter(limits_on(graph, phase, factor).values()), 0.0)
        signs.add(sign)
    return int(signs.pop()) if len(signs) == 1 else 0


def bounds_of(graph: Graph, variable: Variable) -> dict[int, Limit]:
    """By the nodes that they keep from being positive."""
    lower = {graph.apply(o.SUB, limit.value, variable.symbol): limit for limit in variable.lower}
    return lower | {graph.apply(o.SUB, variable.symbol, one.value): one for one in variable.upper}


def limits_on(graph: Graph, phase: Phase, factor: int) -> dict[int, float]:
    """The nodes of the inequalities and bounds that fix its sign, each with that sign."""
    limits = [r.node for r in phase.relations if not r.equality]
    used = graph.symbols([factor])
    limits += [
        n for v in (*phase.states, *phase.controls) if v.symbol in used for n in bounds_of(graph, v)
    ]
    # Both signs, lest |x| pass for x; and mostly values at which roots are defined.
    sides, random = np.array([*[1] * (PROBES - 2), -1, -1]), np.random.default_rng(0)
    inputs = {s: sides * random.uniform(0.1, 0.9, PROBES) for s in graph.symbols([factor, *limits])}
    own, *margins = graph.evaluate([factor, *limits], inputs)
    found = {}
    for node, margin in zip(limits, margins, strict=True):
        with np.errstate(all="ignore"):
            ratios = np.atleast_1d(own / -margin)
        ratios = ratios[~np.isnan(ratios)]
        if (
            len(ratios) > 2
            and np.isfinite(ratios).all()
            and np.allclose(ratios, ratios[0], 1e-9, 0)
        ):
            found[node] = float(np.sign(ratios[0]))
    return found
