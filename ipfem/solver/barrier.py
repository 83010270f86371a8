"""Placing a start strictly inside its bounds."""

import math

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats2
from ipfem.core.compiled.jit import kernel
from ipfem.core.deadline import check_deadline

from .malm import Iterate
from .program import Program

COLD_PUSH = 1e-2  # of an unknown's scale, or of the width between its bounds
COLD_DUAL = 10.0  # scaled; large duals keep the first steps from running into the bounds
_NO_DUALS = np.zeros((0, 0))


def inside(
    program: Program, x: np.ndarray, y: np.ndarray, tau: float, dual: np.ndarray | None = None
) -> Iterate:
    """An iterate near x that is roughly centred for the barrier weight τ.

    With estimates of the bounds' duals, each gap need only be as wide as τ weight / dual. That
    keeps active bounds nearly active, so that a warm start stays warm.
    """
    check_deadline()
    weight, gap, central = np.empty(shape := (2, len(x))), np.empty(shape), np.empty(shape)
    point = Iterate(np.array(x, float), y, gap, central, tau, weight)
    known = program.lower, program.upper, program.measures.share, program.mass
    _centre(*known, _NO_DUALS if dual is None else dual, tau, point.x, weight, gap, central)
    return point


@kernel
def _centre(
    lower: Floats, upper: Floats, share: Floats, mass: Floats, given: Floats2, tau: float,
    x: Floats, weight: Floats2, gap: Floats2, dual: Floats2,
) -> None:  # fmt: skip
    """Move x, and set the entries of the finite bounds on unknowns that are not fixed."""
    for i in range(len(x)):
        bounded = math.isfinite(lower[i]) or math.isfinite(upper[i])
        scale = math.sqrt(share[i] / mass[i]) if bounded else 1.0
        room = min(scale, upper[i] - lower[i])
        for side in range(2):
            sign, bound, push = 1 - 2 * side, upper[i] if side else lower[i], 0.0
            weight[side, i], gap[side, i], dual[side, i] = 0.0, 1.0, 0.0
            if room > 0 and math.isfinite(bound):
                push = COLD_PUSH * room
                if len(given):
                    push = min(math.sqrt(tau), COLD_PUSH) * room
                    push = min(tau * share[i] / (given[side, i] + 1e-300), push)
                weight[side, i], gap[side, i] = share[i], push
            if sign * x[i] < sign * bound + push:
                x[i] = bound + sign * push
        for side in range(2):
            if weight[side, i] > 0:
                gap[side, i] = max(upper[i] - x[i] if side else x[i] - lower[i], gap[side, i])
                central = tau * share[i] / gap[side, i]
                if len(given):
                    dual[side, i] = min(max(given[side, i], central), 1e2 * central)
                else:
                    dual[side, i] = max(central, COLD_DUAL * share[i] / scale)
