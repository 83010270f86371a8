"""The inner minimiser of the classic preset: Algorithm 2 of Neuenhofen and Kerrigan."""

import math

import numpy as np

from ipfem.core.deadline import Stop
from ipfem.core.status import Status

from . import vectors
from .kkt import System
from .kkt.system import NO_ROWS
from .malm import Iterate, Minimiser
from .monitor import Monitor
from .vectors import combined, largest

TOLERANCE, FIRST_RHO, RHO_CUT, FIRST_SHIFT = 1e-8, 0.1, 0.1, 1e-10  # the paper's constants
LAST_SHIFT = 1e30
STEP_ACCURACY = 1e-6
UNBOUNDED_BELOW = -1e30
EPSILON = float(np.finfo(float).eps)


class TrustRegion(Minimiser):
    """Newton steps on Ψ, with the Hessian shifted by σI until Ψ falls."""

    def __init__(self, system: System, point: Iterate, monitor: Monitor, qpm: bool) -> None:
        super().__init__(system, point, monitor, 0.0 if qpm else FIRST_RHO)
        self.mu = self.program.omega + self.rho
        self.stiffest, self.least_omega = (
            largest(self.program.stiffness),
            self.program.omega.min(initial=1.0),
        )
        # With ω = 0 the rounding floor rises without bound as ρ falls, so it proves nothing.
        self.has_floor = self.least_omega > 0

    def minimise(self) -> None:
        self.psi, _ = self._psi(self.f, self.c)
        self.linearise()
        size = largest(self.g)
        while not size <= TOLERANCE:
            if not math.isfinite(size + self.psi):
                raise Stop(Status.INVALID_NUMBER)
            self.monitor.check()
            resolved = self._step(size)
            self.linearise()
            size, before = largest(self.g), size
            if self.has_floor and size > before / 2 and (not resolved or size < self._floor()):
                return

    def finished(self) -> bool:
        residual = self.program.omega * self.lam
        residual += self.c
        return largest(residual) <= TOLERANCE

    def tighten(self) -> None:
        self.rho *= RHO_CUT
        np.add(self.program.omega, self.rho, out=self.mu)

    def _floor(self) -> float:
        """The gradient that the rounding of x alone leaves: on fine meshes, over the tolerance."""
        return 2 * EPSILON * self.stiffest / (self.least_omega + self.rho) * largest(self.point.x)

    def _psi(self, f: float, c: np.ndarray) -> tuple[float, float]:
        """Ψ and ‖c‖. Sets y to the multipliers that go with this c."""
        rows = (c, self.lam, self.program.omega, self.mu, self.point.y)
        penalty, squares = vectors.sums(vectors.eliminate_duals, len(c), *rows)
        return f + penalty, math.sqrt(squares)

    def _step(self, size: float) -> bool:
        """Take one step. Returns whether its decrease stood out from the rounding of Ψ."""
        x, shift = self.point.x, FIRST_SHIFT
        noise = EPSILON * (4 + math.sqrt(len(x))) * (abs(self.psi) + abs(self.f))
        accuracy = max(STEP_ACCURACY * vectors.dual_norm(self.g, self.program.mass), TOLERANCE / 10)
        while shift < LAST_SHIFT:
            if self.system.factor(np.full(len(x), shift), self.mu, definite=False):
                trial = combined(1.0, x, 1.0, self.system.solve(self.g, NO_ROWS, accuracy)[0])
                f, c = self.program.values(trial)
                psi, residual = self._psi(f, c)
                if psi <= self.psi + noise and math.isfinite(psi):
                    break
            shift *= 10
        else:
            self._psi(self.f, self.c)
            raise Stop(Status.TOLERANCE_NOT_REACHED)
        resolved = psi < self.psi - noise or shift > FIRST_SHIFT
        self.point.x, self.f, self.c, self.psi = trial, f, c, psi
        self.monitor.record(
            f, residual=residual, optimality=size, barrier=0.0, rho=self.rho, shift=shift, step=1.0
        )
        if psi < UNBOUNDED_BELOW:
            raise Stop(Status.UNBOUNDED)
        return resolved
