"""The rules of differentiation, and the reverse pass that gives a gradient as a graph."""

import math
from collections.abc import Callable, Iterable, Sequence

from . import operations as o
from .graph import ONE, ZERO, Graph
from .operations import ADD, DIV, GATE, MUL, NEG, SUB

Rule = Callable[[Graph, int, int], int]  # (graph, operand, result) -> derivative


def _over(g: Graph, node: int) -> int:
    return g.apply(DIV, ONE, node)


def _one_plus_square(g: Graph, node: int) -> int:
    return g.apply(ADD, ONE, g.apply(MUL, node, node))


def _one_minus_square(g: Graph, node: int) -> int:
    return g.apply(SUB, ONE, g.apply(MUL, node, node))


_UNARY: dict[int, Rule] = {
    NEG: lambda g, x, y: g.constant(-1.0),
    o.SQRT: lambda g, x, y: g.apply(DIV, g.constant(0.5), y),
    o.NORM: lambda g, x, y: g.apply(
        GATE, g.apply(o.LESS, ZERO, y), g.apply(DIV, g.constant(0.5), y)
    ),
    o.CBRT: lambda g, x, y: g.apply(DIV, g.constant(1 / 3), g.apply(MUL, y, y)),
    o.EXP: lambda g, x, y: y,
    o.EXPM1: lambda g, x, y: g.apply(o.EXP, x),
    o.LOG: lambda g, x, y: _over(g, x),
    o.LOG1P: lambda g, x, y: _over(g, g.apply(ADD, ONE, x)),
    o.ERF: lambda g, x, y: g.apply(
        MUL, g.constant(2 / math.sqrt(math.pi)), g.apply(o.EXP, g.apply(NEG, g.apply(MUL, x, x)))
    ),
    o.SIN: lambda g, x, y: g.apply(o.COS, x),
    o.COS: lambda g, x, y: g.apply(NEG, g.apply(o.SIN, x)),
    o.TAN: lambda g, x, y: _one_plus_square(g, y),
    o.ASIN: lambda g, x, y: _over(g, g.apply(o.SQRT, _one_minus_square(g, x))),
    o.ACOS: lambda g, x, y: g.apply(NEG, _UNARY[o.ASIN](g, x, y)),
    o.ATAN: lambda g, x, y: _over(g, _one_plus_square(g, x)),
    o.SINH: lambda g, x, y: g.apply(o.COSH, x),
    o.COSH: lambda g, x, y: g.apply(o.SINH, x),
    o.TANH: lambda g, x, y: _one_minus_square(g, y),
    o.ASINH: lambda g, x, y: _over(g, g.apply(o.SQRT, _one_plus_square(g, x))),
    o.ACOSH: lambda g, x, y: _over(g, g.apply(o.SQRT, g.apply(NEG, _one_minus_square(g, x)))),
    o.ATANH: lambda g, x, y: _over(g, _one_minus_square(g, x)),
    o.ABS: lambda g, x, y: g.apply(o.SIGN, x),
}


def partials(g: Graph, node: int) -> tuple[int, int]:
    """The derivatives of a node by its two operands."""
    op, a, b, payload = g.entries[node]
    if op == ADD:
        return ONE, ONE
    if op in (MUL, GATE):
        return b, a
    if op == SUB:
        return ONE, g.constant(-1.0)
    if op in _UNARY:
        return _UNARY[op](g, a, node), ZERO
    if op == DIV:
        inverse = _over(g, b)
        return inverse, g.apply(NEG, g.apply(MUL, node, inverse))
    if op == o.POW:
        by_base = g.apply(GATE, b, g.apply(o.POW, a, g.apply(SUB, b, ONE)))
        return by_base, g.apply(GATE, node, g.apply(o.LOG, a))
    if op == o.ATAN2:
        square = g.apply(ADD, g.apply(MUL, a, a), g.apply(MUL, b, b))
        return g.apply(DIV, b, square), g.apply(NEG, g.apply(DIV, a, square))
    if payload == o.SKIPPING:  # the result equals the first operand, unless that is NaN or loses
        first = g.apply(o.LESS_EQUAL, *((node, a) if op == o.MAX else (a, node)))
        return first, g.apply(SUB, ONE, first)
    if op in (o.MAX, o.MIN):
        second = g.apply(o.LESS, a, b) if op == o.MAX else g.apply(o.LESS, b, a)
        return g.apply(SUB, ONE, second), second
    if op == o.TABLE:
        by_x, by_y = (g.apply(o.TABLE, a, b, slope) if slope else ZERO for slope in payload.slopes)
        return by_x, by_y
    if op == o.THROUGH:
        inner, pack, _, part = g.entries[g.called(node)]
        if inner != o.CALL:  # the call was replaced by its value, as nothing moves its inputs
            return ONE, ZERO
        return ONE, g.call(part.slope(int(payload)), g.packed(pack))
    return ZERO, ZERO  # leaves, and whatever is piecewise constant


def dependents(graph: Graph, outputs: Iterable[int], symbols: Iterable[int]) -> list[int]:
    """The operations below the outputs that depend on any of the symbols, operands first."""
    active, found = set(symbols), []
    for node in graph.below(outputs):
        _, a, b, _ = graph.entries[node]
        if a in active or b in active:
            active.add(node)
            found.append(node)
    return found


def weighted_gradient(
    graph: Graph, outputs: Sequence[int], weights: Sequence[int], symbols: Sequence[int]
) -> list[int]:
    """Σ weights[i] ∇outputs[i]. Gated products keep an unused branch's NaN out."""
    apply, adjoints = graph.apply, dict.fromkeys(symbols, ZERO)
    order = dependents(graph, outputs, symbols)
    adjoints.update(dict.fromkeys(order, ZERO))
    for output, weight in zip(outputs, weights, strict=True):
        if output in adjoints:
            adjoints[output] = apply(ADD, adjoints[output], weight)
    for node in reversed(order):
        adjoint = adjoints[node]
        _, a, b, _ = graph.entries[node]
        by_a, by_b = partials(graph, node)
        if a in adjoints:
            adjoints[a] = apply(ADD, adjoints[a], apply(GATE, adjoint, by_a))
        if b in adjoints:
            adjoints[b] = apply(ADD, adjoints[b], apply(GATE, adjoint, by_b))
    return [adjoints[symbol] for symbol in symbols]


def gradient(graph: Graph, output: int, symbols: Sequence[int]) -> list[int]:
    return weighted_gradient(graph, [output], [ONE], symbols)
