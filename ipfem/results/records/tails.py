"""How a curve goes on past its last node, on an infinite horizon: exponentially, or not at all."""

from typing import NamedTuple

import numpy as np

SHARES = np.linspace(0.7, 1.0, 4)  # of the phase: where the trend is read
STEADY = 0.25  # by this share two readings of a rate may differ, or there is no trend
LINEAR = 1e-3  # a ratio of steps this close to one is one
VANISHING = 0.02  # of the last value: a smaller limit is zero, so that no sign changes


class Tail(NamedTuple):
    """In each further `spacing` of time, a curve moves by `ratio` times its `step` before."""

    last: np.ndarray
    step: np.ndarray
    ratio: np.ndarray
    spacing: float
    doubt: np.ndarray  # how far the limit may be from the true one

    @classmethod
    @np.errstate(all="ignore")
    def through(cls, samples: np.ndarray, length: float) -> "Tail":
        """From the values at `SHARES` of a phase of this length, by Aitken's extrapolation."""
        steps, last = np.diff(samples, axis=0), samples[-1]
        earlier, ratio = steps[1:] / steps[:-1]
        rate = abs(np.log(ratio))
        steady = abs(np.log(ratio / earlier)) <= STEADY * rate + LINEAR
        steady &= np.isfinite(rate)
        limit, other = (last + steps[-1] * q / (1 - q) for q in (ratio, earlier))
        settles = steady & (ratio < 1 - LINEAR)
        vanishes = settles & (abs(limit) < VANISHING * abs(last))
        doubt = np.where(steady, np.inf, np.ptp(samples, axis=0))
        drift = abs(limit - other) / (1 - ratio) ** 2  # under a power law, the limit keeps moving
        doubt = np.where(settles, drift + vanishes * abs(limit), doubt)
        ratio = np.where(vanishes, last / samples[-2], np.where(rate > LINEAR, ratio, 1.0))
        spacing = length * (SHARES[1] - SHARES[0])
        return cls(last, steady * steps[-1], np.where(steady, ratio, 0.5), spacing, doubt)

    @np.errstate(all="ignore")
    def values(self, times: np.ndarray) -> np.ndarray:
        q, count = self.ratio, self._counts(times)
        # As a limit and what is left of the way, which keeps the digits of a vanishing curve.
        way = self.step * q / (1 - q)
        limit = np.where(abs(self.last + way) < 1e-9 * abs(self.last), 0.0, self.last + way)
        return np.where(q == 1, self.last + self.step * count, limit - way * q**count)

    @np.errstate(all="ignore")
    def rates(self, times: np.ndarray) -> np.ndarray:
        q = self.ratio
        factor = np.where(q == 1, 1.0, q * np.log(q) / (q - 1))
        return self.step / self.spacing * factor * q ** self._counts(times)

    def _counts(self, times: np.ndarray) -> np.ndarray:
        return times.reshape(-1, *[1] * self.last.ndim) / self.spacing
