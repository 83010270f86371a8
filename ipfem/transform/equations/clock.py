"""The map from the coordinate s in [0, 1] to time."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Clock:
    """Time is piecewise linear in the mesh's coordinate, through (knots, t0 + elapsed).

    There is one piece, unless a free horizon must stretch around fixed sample times.
    """

    knots: np.ndarray
    t0: float
    elapsed: np.ndarray
    lags: tuple[float, ...] = ()  # the lengths of the phase's delays

    def times(self, positions: np.ndarray) -> np.ndarray:
        return self.t0 + np.interp(positions, self.knots, self.elapsed)

    def positions(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times - self.t0, self.elapsed, self.knots)

    def stretch(self, edges: np.ndarray) -> np.ndarray:
        """dt/ds between each two of these positions."""
        piece = self.knots.searchsorted((edges[:-1] + edges[1:]) / 2) - 1
        return ((self.elapsed[1:] - self.elapsed[:-1]) / (self.knots[1:] - self.knots[:-1]))[piece]
