"""The model as functions of what an element knows, differentiated once for all meshes.

Time t(s) runs over the mesh coordinate s in [0, 1], with the stretch D = dt/ds. An element of
width h carries the factor √h in its rows, so that their squares add up to integrals.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipfem.model.form import DECISION, RATE
from ipfem.symbolic.graph import ONE, ZERO, Graph
from ipfem.symbolic.operations import ADD, DIV, LESS, LESS_EQUAL, MUL, NEG, PACK, POW, SUB
from ipfem.symbolic.tape import Tape, differentiate

POSITION = 8  # mask bit of what varies along the mesh but is known beforehand
COST = -1  # the relation that an output adds to, if it adds to the objective


@dataclass(frozen=True, eq=False)
class Integrand:
    """A tape, and the meaning of its symbols. Their keys in `graph` are tuples (kind, ...)."""

    graph: Graph
    tape: Tape
    symbols: list[int]  # those it is differentiated by
    weights: list[int]
    settings: list[int]
    data: list[int]
    relations: list[int]  # per output
    sampled: dict[int, int]  # symbol: a costly function of time alone, evaluated once per mesh

    def key(self, symbol: int) -> tuple:
        return self.graph.entries[symbol][3]

    @cached_property
    def reads(self) -> dict[int, list[tuple[int, int]]]:
        """Each symbol with its variable: under 0 those for values, and under 1 those for slopes."""
        found: dict[int, list[tuple[int, int]]] = {}
        for symbol in self.symbols:
            kind, variable = self.key(symbol)
            found.setdefault(int(kind == "slope"), []).append((symbol, variable))
        return found

    @cached_property
    def entries(self) -> np.ndarray:
        """(4, entries) of the Jacobian without the cost's: the place among the tape's results, the
        relation, the variable, and whether it is by that variable's slope."""
        rows, keys = self.relations, [self.key(symbol) for symbol in self.symbols]
        found = [
            (k, rows[i], keys[j][1], keys[j][0] == "slope")
            for k, (i, j, _) in enumerate(self.tape.jacobian, len(rows))
            if rows[i] != COST
        ]
        return np.array(found, int).reshape(-1, 4).T


class Builder:
    """A fresh graph, with short names for what the formulas need."""

    def __init__(self) -> None:
        self.graph = Graph()

    def unknown(self, *key: Hashable) -> int:
        """("value", variable), ("slope", variable) for d/dξ, or ("node", variable, number)."""
        return self.graph.symbol(key, DECISION | RATE if key[0] == "slope" else DECISION)

    def datum(self, *key: Hashable) -> int:
        return self.graph.symbol(key, POSITION)

    def setting(self, *key: Hashable) -> int:
        """("parameter", symbol), ("scale", relation), with COST for the objective's."""
        return self.graph.symbol(key)

    def product(self, *factors: int) -> int:
        result = ONE
        for factor in factors:
            result = self.graph.apply(MUL, result, factor)
        return result

    def clock(self, t0: int, knots: Sequence[float], elapsed: Sequence[int]) -> tuple[int, int]:
        """t and D, for the times t0 + elapsed at the knots."""
        g, time, stretch = self.graph, ZERO, ZERO
        for k in range(len(knots) - 1):
            rise = g.apply(SUB, elapsed[k + 1], elapsed[k])
            slope = g.apply(DIV, rise, g.constant(knots[k + 1] - knots[k]))
            run = g.apply(SUB, self.datum("position"), g.constant(knots[k]))
            piece = g.apply(ADD, elapsed[k], g.apply(MUL, slope, run))
            reached = g.apply(LESS, g.constant(knots[k]), self.datum("middle")) if k else ONE
            time, stretch = g.where(reached, piece, time), g.where(reached, slope, stretch)
        return g.apply(ADD, t0, time), stretch

    def times_stretch(self, nodes: list[int], stretch: int, rates: dict[int, int]) -> list[int]:
        """D times each node. `rates` maps dx/dt to dx/ds, so that D (dx/dt - f) is dx/ds - D f.

        That keeps equations as nearly linear in a free duration as they can be.
        """
        g, scaled = self.graph, dict(rates)
        timed = lambda node: g.masks[node] & RATE  # noqa: E731
        get: Callable[[int], int] = lambda n: scaled.get(n) or g.apply(MUL, stretch, n)  # noqa: E731
        for node in g.below(nodes):
            op, a, b, _ = g.entries[node]
            if node in scaled or not timed(node):
                continue
            if op in (ADD, SUB, NEG):
                scaled[node] = g.apply(op, get(a), get(b))
            elif op in (MUL, DIV) and timed(a):
                scaled[node] = g.apply(op, get(a), b)
            elif op == MUL:
                scaled[node] = g.apply(op, a, get(b))
        return [get(node) for node in nodes]

    def finish(self, outputs: list[int], relations: list[int]) -> Integrand:
        g = self.graph
        costly = [
            node
            for node in g.below(outputs)
            if g.masks[node] == POSITION
            and (g.entries[node][0] >= POW or g.tail(node))
            and g.entries[node][0] not in (LESS, LESS_EQUAL, PACK)
        ]
        leaves = g.symbols(outputs)
        settings = [leaf for leaf in leaves if not g.masks[leaf]]
        data = [leaf for leaf in leaves if g.masks[leaf] == POSITION]
        stand_ins = {node: self.datum("sampled", node) for node in costly}
        if costly:
            outputs = g.substitute(outputs, stand_ins)
        symbols = [leaf for leaf in leaves if g.masks[leaf] & DECISION]
        weights = [g.symbol(("weight", i)) for i in range(len(outputs))]
        tape = differentiate(g, outputs, weights, symbols, [*data, *stand_ins.values()])
        sampled = {symbol: node for node, symbol in stand_ins.items() if symbol in tape.inputs}
        return Integrand(g, tape, symbols, weights, settings, data, relations, sampled)
