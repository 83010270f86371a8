"""Where an expression is NaN, as a condition: what `np.fmax` and `np.fmin` choose by.

A solve takes NaN for a limit, and is blind to a jump that no comparison shows. So an operand that
may leave a function's domain gets a comparison. It gets none if its bounds keep it inside, or if
the other operand has taken over before the edge. Nor does one that only other values of the
parameters could make NaN: that is no jump, and a comparison would hide the kink from the lowering.
"""

import math
from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ipfem.symbolic import operations as o
from ipfem.symbolic.conditions import both, either, is_condition, negation
from ipfem.symbolic.elementwise import maximum
from ipfem.symbolic.graph import ONE, ZERO
from ipfem.symbolic.operands import shaped
from ipfem.symbolic.ranges import WHOLE, Range, range_of
from ipfem.symbolic.source import warn

from .form import DECISION, PARAMETER

if TYPE_CHECKING:
    from .calculus import ModelGraph

P = ParamSpec("P")
T = TypeVar("T", int, np.ndarray)

POLES = (o.LOG, o.LOG1P, o.ATANH)  # infinite at the edge of their domain
INSIDE, TINY = 1e-15, 1e-100  # how far inside they are evaluated instead: of ±1, and of 0

# Each node that holds an operand at the edge of a domain, with its value there. None if there is
# another reason for NaN too.
Edges = frozenset[tuple[int, int]] | None


class Reading(NamedTuple):
    defined: int  # a condition
    # Equal to the node where that is defined, and a number elsewhere: a ramp reads both branches.
    continued: int
    values: Range
    box: str = ""  # the name of a black box within it, whose domain is not known
    edges: Edges = frozenset()


_KNOWN: "WeakKeyDictionary[ModelGraph, dict[int, Reading]]" = WeakKeyDictionary()


def skipping_nan(g: "ModelGraph", extreme: Callable[..., int], a: int, b: int) -> int:
    plain = extreme(g, a, b)
    if (node := _guarded(g, extreme, a, b)) > plain:
        g.plain[node] = plain
    return node


def mirrored(method: Callable[P, T]) -> Callable[P, T]:
    """Keeps `ModelGraph.plain` complete, for a method that rebuilds its `node` or `nodes`."""
    place = [name.rstrip("s") for name in signature(method).parameters].index("node")

    @wraps(method)
    def both_ways(*given: P.args, **keywords: P.kwargs) -> T:
        others: Any = list(given)
        g, own = others[0], others[place]
        if not g.plain or g.plain.keys().isdisjoint(g.below(nodes := np.ravel(own).tolist())):
            return method(*given, **keywords)
        while not g.plain.keys().isdisjoint(g.below(nodes)):  # guards may lie within guards
            nodes = g.substitute(nodes, g.plain)
        others[place] = nodes[0] if isinstance(own, int) else shaped(nodes, own.shape)
        plain, result = method(*others, **keywords), method(*given, **keywords)
        pairs = zip(np.ravel(result).tolist(), np.ravel(plain).tolist(), strict=True)
        g.plain |= {node: other for node, other in pairs if node > other}
        return result

    return both_ways


def _guarded(g: "ModelGraph", extreme: Callable[..., int], a: int, b: int) -> int:
    first, second = _reading(g, a), _reading(g, b)
    if box := first.box or second.box:
        warn(
            f"fmax and fmin cannot skip a NaN of the black box {box}: the solve stays where it is "
            "defined. Let the box return a number there, or write np.maximum or np.minimum."
        )
    defined = both(g, first.defined, second.defined)
    if g.masks[defined] == PARAMETER and g.default(defined):
        node = extreme(g, a, b)
        return node if node in (a, b) else g.apply(g.entries[node][0], a, b, o.SKIPPING)
    node = extreme(g, first.continued, second.continued)
    sides = [(first, second), (second, first)]
    if all(own.defined == ONE or _yields(g, extreme, own, other) for own, other in sides):
        return node
    if g.masks[defined] & DECISION:
        unsafe = g.describe(a if g.masks[first.defined] & DECISION else b)
        warn(
            f"where `{unsafe}` is NaN, fmax and fmin jump to their other operand, and a solve may "
            "go there. To keep it out, declare bounds, or write np.maximum or np.minimum."
        )
    if second.defined != ONE:
        node = g.where(second.defined, node, first.continued)
    return node if first.defined == ONE else g.where(first.defined, node, b)


def _yields(g: "ModelGraph", extreme: Callable[..., int], own: Reading, other: Reading) -> bool:
    """Whether the other operand is chosen at every edge of this one's domain, and so beyond it."""
    if own.edges is None or other.defined != ONE:
        return False
    ends = (
        _reading(g, g.substitute([own.continued], dict([edge]))[0]).values for edge in own.edges
    )
    if extreme is maximum:
        return all(most <= other.values[0] for _, most in ends)
    return all(least >= other.values[1] for least, _ in ends)


