"""The multiple of the mass that is added to the Hessian: for convexity, and to damp wild steps."""

from collections.abc import Callable

import numpy as np

from ipfem.core.deadline import Stop
from ipfem.core.status import Status

from .kkt import System
from .vectors import combined

FIRST_DAMPING = 1e-4
FALL, GROWTH = 4.0, 8.0  # a search for it starts so far below the last one, and rises so fast
LAST_SHIFT = 1e14  # per unit of the multipliers
SADDLE = 1e-2  # a point that needed this shift is no minimiser, however stationary


class Shift:
    def __init__(self, system: System, damping: float) -> None:
        self.system = system
        self.damping = damping  # what short steps have called for
        self.value = self.convexity = 0.0  # the last; the last that the inertia called for
        self.concave = False  # whether that was in the last step
        self.least = 0.0  # that the factors need

    @property
    def on_saddle(self) -> bool:
        return self.concave and self.value > SADDLE

    @property
    def surplus(self) -> float:
        """The part that only the factors need, and the step is better without."""
        return 0.0 if self.concave else self.value - self.damping

    def factor(
        self, curvature: np.ndarray, mu: np.ndarray, duals: float, mended: Callable[[], bool]
    ) -> None:
        """Factorise with about the least shift that makes the merit function's model convex.

        `mended` may change the Hessian instead, and says whether it did.
        """
        shift, growth = max(self.damping, self.least), GROWTH if self.convexity else 30.0
        self.concave = False
        while not self.system.factor(combined(1.0, curvature, shift, self.system.program.mass), mu):
            if mended():
                continue
            shift, self.concave = max(shift * growth, self.convexity / FALL or 1e-6), True
            if shift > LAST_SHIFT * (1 + duals):
                raise Stop(Status.INVALID_NUMBER)
        self.value = shift
        if self.concave:
            self.convexity = shift

    def after_failure(self, duals: float) -> None:
        """No step along the direction was any good."""
        self.damping = max(100 * self.value, FIRST_DAMPING)
        if self.damping > LAST_SHIFT * (1 + duals):
            raise Stop(Status.TOLERANCE_NOT_REACHED)

    def after_step(self, length: float, longest: float) -> None:
        if length < longest / 3:
            self.damping = max(4 * self.value, FIRST_DAMPING)
        elif length >= longest:
            self.damping /= 10
