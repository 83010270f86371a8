"""Kinks that the lowering has kept, as those in equations, and how they are rounded.

Newton's method cannot converge to a point that rests on a kink. A hyperbola in its place keeps a
convex kink convex, and gives a flat branch a slope that points to the other one.
"""

from typing import NamedTuple

from ipfem.model.form import DECISION
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import ONE, ZERO, Graph

_BENDS = {o.ABS: 2.0, o.MAX: 1.0, o.MIN: -1.0, o.NORM: 2.0}


class Kink(NamedTuple):
    node: int
    offset: int  # a node that passes zero at the kink
    bend: int  # a node: by how much the slope in that offset rises there
    switch: int = ZERO  # the comparison or sign that it is written with. That may also jump.

    @property
    def key(self) -> tuple:
        """Of its width among the settings."""
        return "kink", self.node


def find_kinks(graph: Graph, outputs: list[int]) -> list[Kink]:
    kinks, nodes = [], graph.below(outputs)
    for node in nodes:
        op, a, b, _ = graph.entries[node]
        if not graph.masks[node] & DECISION:
            continue
        if op in _BENDS:
            offset = node if op == o.NORM else graph.apply(o.SUB, a, b)
            kinks.append(Kink(node, offset, graph.constant(_BENDS[op])))
        elif op in (o.MUL, o.GATE) and (kink := _switched(graph, node)):
            kinks.append(kink)
    return kinks


def _switched(graph: Graph, node: int) -> Kink | None:
    """A product with a comparison, its negation or a sign. `where` is the sum of two such."""
    _, a, b, _ = graph.entries[node]
    for switch, branch in ((a, b), (b, a)):
        op, left, right, _ = graph.entries[switch]
        rise = 1.0
        if op == o.SUB and left == ONE:
            switch, rise = right, -1.0
            op, left, right, _ = graph.entries[switch]
        if op not in (o.LESS, o.LESS_EQUAL, o.SIGN) or not graph.masks[switch] & DECISION:
            continue
        offset = graph.apply(o.SUB, left, right)
        if (slope := _slope(graph, branch, offset)) != ZERO:
            rise *= 2.0 if op == o.SIGN else -1.0
            return Kink(node, offset, graph.apply(o.MUL, graph.constant(rise), slope), switch)
    return None


def _slope(graph: Graph, node: int, offset: int) -> int:
    """The derivative of a node by the offset, along the offset's gradient."""
    symbols = [s for s in graph.symbols([offset]) if graph.masks[s] & DECISION]
    normal, slopes = gradient(graph, offset, symbols), gradient(graph, node, symbols)
    along, square = (
        graph.total(graph.apply(o.MUL, *pair) for pair in zip(normal, other, strict=True))
        for other in (slopes, normal)
    )
    return graph.apply(o.GATE, along, graph.apply(o.DIV, ONE, square))


def clearance(graph: Graph, distance: int, width: int) -> int:
    """How far a hyperbola lies above max(z, 0) where |z| is this distance. At zero, the width."""
    apply, square = graph.apply, graph.apply(o.MUL, width, width)
    half = apply(o.MUL, graph.constant(0.5), distance)
    root = apply(o.SQRT, apply(o.ADD, apply(o.MUL, half, half), square))
    return apply(o.GATE, square, apply(o.DIV, ONE, apply(o.ADD, half, root)))


def hyperbola(graph: Graph, entry: tuple, offset: int, bend: int, width: int) -> int:
    """The kink rounded off; unchanged if the width is zero."""
    apply, (op, a, b, _) = graph.apply, entry
    square = apply(o.MUL, width, width)
    if op == o.NORM:
        return apply(op, apply(o.ADD, a, square))
    # Exactly on the kink, the slope of each part must be that of the same side.
    if op in (o.MAX, o.MIN):
        above = apply(o.LESS, ZERO, offset) if op == o.MIN else apply(o.LESS_EQUAL, ZERO, offset)
        distance = graph.where(above, offset, apply(o.NEG, offset))
    else:
        distance = apply(o.ABS, offset)
    lift = apply(o.GATE, bend, clearance(graph, distance, width))
    return apply(o.ADD, apply(op, a, b), lift)
