"""Placing a start strictly inside its bounds."""

import numpy as np

from .malm import Iterate
from .program import Program

COLD_PUSH = 1e-2  # of an unknown's scale, or of the width between its bounds
COLD_DUAL = 10.0  # scaled; large duals keep the first steps from running into the bounds


def barrier_weights(program: Program) -> np.ndarray:
    """(2, n): the weight of each lower and upper bound; zero where there is none to keep."""
    free = program.weight * (program.lower < program.upper)
    return np.isfinite([program.lower, program.upper]) * free


def inside(
    program: Program, x: np.ndarray, y: np.ndarray, tau: float, dual: np.ndarray | None = None
) -> Iterate:
    """An iterate near x that is roughly centred for the barrier weight τ.

    With estimates of the bounds' duals, each gap need only be as wide as τ weight / dual. That
    keeps active bounds nearly active, so that a warm start stays warm.
    """
    lower, upper, weights = program.lower, program.upper, barrier_weights(program)
    bounded = weights > 0
    room = np.minimum(np.sqrt(program.weight / program.mass), upper - lower)
    if dual is None:
        push = COLD_PUSH * room * bounded
    else:
        push = np.minimum(tau * weights / (dual + 1e-300), min(np.sqrt(tau), COLD_PUSH) * room)
    x = np.minimum(np.maximum(x, lower + push[0]), upper - push[1])
    gap = np.where(bounded, np.maximum([x - lower, upper - x], push), 1.0)
    central = tau * weights / gap
    if dual is None:
        central = np.maximum(central, COLD_DUAL * weights / np.sqrt(program.weight / program.mass))
    else:
        central = np.minimum(np.maximum(dual, central), 1e2 * central)
    return Iterate(x, y, gap, central, tau)
