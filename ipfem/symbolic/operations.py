"""The operations of an expression graph, and what each means on NumPy arrays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

# Plain integers, so that numba freezes them into the kernels.
CONSTANT, SYMBOL = 0, 1
ADD, SUB, MUL, GATE, DIV, NEG = range(2, 8)
POW, ATAN2, MAX, MIN, LESS, LESS_EQUAL, TABLE = range(8, 15)
SQRT, NORM, CBRT, EXP, EXPM1, LOG, LOG1P, ERF = range(15, 23)
SIN, COS, TAN, ASIN, ACOS, ATAN = range(23, 29)
SINH, COSH, TANH, ASINH, ACOSH, ATANH = range(29, 35)
ABS, SIGN, FLOOR = range(35, 38)
# A black box has any number of inputs. PACK(earlier ones, next) lists them, and CALL(list) is a
# value with no slope. Around that, one THROUGH(value, input) per input adds the slope by it.
PACK, CALL, THROUGH = range(50, 53)


def gate(a: Any, b: Any) -> Any:
    """A product in which zero beats NaN and infinity, so that unused branches leak nothing."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


# NORM is the root of a sum of squares: SQRT, but with derivatives that are finite at zero.
FUNCTIONS: dict[int, Callable[..., Any]] = {
    ADD: np.add, SUB: np.subtract, MUL: np.multiply, GATE: gate, DIV: np.divide, NEG: np.negative,
    POW: np.power, ATAN2: np.arctan2, MAX: np.maximum, MIN: np.minimum,
    LESS: lambda a, b: np.less(a, b) * 1.0, LESS_EQUAL: lambda a, b: np.less_equal(a, b) * 1.0,
    SQRT: np.sqrt, NORM: np.sqrt, CBRT: np.cbrt, EXP: np.exp, EXPM1: np.expm1,
    LOG: np.log, LOG1P: np.log1p, ERF: np.vectorize(math.erf, otypes=[float]),
    SIN: np.sin, COS: np.cos, TAN: np.tan, ASIN: np.arcsin, ACOS: np.arccos, ATAN: np.arctan,
    SINH: np.sinh, COSH: np.cosh, TANH: np.tanh,
    ASINH: np.arcsinh, ACOSH: np.arccosh, ATANH: np.arctanh,
    ABS: np.abs, SIGN: np.sign, FLOOR: np.floor,
}  # fmt: skip

# The open interval in which an operand must lie for finite derivatives. Beyond it, values are NaN.
DOMAINS = {
    LOG: (0, np.inf), SQRT: (0, np.inf), POW: (0, np.inf), LOG1P: (-1, np.inf),
    ACOSH: (1, np.inf), ASIN: (-1, 1), ACOS: (-1, 1), ATANH: (-1, 1),
}  # fmt: skip

# Formulas that cancel in their tails, as expit, ndtr, erfc and the slope of tanh do. A graph holds
# the formula, whose derivatives are sound; only its value comes from one of these instructions.
ONE_PLUS_TANH, ONE_MINUS_TANH, ONE_PLUS_ERF, ONE_MINUS_ERF, SECH_SQUARED = range(100, 105)
TAIL_OF = {
    (ADD, TANH): ONE_PLUS_TANH, (SUB, TANH): ONE_MINUS_TANH,
    (ADD, ERF): ONE_PLUS_ERF, (SUB, ERF): ONE_MINUS_ERF,
}  # fmt: skip
_erfc = np.vectorize(math.erfc, otypes=[float])
TAILS: dict[int, Callable[[Any], Any]] = {
    ONE_PLUS_TANH: lambda x: 2 / (1 + np.exp(-2 * x)),
    ONE_MINUS_TANH: lambda x: 2 / (1 + np.exp(2 * x)),
    ONE_PLUS_ERF: lambda x: _erfc(-x),
    ONE_MINUS_ERF: _erfc,
    SECH_SQUARED: lambda x: 1 / np.cosh(x) ** 2,
}

# Payloads that give an operation another instruction. In all else it stays that operation.
# COUNTING: the quotient will be rounded. In floats 1 / 0.1 is 10, yet 0.1 goes into 1 nine times.
# SKIPPING: the maximum or minimum takes the other operand where one is NaN.
COUNTING, SKIPPING = "counting", "skipping"
COUNT, FMAX, FMIN = range(105, 108)
VARIANT_OF = {DIV: COUNT, MAX: FMAX, MIN: FMIN}
NUDGE = 2.0**-51


def count(a: Any, b: Any) -> Any:
    """a / b, moved off a whole or half number that only rounding has reached."""
    ratio, rest = np.divide(a, b), np.abs(np.fmod(2 * a, b))
    rounded = (2 * ratio == np.floor(2 * ratio)) & (rest > 0) & (np.abs(ratio) < 0.1 / NUDGE)
    return ratio * (1 + rounded * np.where(2 * rest < np.abs(b), NUDGE, -NUDGE))


VARIANTS: dict[int, Callable[..., Any]] = {COUNT: count, FMAX: np.fmax, FMIN: np.fmin}
