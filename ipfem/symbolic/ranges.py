"""Interval arithmetic: limits on an operation's values, from those on its operands."""

import math

import numpy as np

from . import operations as o

Range = tuple[float, float]
WHOLE: Range = (-math.inf, math.inf)

_MONOTONE = (
    *(o.NEG, o.SQRT, o.CBRT, o.EXP, o.EXPM1, o.LOG, o.LOG1P, o.ERF, o.ASIN, o.ACOS, o.ATAN),
    *(o.SINH, o.TANH, o.ASINH, o.ACOSH, o.ATANH, o.SIGN, o.FLOOR),
)
_FIXED = {o.SIN: (-1.0, 1.0), o.COS: (-1.0, 1.0), o.COSH: (1.0, math.inf), o.ATAN2: (-4.0, 4.0)}


@np.errstate(all="ignore")
def range_of(op: int, a: Range, b: Range, same: bool) -> Range:
    """Of the values that are not NaN. `same` says that the two operands are one node."""
    a, b = (a[0] + 0.0, a[1]), (b[0] + 0.0, b[1])  # a range that starts at -0 has nothing negative
    op = o.SQRT if op == o.NORM else op
    if op == o.ABS or (op == o.MUL and same):
        a = b = max(a[0], -a[1], 0.0), max(-a[0], a[1])
        if op == o.ABS:
            return a
    if op in _MONOTONE:
        ends = o.FUNCTIONS[op](np.clip(a, *o.DOMAINS.get(op, WHOLE)))
    elif op in (o.ADD, o.SUB, o.MUL, o.GATE, o.MAX, o.MIN):
        ends = o.FUNCTIONS[o.GATE if op == o.MUL else op](np.array(a)[:, None], np.array(b))
    elif op == o.DIV and (b[0] >= 0 or b[1] < 0):
        ends = o.gate(np.array(a)[:, None], 1 / np.array(b))
    elif op == o.POW and a[0] >= 0:
        ends = np.array(a)[:, None] ** np.array(b)
    else:
        return _FIXED.get(op, WHOLE)
    ends = ends[~np.isnan(ends)]  # of two infinities, whose other pairings tell
    return (float(ends.min()), float(ends.max())) if len(ends) else WHOLE