def _reading(g: "ModelGraph", top: int) -> Reading:
    known, stack = _KNOWN.setdefault(g, {ZERO: Reading(ONE, ZERO, (0.0, 0.0))}), [top]
    while stack:
        if stack[-1] in known:
            stack.pop()
        elif missing := [node for node in g.entries[stack[-1]][1:3] if node not in known]:
            stack += missing
        else:
            known[stack[-1]] = _read(g, stack[-1], known)
    return known[top]


def _read(g: "ModelGraph", node: int, known: dict[int, Reading]) -> Reading:
    op, a, b, payload = g.entries[node]
    if op == o.SYMBOL:
        return Reading(ONE, node, g.bounds.get(node, WHOLE))
    if op == o.CONSTANT:
        nan = math.isnan(payload)
        return (
            Reading(ZERO, ZERO, (0.0, 0.0), edges=None)
            if nan
            else Reading(ONE, node, (payload, payload))
        )
    if op in (o.LESS, o.LESS_EQUAL):  # false beside a NaN
        return Reading(ONE, node, (0.0, 1.0))
    if op in (o.PACK, o.CALL, o.THROUGH):
        return Reading(ONE, node, WHOLE, payload.box.name if op == o.CALL else known[a].box)
    first, second = known[a], known[b]
    if payload == o.SKIPPING:
        defined, ends = either(g, first.defined, second.defined), (*first.values, *second.values)
        whole = g.apply(o.GATE, defined, node)
        return Reading(defined, whole, (min(ends), max(ends)), first.box or second.box, None)
    defined, operand = both(g, first.defined, second.defined), first.continued
    edges = None if first.edges is None or second.edges is None else first.edges | second.edges
    if op == o.GATE and defined != ONE:
        for gate, other in ((a, second), (b, first)):
            if is_condition(g, gate):
                defined = either(g, negation(g, gate), other.defined)
    if op in o.DOMAINS:
        inside, operand, own = _kept_inside(g, op, first, b)
        defined = both(g, defined, inside)
        edges = None if edges is None or own is None else edges | own
    continued = g.apply(op, operand, second.continued, payload)
    values = range_of(op, first.values, second.values, a == b)
    if g.masks[node] == PARAMETER and (defined != ONE or op == o.DIV):  # this test sees 0 / 0 too
        defined = g.apply(o.LESS_EQUAL, node, node)
        continued, edges = g.apply(o.GATE, defined, node), None
    return Reading(defined, continued, values, first.box or second.box, edges)


def _kept_inside(
    g: "ModelGraph", op: int, operand: Reading, exponent: int
) -> tuple[int, int, Edges]:
    """Whether the operand is in the domain, the nearest value that is, and the edges."""
    (low, high), (least, most) = o.DOMAINS[op], operand.values
    given = kept = operand.continued
    inside, edges, margin = ONE, set(), (INSIDE if low else TINY) * (op in POLES)
    if not (least >= low or (low == 0 and _is_positive_as_declared(g, given))):
        inside, edge = g.apply(o.LESS_EQUAL, g.constant(low), given), g.constant(low + margin)
        edges.add((kept := g.apply(o.MAX, kept, edge), edge))
    if not most <= high:
        inside = both(g, inside, g.apply(o.LESS_EQUAL, given, g.constant(high)))
        edge = g.constant(high - margin)
        edges.add((kept := g.apply(o.MIN, kept, edge), edge))
    if op == o.POW and inside != ONE and g.masks[exponent] <= PARAMETER:
        whole = g.apply(o.LESS_EQUAL, exponent, g.apply(o.FLOOR, exponent))
        if whole != ZERO:
            return either(g, whole, inside), g.where(whole, given, kept), None
    return inside, kept, frozenset(edges)


def _is_positive_as_declared(g: "ModelGraph", node: int) -> bool:
    """For a product such as 2 g h with h >= 0. The parameters in it must then keep their sign: with
    the other one, its root would be NaN everywhere."""
    if g.masks[node] <= PARAMETER:
        return False
    setting, rest, stack = ONE, (1.0, 1.0), [node]
    while stack:
        op, a, b, _ = g.entries[factor := stack.pop()]
        if g.masks[factor] <= PARAMETER:
            setting = g.apply(o.MUL, setting, factor)
        elif op in (o.MUL, o.DIV) and a != b:
            stack += a, b
        else:
            rest = range_of(o.MUL, rest, _reading(g, factor).values, False)
    sign = g.default(setting) if g.masks[setting] else 0.0
    if holds := (sign > 0 and rest[0] >= 0) or (sign < 0 and rest[1] <= 0):
        g.signed[setting] = node
    return holds
