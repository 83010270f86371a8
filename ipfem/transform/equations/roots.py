"""Roots, fractional powers, logarithms and poles of a single variable.

Their domain becomes a bound. A bound holds at an element's nodes, and the polynomial may dip below
it in between, so the function is also continued past zero: z^b as z |z|^(b-1), with |z| rounded
off within a small width, and log z and 1/z by their tangents there. A division counts only if its
variable has a lower bound of zero.
"""

from typing import NamedTuple

from ipfem.model.form import Phase
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import ZERO, Graph


class Root(NamedTuple):
    """A node whose operand is slope · (variable - edge)."""

    node: int
    symbol: int
    slope: float
    edge: float
    pole: bool = False  # whether the node itself is infinite at the edge


def find_roots(graph: Graph, phase: Phase, outputs: list[int]) -> list[Root]:
    """Those that are needed at all times: under a `where`, the operand may well be negative."""
    variables = {variable.symbol for variable in (*phase.states, *phase.controls)}
    positive = {
        v.symbol for v in (*phase.states, *phase.controls) if [b.value for b in v.lower] == [ZERO]
    }
    needed, roots = set(outputs), []
    for node in reversed(graph.below(outputs)):
        op, a, b, _ = graph.entries[node]
        if node not in needed or op == o.GATE:
            continue
        needed.update((a, b))
        if op in (o.SQRT, o.LOG) or (op == o.POW and (graph.value(b) or 0.0) % 1):
            symbols = graph.symbols([a])
            single = len(symbols) == 1 and symbols[0] in variables
            if single and (slope := graph.value(gradient(graph, a, symbols)[0])):
                offset = float(graph.evaluate([a], {symbols[0]: 0.0})[0])
                pole = op == o.LOG or (graph.value(b) or 0.0) < 0
                roots.append(Root(node, symbols[0], slope, 0.0 - offset / slope, pole))
        elif op == o.DIV and (divisors := positive & _factors(graph, b)):
            roots.append(Root(node, min(divisors), 1.0, 0.0, True))
    return roots


def _factors(graph: Graph, product: int) -> set[int]:
    found, pending = set(), [product]
    while pending:
        found.add(node := pending.pop())
        op, a, b, _ = graph.entries[node]
        pending += {a, b} - found if op == o.MUL else ()
    return found


def off_zero(graph: Graph, z: int, width: int) -> int:
    """z for z ≥ width. Below, it stays positive, and its reciprocal goes on in a straight line."""
    apply = graph.apply
    below = apply(o.SUB, apply(o.ADD, width, width), apply(o.MIN, z, width))
    dip = apply(o.SUB, apply(o.DIV, apply(o.MUL, width, width), below), width)
    return apply(o.ADD, apply(o.MAX, z, width), dip)


def continued(graph: Graph, op: int, z: int, exponent: float | None, width: int) -> int:
    """A root, power or logarithm for z ≥ width, with a continuous slope everywhere."""
    apply = graph.apply
    if op == o.LOG:
        below = apply(o.DIV, apply(o.SUB, apply(o.MIN, z, width), width), width)
        return apply(o.ADD, apply(op, apply(o.MAX, z, width)), below)
    if exponent and exponent < 0:
        return apply(op, off_zero(graph, z, width), graph.constant(exponent))
    near = apply(o.MAX, apply(o.SUB, width, apply(o.ABS, z)), ZERO)
    rounding = apply(o.DIV, apply(o.MUL, near, near), apply(o.ADD, width, width))
    size = apply(o.ADD, apply(o.ABS, z), rounding)
    power = apply(o.POW, size, graph.constant(exponent or 0.5))
    return apply(o.MUL, apply(o.DIV, z, size), power)
