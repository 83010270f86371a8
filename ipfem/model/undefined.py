"""Where an expression is NaN, as a condition: what `np.fmax` and `np.fmin` choose by.

A solve takes NaN for a limit, and is blind to a jump that no comparison shows. So an operand that
may leave a function's domain gets a comparison. One whose bounds keep it inside gets none.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from ipfem.symbolic import operations as o
from ipfem.symbolic.conditions import both, either, is_condition, negation
from ipfem.symbolic.graph import ONE, ZERO
from ipfem.symbolic.ranges import WHOLE, Range, range_of
from ipfem.symbolic.source import warn

from .form import PARAMETER

if TYPE_CHECKING:
    from .calculus import ModelGraph

POLES = (o.LOG, o.LOG1P, o.ATANH)  # infinite at the edge of their domain
INSIDE = 1e-15  # where these are evaluated in place of the edge, unless that is zero


class Reading(NamedTuple):
    defined: int  # a condition
    # Equal to the node where that is defined, and a number elsewhere: a ramp reads both branches.
    continued: int
    values: Range
    box: str = ""  # the name of a black box within it, whose domain is not known


_KNOWN: "WeakKeyDictionary[ModelGraph, dict[int, Reading]]" = WeakKeyDictionary()


def skipping_nan(g: "ModelGraph", extreme: Callable[..., int], a: int, b: int) -> int:
    first, second = _reading(g, a), _reading(g, b)
    if box := first.box or second.box:
        warn(
            f"fmax and fmin cannot skip a NaN of the black box {box}: the solve stays where it is "
            "defined. Let the box return a number there, or write np.maximum or np.minimum."
        )
    node = extreme(g, first.continued, second.continued)
    if second.defined != ONE:
        node = g.where(second.defined, node, first.continued)
    return node if first.defined == ONE else g.where(first.defined, node, b)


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
        return Reading(ZERO, ZERO, (0.0, 0.0)) if nan else Reading(ONE, node, (payload, payload))
    if op in (o.LESS, o.LESS_EQUAL):  # false beside a NaN
        return Reading(ONE, node, (0.0, 1.0))
    if op in (o.PACK, o.CALL, o.THROUGH):
        return Reading(ONE, node, WHOLE, payload.box.name if op == o.CALL else known[a].box)
    first, second = known[a], known[b]
    defined, operand = both(g, first.defined, second.defined), first.continued
    if op == o.GATE and defined != ONE:
        for gate, other in ((a, second), (b, first)):
            if is_condition(g, gate):
                defined = either(g, negation(g, gate), other.defined)
    if op in o.DOMAINS:
        inside, operand = _kept_inside(g, op, first, b)
        defined = both(g, defined, inside)
    continued = g.apply(op, operand, second.continued, payload)
    values = range_of(op, first.values, second.values, a == b)
    if g.masks[node] == PARAMETER and (defined != ONE or op == o.DIV):  # this test sees 0 / 0 too
        defined = g.apply(o.LESS_EQUAL, node, node)
        continued = g.apply(o.GATE, defined, node)
    return Reading(defined, continued, values, first.box or second.box)


def _kept_inside(g: "ModelGraph", op: int, operand: Reading, exponent: int) -> tuple[int, int]:
    """Whether the operand is in the operation's domain, and the nearest value that is."""
    (low, high), (least, most) = o.DOMAINS[op], operand.values
    inside, kept = ONE, operand.continued
    margin = (INSIDE if low else 1e-100) * (op in POLES)
    if not least >= low:
        inside = g.apply(o.LESS_EQUAL, g.constant(low), operand.continued)
        kept = g.apply(o.MAX, kept, g.constant(low + margin))
    if not most <= high:
        inside = both(g, inside, g.apply(o.LESS_EQUAL, operand.continued, g.constant(high)))
        kept = g.apply(o.MIN, kept, g.constant(high - margin))
    if op == o.POW and inside != ONE and g.masks[exponent] <= PARAMETER:
        whole = g.apply(o.LESS_EQUAL, exponent, g.apply(o.FLOOR, exponent))
        return either(g, whole, inside), g.where(whole, operand.continued, kept)
    return inside, kept
