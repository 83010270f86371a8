"""The one kernel that evaluates every model: each instruction runs over a block of points."""

# ruff: noqa: E701
import math

import numpy as np

from ipfem.core.compiled.arrays import Floats, UInts2
from ipfem.core.compiled.jit import kernel
from ipfem.core.compiled.lanes import LANES, gated, load, splat, store

from . import operations as o


def _cell(splines: np.ndarray, first: int, count: int, x: float) -> int:
    low, high = 0, count - 1
    while low < high:
        middle = (low + high + 1) // 2
        if splines[first + middle] <= x:
            low = middle
        else:
            high = middle - 1
    return low


def _spline(splines: np.ndarray, at: int, x: float, y: float) -> float:
    """Evaluate the `Spline.packed` that starts at `at`, by Horner's rule."""
    nx, ny = int(splines[at]), int(splines[at + 1])
    kx, ky = int(splines[at + 2]), int(splines[at + 3])
    xs, ys = at + 4, at + 5 + nx
    i, j = _cell(splines, xs, nx, x), _cell(splines, ys, ny, y)
    first = ys + ny + 1 + (i * ny + j) * kx * ky
    total = 0.0
    for k in range(kx - 1, -1, -1):
        row = 0.0
        for l in range(ky - 1, -1, -1):
            row = row * (y - splines[ys + j]) + splines[first + k * ky + l]
        total = total * (x - splines[xs + i]) + row
    return total


def _count(a: float, b: float) -> float:
    ratio, rest = a / b, abs(np.fmod(2 * a, b))
    if 2 * ratio == np.floor(2 * ratio) and rest > 0 and abs(ratio) < 0.1 / o.NUDGE:
        return ratio * (1 + (o.NUDGE if 2 * rest < abs(b) else -o.NUDGE))
    return ratio


# fmt: off
def _scalar(op: int, x: float, y: float) -> float:
    if op == o.SIN: return math.sin(x)
    if op == o.COS: return math.cos(x)
    if op == o.EXP: return math.exp(x)
    if op == o.SQRT or op == o.NORM: return math.sqrt(x)
    if op == o.LOG: return math.log(x)
    if op == o.POW: return x**y
    if op == o.ATAN2: return math.atan2(x, y)
    if op == o.MAX: return x if x > y or x != x else y
    if op == o.MIN: return x if x < y or x != x else y
    if op == o.LESS: return 1.0 if x < y else 0.0
    if op == o.LESS_EQUAL: return 1.0 if x <= y else 0.0
    if op == o.CBRT: return math.copysign(abs(x) ** (1 / 3), x)
    if op == o.EXPM1: return math.expm1(x)
    if op == o.LOG1P: return math.log1p(x)
    if op == o.ERF: return math.erf(x)
    if op == o.TAN: return math.tan(x)
    if op == o.ASIN: return math.asin(x)
    if op == o.ACOS: return math.acos(x)
    if op == o.ATAN: return math.atan(x)
    if op == o.SINH: return math.sinh(x)
    if op == o.COSH: return math.cosh(x)
    if op == o.TANH: return math.tanh(x)
    if op == o.ASINH: return math.asinh(x)
    if op == o.ACOSH: return math.acosh(x)
    if op == o.ATANH: return math.atanh(x)
    if op == o.SECH_SQUARED: return 1 / math.cosh(x) ** 2
    if op == o.ONE_PLUS_TANH: return 2 / (1 + math.exp(-2 * x))
    if op == o.ONE_MINUS_TANH: return 2 / (1 + math.exp(2 * x))
    if op == o.ONE_PLUS_ERF: return math.erfc(-x)
    if op == o.ONE_MINUS_ERF: return math.erfc(x)
    if op == o.COUNT: return _count(x, y)
    if op == o.FMAX: return x if x > y or y != y else y
    if op == o.FMIN: return x if x < y or y != y else y
    if op == o.ABS: return abs(x)
    if op == o.SIGN: return 1.0 if x > 0 else -1.0 if x < 0 else x
    return np.floor(x)
# fmt: on


@kernel
def run(
    code: UInts2, start: int, stop: int, splines: Floats, registers: Floats, width: int
) -> None:
    """Run rows of (operation, result, operand, operand, spline) on registers of `width` slots."""
    r = registers
    for line in range(start, stop):
        op, out = code[line, 0], code[line, 1] * width
        a, b = code[line, 2] * width, code[line, 3] * width
        if op == o.GATE:
            for q in range(width):
                store(r, out + q, gated(load(r, a + q), load(r, b + q)))
        elif op == o.ADD:
            for q in range(width):
                store(r, out + q, load(r, a + q) + load(r, b + q))
        elif op == o.MUL:
            for q in range(width):
                store(r, out + q, load(r, a + q) * load(r, b + q))
        elif op == o.SUB:
            for q in range(width):
                store(r, out + q, load(r, a + q) - load(r, b + q))
        elif op == o.DIV:
            for q in range(width):
                store(r, out + q, load(r, a + q) / load(r, b + q))
        elif op == o.NEG:
            for q in range(width):
                store(r, out + q, splat(0.0) - load(r, a + q))
        else:
            for k in range(width * LANES):
                x, y = r[a * LANES + k], r[b * LANES + k]
                if op == o.TABLE:
                    r[out * LANES + k] = _spline(splines, code[line, 4], x, y)
                else:
                    r[out * LANES + k] = _scalar(op, x, y)
