"""Discontinuities whose time depends on the solution: comparisons, signs, floors, step tables.

A derivative cannot see that one moves, so Newton's method would stop at a point that is no optimum.
Given a width, it becomes a smooth ramp, whose slope tells.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ipfem.model.form import DECISION, PHASE, Phase
from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import ONE, ZERO, Graph
from ipfem.symbolic.interpolation.spline import Spline


class Discontinuity(NamedTuple):
    node: int
    side: int  # which operand the discontinuity is in
    offset: int  # a node: how far that operand is past the nearest threshold
    spacing: float  # the least between two thresholds


def centre(op: int) -> float:
    """Where a ramp lies, in half widths past its threshold. On the threshold itself, where a
    solution may well rest, it keeps the discontinuity's own value."""
    return {o.SIGN: 0.0, o.LESS_EQUAL: 1.0}.get(op, -1.0)


def find_discontinuities(graph: Graph, phase: Phase, outputs: list[int]) -> list[Discontinuity]:
    free = (graph.masks[phase.t0] | graph.masks[phase.duration]) & DECISION
    moving, discontinuities = DECISION | (-PHASE if free else 0), []
    for node in graph.below(outputs):
        op, a, b, spline = graph.entries[node]
        if not graph.masks[node] & moving:
            continue
        if op in (o.LESS, o.LESS_EQUAL, o.SIGN):
            discontinuities.append(Discontinuity(node, 0, graph.apply(o.SUB, a, b), np.inf))
        elif op == o.FLOOR:
            nearest = graph.apply(op, graph.apply(o.ADD, a, graph.constant(0.5)))
            discontinuities.append(Discontinuity(node, 0, graph.apply(o.SUB, a, nearest), 1.0))
        elif op == o.TABLE and spline.coefficients.shape[2:] == (1, 1):
            side = 0 if graph.masks[a] & moving else 1
            operand, edges = (a, b)[side], (spline.xs, spline.ys)[side]
            inner = edges[1:-1]
            cells = np.concatenate([edges[:1], (inner[1:] + inner[:-1]) / 2, edges[-1:]])
            table = Spline(spline.name, cells, np.arange(2.0), inner.reshape(-1, 1, 1, 1))
            offset = graph.apply(o.SUB, operand, graph.apply(op, operand, ZERO, table))
            discontinuities.append(
                Discontinuity(node, side, offset, float(np.diff(inner).min(initial=np.inf)))
            )
    return discontinuities


def can_stay(graph: Graph, operands: Iterable[int]) -> bool:
    """Whether one may stay constant, as max(x, 0) does. Its threshold then has no one place."""
    flat = (o.MAX, o.MIN, o.GATE, o.LESS, o.LESS_EQUAL, o.SIGN, o.FLOOR, o.TABLE)
    return any(
        graph.entries[n][0] in flat and graph.masks[n] & DECISION for n in graph.below(operands)
    )


def beside(graph: Graph, entry: tuple, side: int, shift: int) -> int:
    """The operation with one operand shifted."""
    op, *operands, payload = entry
    operands[side] = graph.apply(o.ADD, operands[side], shift)
    return graph.apply(op, operands[0], operands[1], payload)


def ramp(graph: Graph, entry: tuple, side: int, offset: int, width: int) -> int:
    """The discontinuity as a quintic of this half width; unchanged if that is zero."""
    apply, half, reach = graph.apply, graph.constant(0.5), graph.apply(o.ADD, width, width)
    below, above = (beside(graph, entry, side, shift) for shift in (apply(o.NEG, reach), reach))
    r = apply(o.SUB, apply(o.DIV, offset, width), graph.constant(centre(entry[0])))
    r = apply(o.MAX, apply(o.MIN, r, ONE), graph.constant(-1.0))
    even, square = ZERO, apply(o.MUL, r, r)
    for coefficient in (3 / 16, -10 / 16, 15 / 16):
        even = apply(o.ADD, apply(o.MUL, even, square), graph.constant(coefficient))
    share = apply(o.ADD, half, apply(o.MUL, r, even))
    rise = apply(o.GATE, apply(o.SUB, above, below), share)
    return apply(o.ADD, below, rise)
