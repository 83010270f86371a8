"""NumPy's elementwise functions as operations on nodes, by their names."""

import math
from collections.abc import Callable

from . import operations as o
from .conditions import both, differ, either, negation
from .graph import ONE, ZERO, Graph
from .operands import Scope
from .operations import ADD, DIV, GATE, MUL, NEG, SUB

Rule = Callable[..., int]  # (graph, *operands) -> node


def plain(op: int) -> Rule:
    return lambda g, a, b=ZERO: g.apply(op, a, b)


def _times(factor: float, op: int | None = None) -> Rule:
    return lambda g, a: g.apply(MUL, g.constant(factor), a if op is None else g.apply(op, a))


def squared(g: Graph, node: int) -> list[int] | None:
    """The terms that are squared, if the node is a sum of squares."""
    found, stack, sums = [], [node], set()
    while stack:
        op, a, b, _ = g.entries[top := stack.pop()]
        if op == MUL and a == b:
            found.append(a)
        elif op == ADD and top not in sums:
            sums.add(top)
            stack += b, a
        else:
            return None
    return found


def root(g: Graph, a: int) -> int:
    """A norm is recognised however it is written, so that its derivatives are finite at zero."""
    terms = squared(g, a)
    if terms and len(terms) == 1:
        return g.apply(o.ABS, terms[0])
    return g.apply(o.NORM if terms else o.SQRT, a)


def power(g: Graph, a: int, b: int) -> int:
    exponent, (op, inner, _, _) = g.value(b), g.entries[a]
    if exponent == 0.5:
        return root(g, a)
    if exponent and exponent % 2 == 0 and op in (o.NORM, o.ABS):  # an even power has no kink
        return g.apply(o.POW, inner, b if op == o.ABS else g.constant(exponent / 2))
    return g.apply(o.POW, a, b)


def _extreme(op: int, neutral: float) -> Rule:
    def rule(g: Graph, a: int, b: int) -> int:
        if a == b or g.value(a) == neutral:
            return b
        return a if g.value(b) == neutral else g.apply(op, a, b)

    return rule


maximum, minimum = _extreme(o.MAX, -math.inf), _extreme(o.MIN, math.inf)


def _skipping_nan(extreme: Rule) -> Rule:
    def rule(g: Graph, a: int, b: int) -> int:
        for one, other in ((a, b), (b, a)):
            if math.isnan(g.value(one) or 0.0):
                return other
        # An infinite operand cannot stand in for NaN, as a model takes no such value.
        finite = not any(math.isinf(g.value(one) or 0.0) for one in (a, b))
        return (
            g.skipping_nan(extreme, a, b) if finite and isinstance(g, Scope) else extreme(g, a, b)
        )

    return rule


def _floor_divide(g: Graph, a: int, b: int) -> int:
    return g.apply(o.FLOOR, g.apply(DIV, a, b, o.COUNTING))


def rest(whole: Rule) -> Rule:
    """What is left of a after the multiple of b to which `whole` rounds their quotient."""
    return lambda g, a, b: g.apply(
        SUB, a, g.apply(MUL, b, whole(g, g.apply(DIV, a, b, o.COUNTING)))
    )


def _copy_sign(g: Graph, a: int, b: int) -> int:
    size = g.apply(o.ABS, a)
    return g.where(g.apply(o.LESS, b, ZERO), g.apply(NEG, size), size)


def _truncate(g: Graph, a: int) -> int:
    return g.apply(MUL, g.apply(o.SIGN, a), g.apply(o.FLOOR, g.apply(o.ABS, a)))


def _ceil(g: Graph, a: int) -> int:
    return g.apply(NEG, g.apply(o.FLOOR, g.apply(NEG, a)))


def _nearest(g: Graph, a: int) -> int:
    """Halves go to the even side: one staircase rises just after 1/2 + 2k, one at 3/2 + 2k."""
    half, quarter = _times(0.5)(g, a), g.constant(0.25)
    late, early = g.apply(SUB, half, quarter), g.apply(ADD, half, quarter)
    return g.apply(ADD, _ceil(g, late), g.apply(o.FLOOR, early))


def sinc(g: Graph, a: int) -> int:
    """Near zero by its series, since there the quotient's derivatives cancel to noise."""
    angle, series = _times(math.pi)(g, a), ZERO
    square = g.apply(MUL, angle, angle)
    for k in range(5, -1, -1):
        term = g.constant((-1) ** k / math.factorial(2 * k + 1))
        series = g.apply(ADD, g.apply(MUL, series, square), term)
    near = g.apply(o.LESS, square, g.constant(0.04))
    return g.where(near, series, g.apply(DIV, g.apply(o.SIN, angle), angle))


