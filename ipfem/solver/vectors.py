"""The minimisers' work on whole vectors, fused into single passes.

Arrays of shape (2, n) hold the lower bounds' entries, then the upper ones'. Where there is no
bound, the weight and the dual are zero and the gap is one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats2, Ints
from ipfem.core.compiled.jit import kernel, reduction
from ipfem.core.compiled.threads import split

SHORT = 10_000
KEPT_GAP, KEPT_DUAL = 0.1, 0.01  # the shares that are left where a step is clipped
DUAL_SPREAD = 1e10  # a bound's dual stays within this factor of τ weight / gap


def sums(function: Callable[..., Any], count: int, *args: Any) -> Any:
    """Run a kernel over `count` entries, and add up the tuples that its ranges return."""
    if count < SHORT:
        return function(0, count, *args)
    parts = split(function, count, 3, *args)
    return parts[0] if len(parts) == 1 else tuple(map(sum, zip(*parts, strict=True)))


def dual_norm(g: np.ndarray, mass: np.ndarray) -> float:
    return math.sqrt(sums(_squares, len(g), g, mass)[0])


def norm(a: np.ndarray) -> float:
    return math.sqrt(sums(products, len(a), a, a)[0])


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """For long vectors BLAS would start threads of its own, which then spin on our cores."""
    return float(a.dot(b)) if len(a) < SHORT else sums(products, len(a), a, b)[0]


def combined(alpha: float, a: np.ndarray, beta: float, b: np.ndarray) -> np.ndarray:
    """αa + βb."""
    out = np.empty(len(a))
    if len(a) < SHORT:
        _combine(0, len(a), alpha, a, beta, b, out)
    else:
        split(_combine, len(a), 3, alpha, a, beta, b, out)
    return out


def largest(a: np.ndarray) -> float:
    """The largest magnitude, or NaN if an entry is not finite."""
    most = float(np.int64(max(split(_largest, len(a), 2, a.view(np.int64)))).view(float))
    return most if most < math.inf else math.nan


@reduction
def products(start: int, stop: int, a: Floats, b: Floats) -> tuple[float]:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += a[i] * b[i]
    return (total,)


@kernel
def _combine(
    start: int, stop: int, alpha: float, a: Floats, beta: float, b: Floats, out: Floats
) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = alpha * a[i] + beta * b[i]


@kernel
def _largest(start: int, stop: int, bits: Ints) -> int:
    """Without their signs, doubles are ordered as their bits are, and integers vectorise."""
    most = 0
    for i in range(np.uint64(start), np.uint64(stop)):
        most = max(most, bits[i] & (2**63 - 1))
    return most


@reduction
def step_sums(start: int, stop: int, dx: Floats, g: Floats, mass: Floats) -> tuple[float, float]:
    """gᵀdx, and the squared length of dx."""
    slope = length = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        slope += g[i] * dx[i]
        length += mass[i] * dx[i] * dx[i]
    return slope, length


@reduction
def _squares(start: int, stop: int, g: Floats, mass: Floats) -> tuple[float]:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += g[i] * g[i] / mass[i]
    return (total,)


@reduction
def eliminate_duals(
    start: int, stop: int, c: Floats, lam: Floats, omega: Floats, mu: Floats, y: Floats
) -> tuple[float, float]:
    """y = λ - (c + ωλ)/μ. Returns Ψ - f = -λᵀc + ‖c + ωλ‖²/(2μ), and ‖c‖²."""
    total = size = 0.0
    for j in range(np.uint64(start), np.uint64(stop)):
        shifted = c[j] + omega[j] * lam[j]
        z = -shifted / mu[j]
        y[j] = lam[j] + z
        total -= lam[j] * c[j] + 0.5 * shifted * z
        size += c[j] * c[j]
    return total, size


@reduction
def row_residuals(
    start: int, stop: int, c: Floats, y: Floats, lam: Floats, omega: Floats, mu: Floats,
    unit: Floats, r: Floats,
) -> tuple[float, float, float, float]:  # fmt: skip
    """r = c + ωλ + μ(y - λ). Returns Ψ - f and, in the rows' units, ‖r‖², ‖c + ωy‖² and ‖y‖²."""
    merit = inner = outer = size = 0.0
    for j in range(np.uint64(start), np.uint64(stop)):
        shifted = c[j] + omega[j] * lam[j]
        residual = shifted + mu[j] * (y[j] - lam[j])
        r[j] = residual
        merit += shifted * shifted / (2 * mu[j]) - lam[j] * c[j]
        inner += residual * residual / unit[j]
        outer += (c[j] + omega[j] * y[j]) ** 2 / unit[j]
        size += y[j] * y[j] * unit[j]
    return merit, inner, outer, size


@reduction
def row_slope(start: int, stop: int, r: Floats, dy: Floats, mu: Floats) -> tuple[float]:
    """What the rows add to gᵀdx in the merit's slope along a Newton step."""
    total = 0.0
    for j in range(np.uint64(start), np.uint64(stop)):
        total -= r[j] * (r[j] / mu[j] + dy[j])
    return (total,)


