"""The modes of a phase: the combinations of its discrete controls' values that its limits allow."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.model.form import PARAMETER, Phase, Relation, Variable
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operations import SYMBOL
from ipfem.transform.nonsmooth.complementarity import bounds_of

MOST_MODES = 64  # the relaxation has a control, and a copy of the dynamics, for each
ROUNDOFF = 1e-12  # 0.1 + 0.2 <= 0.3 allows its mode


@dataclass(frozen=True, eq=False)
class Modes:
    graph: Graph
    controls: tuple[Variable, ...]
    table: np.ndarray  # (modes, controls)
    relations: tuple[Relation, ...]  # of the phase, without those that only rule out modes

    def cases(self, nodes: Iterable[int]) -> list[list[int]]:
        """Per mode, what these nodes are in it."""
        nodes, symbols = list(nodes), [u.symbol for u in self.controls]
        rows = (map(self.graph.constant, row) for row in self.table.tolist())
        return [self.graph.substitute(nodes, dict(zip(symbols, row, strict=True))) for row in rows]

    def varying(self, nodes: Iterable[int]) -> dict[int, bool]:
        return _varying(self.graph, self.controls, nodes)


def modes_of(graph: Graph, phase: Phase, parameters: Mapping[int, float]) -> Modes | None:
    if not (controls := tuple(u for u in phase.controls if u.values)):
        return None
    names = ", ".join(u.name for u in controls)
    if (count := math.prod(len(u.values) for u in controls)) > MOST_MODES:
        raise ModelError(
            f"the values of {names} have {count:,} combinations, and the limit is {MOST_MODES}. "
            "Make those with many values continuous, or list the useful combinations as the "
            "values of one control."
        )
    bounds = [
        Relation(node, False, limit.origin)
        for u in controls
        for node, limit in bounds_of(graph, u).items()
    ]
    alone = _varying(graph, controls, (r.node for r in (*bounds, *phase.relations)))
    table = np.array(list(itertools.product(*(u.values for u in controls))))
    for r in (r for r in (*bounds, *phase.relations) if alone.get(r.node)):
        inputs = {**parameters, **{u.symbol: table[:, k] for k, u in enumerate(controls)}}
        (excess,) = graph.evaluate([r.node], inputs)
        table = table[(np.abs(excess) if r.equality else excess) <= ROUNDOFF]
        if not len(table):
            raise ModelError(f"no values of {names} meet {r.origin} and their other limits")
    rest = tuple(r for r in phase.relations if not alone.get(r.node))
    return Modes(graph, controls, table, rest)


def _varying(graph: Graph, controls: Iterable[Variable], nodes: Iterable[int]) -> dict[int, bool]:
    """The nodes below these that depend on the mode, in order, and whether only on it."""
    found = {u.symbol: True for u in controls}
    for node in graph.below(list(nodes)):
        op, a, b, _ = graph.entries[node]
        if op > SYMBOL and (a in found or b in found):
            found[node] = all(found.get(n, graph.masks[n] <= PARAMETER) for n in (a, b))
    return found