def _log_add_exp(g: Graph, a: int, b: int) -> int:
    """Without overflow. `where`, unlike MAX and ABS, keeps the derivatives exact at a == b."""
    second = g.apply(o.LESS, a, b)
    high, low = g.where(second, b, a), g.where(second, a, b)
    return g.apply(ADD, high, g.apply(o.LOG1P, g.apply(o.EXP, g.apply(SUB, low, high))))


def _from_one(g: Graph, op: int, inner: int, a: int) -> int:
    """1 + inner(a) or 1 - inner(a), in the shape that `Graph.tail` knows."""
    return g.folded_tail(g.apply(op, ONE, g.apply(inner, a)), o.TAIL_OF[op, inner], a)


_OPERATIONS = {
    "add": ADD, "subtract": SUB, "multiply": MUL, "divide": DIV, "negative": NEG,
    "arctan2": o.ATAN2, "cbrt": o.CBRT, "exp": o.EXP, "expm1": o.EXPM1, "log": o.LOG,
    "log1p": o.LOG1P, "erf": o.ERF, "sin": o.SIN, "cos": o.COS, "tan": o.TAN, "arcsin": o.ASIN,
    "arccos": o.ACOS, "arctan": o.ATAN, "sinh": o.SINH, "cosh": o.COSH, "tanh": o.TANH,
    "arcsinh": o.ASINH, "arccosh": o.ACOSH, "arctanh": o.ATANH, "absolute": o.ABS, "fabs": o.ABS,
    "sign": o.SIGN, "floor": o.FLOOR,
}  # fmt: skip

RULES: dict[str, Rule] = {
    **{name: plain(op) for name, op in _OPERATIONS.items()},
    **dict.fromkeys(("positive", "conjugate"), lambda g, a: a),
    **dict.fromkeys(("power", "float_power"), power),
    "maximum": maximum,
    "minimum": minimum,
    "fmax": _skipping_nan(maximum),
    "fmin": _skipping_nan(minimum),
    **dict.fromkeys(("deg2rad", "radians"), _times(math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), _times(180 / math.pi)),
    **dict.fromkeys(("logical_and", "bitwise_and"), both),
    **dict.fromkeys(("logical_or", "bitwise_or"), either),
    **dict.fromkeys(("logical_not", "invert"), negation),
    "logical_xor": lambda g, a, b: differ(g, negation(g, a), negation(g, b)),
    "sqrt": root,
    "square": lambda g, a: power(g, a, g.constant(2.0)),
    "reciprocal": lambda g, a: g.apply(DIV, ONE, a),
    "hypot": lambda g, a, b: root(g, g.apply(ADD, g.apply(MUL, a, a), g.apply(MUL, b, b))),
    "log2": _times(1 / math.log(2), o.LOG),
    "log10": _times(1 / math.log(10), o.LOG),
    "exp2": lambda g, a: g.apply(o.EXP, _times(math.log(2))(g, a)),
    "logaddexp": _log_add_exp,
    "erfc": lambda g, a: _from_one(g, SUB, o.ERF, a),
    "expit": lambda g, a: _times(0.5)(g, _from_one(g, ADD, o.TANH, _times(0.5)(g, a))),
    "log_expit": lambda g, a: g.apply(NEG, _log_add_exp(g, ZERO, g.apply(NEG, a))),
    "ndtr": lambda g, a: _times(0.5)(g, _from_one(g, ADD, o.ERF, _times(0.5**0.5)(g, a))),
    "logit": lambda g, a: g.apply(o.LOG, g.apply(DIV, a, g.apply(SUB, ONE, a))),
    "xlogy": lambda g, a, b: g.apply(GATE, a, g.apply(o.LOG, b)),
    "copysign": _copy_sign,
    "trunc": _truncate,
    "fmod": rest(_truncate),
    "ceil": _ceil,
    "rint": _nearest,
    "floor_divide": _floor_divide,
    "remainder": rest(plain(o.FLOOR)),
    "heaviside": lambda g, a, b: g.apply(
        ADD, g.apply(o.LESS, ZERO, a), g.apply(GATE, negation(g, a), b)
    ),
}
UNBOUNDED = ("maximum", "minimum", "fmax", "fmin")  # these may be given infinity

SIGNS = {
    "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=",
    "equal": "==", "not_equal": "!=",
}  # fmt: skip