@reduction
def bound_residuals(
    start: int, stop: int, g: Floats, mass: Floats, weight: Floats2, gap: Floats2, dual: Floats2,
    tau: float, pull: Floats, curvature: Floats,
) -> tuple[float, float]:  # fmt: skip
    """The barrier problem's gradient `pull` and primal-dual `curvature`.

    Returns the squared norms of stationarity and of complementarity.
    """
    stationarity = centrality = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        low, high = 1 / gap[0, i], 1 / gap[1, i]
        pull[i] = g[i] - tau * (weight[0, i] * low - weight[1, i] * high)
        curvature[i] = dual[0, i] * low + dual[1, i] * high
        stationarity += (g[i] - dual[0, i] + dual[1, i]) ** 2 / mass[i]
        off = (dual[0, i] * gap[0, i] - tau * weight[0, i]) ** 2
        off += (dual[1, i] * gap[1, i] - tau * weight[1, i]) ** 2
        centrality += off / (weight[0, i] + weight[1, i] + 1e-300)
    return stationarity, centrality


@kernel
def approach(
    start: int, stop: int, dx: Floats, weight: Floats2, gap: Floats2, dual: Floats2, tau: float
) -> tuple[float, float]:
    """The largest shares of a gap and of a dual that the whole step would use up."""
    primal = of_dual = 0.0
    for side in range(2):
        for i in range(np.uint64(start), np.uint64(stop)):
            if weight[side, i] > 0:
                used = (2 * side - 1) * dx[i] / gap[side, i]
                central = tau * weight[side, i] / (gap[side, i] * dual[side, i])
                primal, of_dual = max(primal, used), max(of_dual, 1 - central - used)
    return primal, of_dual


@kernel
def clip(
    start: int, stop: int, length: float, dx: Floats, weight: Floats2, gap: Floats2, step: Floats
) -> None:
    """`length` of dx, with each entry stopped short of its bounds."""
    for i in range(np.uint64(start), np.uint64(stop)):
        low = (KEPT_GAP - 1) * gap[0, i] if weight[0, i] > 0 else -math.inf
        high = (1 - KEPT_GAP) * gap[1, i] if weight[1, i] > 0 else math.inf
        step[i] = min(max(length * dx[i], low), high)


@kernel
def barrier_change(
    start: int, stop: int, step: Floats, weight: Floats2, gap: Floats2
) -> tuple[float]:
    """The change in -Σ weight log(gap) under a step."""
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        low, high = weight[0, i], weight[1, i]
        if low + high > 0:  # an unknown's two weights are equal or zero, so one logarithm serves
            rise = 1 + step[i] / gap[0, i] if low > 0 else 1.0
            fall = 1 - step[i] / gap[1, i] if high > 0 else 1.0
            total -= max(low, high) * math.log(rise * fall)
    return (total,)


@kernel
def move_bounds(
    start: int, stop: int, step: Floats, dx: Floats, weight: Floats2, gap: Floats2, dual: Floats2,
    tau: float, length: float,
) -> None:  # fmt: skip
    """Move the gaps by `step`, and the duals by `length` of the Newton step that goes with dx."""
    for side in range(2):
        for i in range(np.uint64(start), np.uint64(stop)):
            if weight[side, i] > 0:
                sign, target, old = 1 - 2 * side, tau * weight[side, i], dual[side, i]
                new = old + length * ((target - old * sign * dx[i]) / gap[side, i] - old)
                new = max(new, KEPT_DUAL * old)
                gap[side, i] += sign * step[i]
                central = target / gap[side, i]
                dual[side, i] = min(max(new, central / DUAL_SPREAD), central * DUAL_SPREAD)


# These do the work of several of the above in one call. Their range counts the unknowns and the
# rows together, and stands for the same share of each.


def _share(start: int, stop: int, own: int, other: int) -> tuple[int, int]:
    whole = max(own + other, 1)
    return start * own // whole, stop * own // whole


@kernel
def residuals(
    start: int, stop: int, c: Floats, y: Floats, lam: Floats, omega: Floats, mu: Floats,
    unit: Floats, r: Floats, g: Floats, mass: Floats, weight: Floats2, gap: Floats2, dual: Floats2,
    tau: float, pull: Floats, curvature: Floats,
) -> tuple[float, ...]:  # fmt: skip
    """`row_residuals`, then `bound_residuals`."""
    first, last = _share(start, stop, len(c), len(g))
    rows = row_residuals(first, last, c, y, lam, omega, mu, unit, r)
    first, last = _share(start, stop, len(g), len(c))
    return rows + bound_residuals(first, last, g, mass, weight, gap, dual, tau, pull, curvature)


@kernel
def slope(
    start: int, stop: int, dx: Floats, g: Floats, mass: Floats, r: Floats, dy: Floats, mu: Floats
) -> tuple[float, float]:
    """The merit's slope along a Newton step, and the squared length of dx."""
    first, last = _share(start, stop, len(dx), len(dy))
    along, length = step_sums(first, last, dx, g, mass)
    first, last = _share(start, stop, len(dy), len(dx))
    return along + row_slope(first, last, r, dy, mu)[0], length


@kernel
def advance(
    start: int, stop: int, x: Floats, step: Floats, kept: float, y: Floats, length: float,
    dy: Floats, weight: Floats2, gap: Floats2, new_x: Floats, new_y: Floats,
) -> tuple[float]:  # fmt: skip
    """x + step and kept · y + length · dy. Returns the `barrier_change`."""
    first, last = _share(start, stop, len(y), len(x))
    _combine(first, last, kept, y, length, dy, new_y)
    first, last = _share(start, stop, len(x), len(y))
    _combine(first, last, 1.0, x, 1.0, step, new_x)
    return barrier_change(first, last, step, weight, gap)
