"""The search along a Newton step, on the merit f - τ Σ w log(gap) - λᵀc + ‖c + ωλ‖²/(2μ)."""

import math
from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.threads import split

from . import vectors
from .kkt import System
from .malm import Iterate, Minimiser
from .monitor import Monitor
from .vectors import combined, sums

ARMIJO = 1e-4
CORRECTIONS = 4
SHORTEST_STEP = 1e-3
CLIPPED_GAIN = 0.5  # of what the first bound's step promises, a clipped one must gain


class Trial(NamedTuple):
    step: np.ndarray
    x: np.ndarray
    y: np.ndarray
    f: float
    c: np.ndarray
    r: np.ndarray
    change: float  # of the merit function


class LineSearch(Minimiser):
    """A minimiser that keeps its iterate strictly inside the bounds."""

    merit: float  # the rows' share of it, at `point`

    def __init__(self, system: System, point: Iterate, monitor: Monitor, rho: float) -> None:
        super().__init__(system, point, monitor, rho)
        self.bounds = (point.weight, point.gap, point.dual)
        self.bounded = bool(np.count_nonzero(point.weight))  # type: ignore[arg-type]
        self.r, self.unit = np.empty(len(point.y)), self.program.measures.unit

    def _longest(self, dx: np.ndarray) -> tuple[float, float]:
        """The primal and dual step lengths that stay a little inside the bounds."""
        if not self.bounded:
            return 1.0, 1.0
        shares = split(vectors.approach, len(dx), 6, dx, *self.bounds, self.point.tau)
        most = min(max(0.99, 1 - self.point.tau), 1 - 1e-6)
        primal, dual = shares[0] if len(shares) == 1 else map(max, zip(*shares, strict=True))
        return most / max(primal, most), most / max(dual, most)

    def _clipped(
        self, dx: np.ndarray, dy: np.ndarray, whole: float, longest: float, slope: float
    ) -> tuple[Trial | None, float]:
        """Go past the first bound that blocks, and hold back only the unknowns that meet theirs."""
        for length, share in (whole, 0.8), (math.sqrt(whole * longest), 0.25):
            if longest >= share * whole:
                break
            step = np.empty(len(dx))
            split(vectors.clip, len(dx), 6, length, dx, *self.bounds[:2], step)
            trial = self._try(step, length, dy)
            if -math.inf < trial.change < CLIPPED_GAIN * longest * min(slope, 0.0):
                return trial, length
        return None, 0.0

    def _search(
        self, dx: np.ndarray, dy: np.ndarray, longest: float, slope: float, noise: float,
        accuracy: float,
    ) -> tuple[Trial | None, float]:  # fmt: skip
        """Backtrack, bending each step back towards the curved valley of the penalty."""
        length, y = longest, self.point.y
        while length > SHORTEST_STEP * longest:
            wanted = ARMIJO * length * min(slope, 0.0) + noise
            trial = self._try(dx if length == 1 else length * dx, length, dy)
            for _ in range(CORRECTIONS):
                if trial.change <= wanted or not math.isfinite(trial.change):
                    break
                remainder = combined(1.0, trial.r, length - 1, self.r)
                bend, dual_bend = self.system.solve(np.zeros(len(dx)), remainder, 10 * accuracy)
                step, bent_y = (
                    combined(1.0, trial.step, 1.0, bend),
                    combined(1.0, trial.y, 1.0, dual_bend),
                )
                if (share := self._longest(step)[0]) < 0.5:
                    break
                if share < 1:
                    step, bent_y = share * step, combined(1 - share, y, share, bent_y)
                bent = self._try(step, 1.0, bent_y, True)
                if not bent.change < trial.change:
                    break
                trial = bent
            if trial.change <= wanted and math.isfinite(trial.change):
                return trial, length
            length /= 2
        return None, 0.0

    def _try(self, step: np.ndarray, length: float, dy: np.ndarray, whole: bool = False) -> Trial:
        """At x + step and y + length · dy; or, if that is the `whole` of it, at dy itself."""
        point, n, m = self.point, len(step), len(dy)
        x, y, r = np.empty(n), np.empty(m), np.empty(m)
        old = (point.x, step, 0.0 if whole else 1.0, point.y, length, dy)
        barrier = sums(vectors.advance, n + m, *old, point.weight, point.gap, x, y)[0]
        f, c = self.program.values(x)
        rows = (c, y, self.lam, self.program.omega, self.mu, self.unit, r)
        change = f - self.f + sums(vectors.row_residuals, m, *rows)[0] - self.merit
        return Trial(step, x, y, f, c, r, change + point.tau * barrier)
