"""Which way the optimiser pushes each part of an expression that it pushes up or down."""

from collections.abc import Iterable, Mapping

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import PARAMETER
from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operations import ADD, DIV, MAX, MIN, MUL, NEG, SUB

# A sign or a direction: 1 (not negative; pushed down), -1, or 0 for unknown. It comes with the
# settings whose signs it takes for granted.
Claim = tuple[int, frozenset[int]]
DOWN: Claim = (1, frozenset())
UP: Claim = (-1, frozenset())
UNKNOWN: Claim = (0, frozenset())

_INCREASING = (ADD, MAX, MIN, o.SQRT, o.EXP, o.EXPM1, o.LOG, o.LOG1P, o.SINH, o.ASINH)
_SATURATING = (o.NORM, o.CBRT, o.TANH, o.ATAN, o.ERF)
_POSITIVE = (o.ABS, o.NORM, o.SQRT, o.EXP, o.COSH)


def _times(a: Claim, b: Claim) -> Claim:
    return (a[0] * b[0], a[1] | b[1]) if a[0] and b[0] else UNKNOWN


def _both(a: Claim, b: Claim) -> Claim:
    return (a[0], a[1] | b[1]) if a[0] == b[0] else UNKNOWN


def signs_of(graph: ModelGraph, nodes: list[int], known: Mapping[int, int]) -> dict[int, Claim]:
    """Signs that still hold when a kink is replaced by something on its costly side."""
    settings = graph.trace([n for n in nodes if graph.masks[n] <= PARAMETER], graph.defaults)
    signs: dict[int, Claim] = {}
    for node in nodes:
        op, a, b, _ = graph.entries[node]
        if node in settings:
            assumed = frozenset([node] if graph.masks[node] else [])
            signs[node] = (1 if settings[node] >= 0 else -1), assumed
        elif op in _POSITIVE or (op == MUL and a == b):
            signs[node] = DOWN
        elif op in (MUL, DIV, NEG):
            signs[node] = _times(signs[a], UP if op == NEG else signs[b])
        elif op in (ADD, SUB):
            signs[node] = _both(signs[a], _times(signs[b], DOWN if op == ADD else UP))
        elif op in (MAX, MIN, o.POW):
            sides = (signs[a],) if op == o.POW else (signs[a], signs[b])
            signs[node] = next((s for s in sides if s[0] == (-1 if op == MIN else 1)), UNKNOWN)
        else:
            signs[node] = known.get(node, 0), frozenset()
    return signs


def directions(
    graph: ModelGraph, outputs: Iterable[tuple[int, Claim]], known: Mapping[int, int],
    powers: bool = False,
) -> dict[int, Claim]:  # fmt: skip
    """For each node below the outputs, given theirs and the `known` signs of some symbols.

    With `powers`, also through squares, roots, norms and saturations, which kinks do not need.
    """
    found: dict[int, Claim] = {}

    def push(node: int, claim: Claim) -> None:
        found[node] = _both(found[node], claim) if node in found else claim

    for node, claim in outputs:
        push(node, claim)
    nodes = graph.below(found)
    signs = signs_of(graph, nodes, known)
    for node in reversed(nodes):
        op, a, b, _ = graph.entries[node]
        by_a = by_b = UNKNOWN
        if op in _INCREASING:
            by_a = by_b = DOWN
        elif op in (SUB, NEG):
            by_a, by_b = UP if op == NEG else DOWN, UP
        elif op == MUL and a != b:  # a square needs no help: its slope is zero at the kink
            by_a, by_b = signs[b], signs[a]
        elif op == DIV:
            by_a, by_b = signs[b], _times(_times(signs[a], UP), _times(signs[b], signs[b]))
        elif powers and op in (MUL, o.ABS):
            by_a = by_b = signs[a]
        elif powers and op in _SATURATING:
            by_a = DOWN
        elif powers and op == o.POW and signs[a][0] > 0 and graph.masks[b] <= PARAMETER:
            by_a = _times(signs[a], signs[b])
        if node != ZERO:
            push(a, _times(found[node], by_a))
            push(b, _times(found[node], by_b))
    return found
