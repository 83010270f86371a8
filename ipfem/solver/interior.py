"""The default inner minimiser: primal-dual Newton steps with a barrier and a line search.

The merit function is f - τ Σ w log(gap) - λᵀc + ‖c + ωλ‖²/(2μ).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compiled.threads import split
from ..status import Status
from . import vectors
from .barrier import barrier_weights
from .kkt import System
from .malm import Iterate, Minimiser
from .monitor import Monitor, Stop
from .vectors import sums

import os
KNOBS = {k: v for k, v in os.environ.items()}
def T(name, default): return float(KNOBS.get(name, default))

SUBPROBLEM_ACCURACY = T("KAPPA", 10.0)  # times τ
LAST_RHO = T("LAST_RHO", 1e-8)
FIRST_FLOOR = T("FLOOR", 1e-10)  # ρ is at least this times a row's stiffness
ARMIJO = 1e-4
CORRECTIONS = 2
SHORTEST_STEP = 1e-3
LAST_SHIFT = 1e14
NOISE = 1e-13  # of the merit function, relative to its terms
DIVERGED = 1e9  # in units of the scales


@dataclass(frozen=True)
class Goal:
    tau: float  # the last barrier weight
    tolerance: float  # on the optimality conditions, in L² norms
    rho: float = LAST_RHO
    consistent: bool = False  # whether c should vanish, so that a lasting residual is a failure


class _Trial(NamedTuple):
    step: np.ndarray
    x: np.ndarray
    y: np.ndarray
    f: float
    c: np.ndarray
    r: np.ndarray
    change: float  # of the merit function


class Interior(Minimiser):
    def __init__(
        self,
        system: System,
        point: Iterate,
        monitor: Monitor,
        rho: float,
        goal: Goal,
        damping: float = 0.0,
    ) -> None:
        super().__init__(system, point, monitor, rho)
        self.goal, self.floor = goal, FIRST_FLOOR * goal.rho / LAST_RHO
        self.damping = damping  # a shift that short steps have called for
        self.convexity = self.shift = 0.0  # the last shift that the inertia called for; the last
        weights = barrier_weights(self.program)
        self.bounds, self.bounded = (weights, point.gap, point.dual), bool(weights.any())
        self.pull, self.curvature = np.empty((2, len(point.x)))
        self.r, self.unit = np.empty(len(point.y)), self.program.unit * np.ones(len(point.y))
        self.forgotten, self.radius = 0, T("RADIUS", 1)
        self.lasting: list[float] = []
        self.jams = self.raises = self.crawls = 0
        self.tau = point.tau if not damping else min(point.tau, T("TAUS", 1e-2))
        self._set_mu()
        self.linearise()

    def minimise(self) -> None:
        before, idle = math.inf, 0
        while not (error := self._measure()) <= self._tolerance() * (T('STRICT', 1) if self.crawls >= T("CRAWLS", 1) and self.point.tau > self.goal.tau else 1):
            if not math.isfinite(error + self.f):
                raise Stop(Status.INVALID_NUMBER)
            if idle > 1 and error > before / 2:
                return  # the rounding floor
            self.monitor.check()
            idle, before = (0 if self._step(error) else idle + 1), error
            self.linearise()

    def finished(self) -> bool:
        return self.point.tau <= self.goal.tau and self.defect <= self.goal.tolerance

    def tighten(self) -> None:
        if self.goal.consistent:
            self._check_consistency()
        tau = self.tau
        lower = min(tau * T("CUT", 0.1), tau**T("POWER", 1.5)) if self.bounded else tau * T('UCUT', 1e-3)
        self.point.tau = min(tau, lower if lower > 3 * self.goal.tau else self.goal.tau)
        self.tau = self.point.tau
        if self.rho:
            self.rho = max(self.rho * min(0.1, (self.point.tau / tau)**T('RHOP', 1)), self.goal.rho)
        self._set_mu()
        self.crawls = 0

    def _set_mu(self) -> None:
        self.mu = self.program.omega + (self.program.rho(self.rho, self.floor) if self.rho else 0.0)
        self.least_shift = self.program.least_shift(self.mu)

    def _tolerance(self) -> float:
        last = self.tau <= self.goal.tau
        if self.point.tau > self.tau and self.bounded: return 0.0
        return max(self.goal.tolerance, 0.0 if last else T('KAPPA', 10) * self.tau)

    def _measure(self) -> float:
        """Set the right-hand sides, and return the error in the subproblem's conditions."""
        point, program = self.point, self.program
        rows = (self.c, point.y, self.lam, program.omega, self.mu, self.unit, self.r)
        self.merit, inner, outer, duals = sums(vectors.row_residuals, len(self.c), *rows)
        columns = (self.g, program.mass, *self.bounds, point.tau, self.pull, self.curvature)
        stationary, central = sums(vectors.bound_residuals, len(self.g), *columns)
        self.defect, self.duals = math.sqrt(outer), math.sqrt(duals)
        self.centrality = math.sqrt(central)
        relative = max(1.0, self.duals / 10)
        self.parts = (math.sqrt(stationary)/relative, math.sqrt(central), math.sqrt(inner))
        return math.sqrt((stationary + central) / relative**2 + inner)

    def _check_consistency(self) -> None:
        """Give up if the residual stays while the multipliers grow."""
        self.lasting.append(self.defect)
        if len(self.lasting) > 2 and self.defect > max(0.8 * self.lasting[-3], 1e-6) and self.duals > 1e4:
            raise Stop(Status.INFEASIBLE)

    def factor(self) -> None:
        """Factorise with the least shift, in multiples of the mass, that makes Ψ convex."""
        shift, growth = max(self.damping, self.least_shift), T('CUP', 8) if self.convexity else 30.0
        needed = False
        while not self.system.factor(self.curvature + shift * self.program.mass, self.mu):
            if self._forget():
                continue
            first = self.convexity / T('CDOWN', 4) if self.convexity else T("SHIFT0", 1e-6)
            shift, needed = max(shift * growth, first), True
            if shift > LAST_SHIFT:
                raise Stop(Status.INVALID_NUMBER)
        self.shift, self.convex = shift, not needed
        if needed:
            self.convexity = shift

    def _forget(self) -> bool:
        z = self.point.y - self.lam
        size, most = math.sqrt(z**2 @ self.unit), T("YCAP", 10) * (1 + math.sqrt(self.lam**2 @ self.unit))
        if size < 2 * most or self.forgotten > T("FORGETS", 1000):
            return False
        self.forgotten += 1
        self.point.y = self.lam + most / size * T("YKEEP", 1) * z
        self.linearise()
        self._measure()
        return True

    def _step(self, error: float) -> bool:
        """Take one step. Returns whether its decrease stood out from the rounding."""
        point = self.point
        accuracy = max(T("ACC", 1e-3) * min(error, 1.0) * max(1.0, self.duals / 10), 0.1 * self.goal.tolerance)
        while True:
            self.factor()
            dx, dy = self.system.solve(self.pull, self.r, accuracy)
            if self.system.error > 100 * accuracy and self._relax():
                continue
            slope = float(self.pull @ dx) + sums(vectors.row_slope, len(dy), self.r, dy, self.mu)[0]
            noise = NOISE * (1 + abs(self.f) + abs(self.merit) + self.duals)
            longest, dual_length = self._longest(dx)
            blocked = longest
            reach = math.sqrt((dx * dx) @ self.program.mass / self.program.weight.sum())
            longest = min(longest, self.radius / (reach + 1e-300))
            trial, length = self._search(dx, dy, longest, slope, noise, accuracy)
            if trial:
                break
            self.damping = max(100 * self.shift, 1e-4)
            if self.damping > LAST_SHIFT:
                raise Stop(Status.TOLERANCE_NOT_REACHED)
        if length < longest / 3:
            self.damping = max(T("DAMPUP", 4) * self.shift, T("DAMP1", 1e-4))
        elif length == longest:
            self.damping /= T("DAMPDOWN", 10)
        self.crawls = self.crawls + 1 if length < longest or self.shift * reach > T("HELD", 0.3) * error else 0
        self.radius = max(self.radius, 3 * length * reach)
        if T("FULLY", 0) and length < longest:
            trial = trial._replace(y=point.y + longest * dy)
        if self.bounded:
            move = (trial.step, dx, *self.bounds, point.tau, dual_length)
            split(vectors.move_bounds, len(dx), 6, *move)
        point.x, point.y, self.f, self.c = trial.x, trial.y, trial.f, trial.c
        self.monitor.record(
            self.f, residual=math.sqrt(self.c @ self.c), optimality=error, barrier=point.tau,
            rho=self.rho, shift=self.shift, step=length, 
            **(dict(longest=longest, dl=dual_length, slope=slope, lin=self.system.error, floor=self.floor, duals=self.duals, st=self.parts[0], ce=self.parts[1], r=self.parts[2]) if T("DEBUG",0) else {})
        )  # fmt: skip
        if self.bounded:
            self._lead(blocked, length)
        if self.crawls and self.crawls % T("RELAX", 1e9) == 0 and 0 < self.rho < T("RHOMAX", 1e-3) / 2 and self.defect < T("RDEF", 1e9):
            self.rho *= T("RELAXBY", 10)
            if T("RLAM", 0): self.lam[:] = point.y
            self._set_mu()
        if self.f < -DIVERGED:
            raise Stop(Status.UNBOUNDED)
        return -slope > noise or self.shift > 1

    def _lead(self, blocked: float, length: float) -> None:
        point, weights = self.point, self.bounds[0]
        self.jams = self.jams + 1 if blocked < T("JAM", 0.1) else 0
        if self.jams >= T("JAMS", 1000) and self.raises < T("RAISES", 10):
            self.jams, self.raises = 0, self.raises + 1
            point.tau *= T("RAISE", 10)
            np.maximum(point.dual, T("RENU", 1) * point.tau * weights / point.gap, out=point.dual)
        elif point.tau > self.tau:
            point.tau = max(self.tau, point.tau * max(T("SIG", 0.1), (1 - min(length, 1)) ** T("SIGP", 1)))

    def _relax(self) -> bool:
        """Raise ρ where refinement has stopped contracting. The updates of λ make up for it."""
        if not self.rho or self.floor > 1e3 * FIRST_FLOOR:
            return False
        self.floor *= 10
        self._set_mu()
        self._measure()
        return True

    def _longest(self, dx: np.ndarray) -> tuple[float, float]:
        """The primal and dual step lengths that stay a little inside the bounds."""
        if not self.bounded:
            return 1.0, 1.0
        shares = split(vectors.approach, len(dx), 6, dx, *self.bounds, self.point.tau)
        most = min(max(0.99, 1 - self.point.tau), 1 - 1e-6)
        primal, dual = map(max, zip(*shares, strict=True))
        return most / max(primal, most), most / max(dual, most)

    def _search(
        self, dx: np.ndarray, dy: np.ndarray, longest: float, slope: float, noise: float,
        accuracy: float,
    ) -> tuple[_Trial | None, float]:  # fmt: skip
        """Backtrack, bending each step back towards the curved valley of the penalty."""
        length = longest
        while length > SHORTEST_STEP * longest:
            wanted = ARMIJO * length * min(slope, 0.0) + noise
            trial = self._try(length * dx, self.point.y + length * dy)
            for _ in range(int(T('SOC', 2))):
                if trial.change <= wanted or not math.isfinite(trial.change):
                    break
                remainder = trial.r - (1 - length) * self.r
                bend, dual_bend = self.system.solve(np.zeros(len(dx)), remainder, 10 * accuracy)
                bend += trial.step
                share = self._longest(bend)[0]
                if share < 0.5:
                    break
                bent = self._try(share * bend, self.point.y + share * (trial.y + dual_bend - self.point.y))
                if not bent.change < trial.change:
                    break
                trial = bent
            if trial.change <= wanted and math.isfinite(trial.change):
                return trial, length
            length /= 2
        return None, 0.0

    def _try(self, step: np.ndarray, y: np.ndarray) -> _Trial:
        x, r = self.point.x + step, np.empty(len(y))
        f, c = self.program.values(x)
        rows = (c, y, self.lam, self.program.omega, self.mu, self.unit, r)
        change = f - self.f + sums(vectors.row_residuals, len(c), *rows)[0] - self.merit
        if self.bounded:
            barrier = sums(vectors.barrier_change, len(x), step, *self.bounds[:2])[0]
            change += self.point.tau * barrier
        return _Trial(step, x, y, f, c, r, change)
