"""The kinks that delays carry along: forwards by the states, and backwards by the costates."""

from collections.abc import Sequence

import numpy as np

from .clock import Clock

GENERATIONS = 8  # each is usually a derivative smoother than the last, and degrees end about here
MOST_ECHOES = 100  # no further generation beyond so many; refinement finds what still matters
SAME_TIME = 1e-9  # of the horizon
SAME_EVENT = 1e-4  # the same where nodes move with events, which are only as exact as the solve


def echoes(
    clock: Clock, positions: Sequence[float] | np.ndarray, generations: int = GENERATIONS
) -> np.ndarray:
    """The positions inside the phase to which the delays carry kinks at these positions."""
    if not clock.lags:
        return np.zeros(0)
    start, end = clock.times(np.array([0.0, 1.0]))
    near = (SAME_EVENT if len(clock.knots) > 2 else SAME_TIME) * (end - start)
    shifts, new = np.outer([1, -1], clock.lags).ravel(), clock.times(np.asarray(positions, float))
    known, found = np.append(new, clock.times(clock.knots)), np.zeros(0)
    for generation in range(generations):
        new, known = np.sort(np.add.outer(new, shifts), axis=None), np.sort(known)
        fresh = known.searchsorted(new - near) == known.searchsorted(new + near)
        new = new[fresh & (new > start) & (new < end) & (np.diff(new, prepend=-np.inf) > near)]
        if generation and len(found) + len(new) > MOST_ECHOES:
            break
        known, found = np.append(known, new), np.append(found, new)
    return clock.positions(found)
