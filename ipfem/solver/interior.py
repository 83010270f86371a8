"""The default inner minimiser: primal-dual Newton steps with a barrier and a line search."""

import math
from dataclasses import dataclass

import numpy as np

from ipfem.core.compiled.threads import split
from ipfem.core.deadline import Stop
from ipfem.core.status import Status

from . import vectors
from .kkt import System
from .linesearch import LineSearch
from .malm import Iterate
from .monitor import Monitor
from .multipliers import ORDINARY, newton_update, weights
from .shift import FALL, GROWTH, Shift
from .vectors import combined, dot, norm, sums

SUBPROBLEM_ACCURACY = 10.0  # times τ
LAST_RHO = 1e-8
FIRST_FLOOR = 1e-10  # at that ρ, its least value per unit of a row's stiffness
WEAKER, MOST_FLOOR = 30.0, 1e-9  # it grows by this factor against rounding, while it is no larger
WILD_DUALS = 10.0  # z this much larger than λ says more about the residual than about curvature
STALL = 8  # a subproblem also ends once so many steps gain less than its accuracy
JAM, MOST_JAMS = 6, 5  # so many steps that add up to less than a whole one are a jam
NOISE = 1e-13  # of the merit function, relative to its terms
CRAWL = 0.1  # a round of MALM that keeps this share of the residual calls for Newton's update
HASTENINGS, LENIENCE = 4, 30.0  # after so many, the rows may keep so many times their tolerance
DUAL_GROWTH = 100.0  # at most, in one such update
DIVERGED = 1e9  # in units of the scales


@dataclass(frozen=True)
class Goal:
    tau: float  # the last barrier weight
    tolerance: float  # on the optimality conditions, in L² norms
    rho: float = LAST_RHO
    consistent: bool = False  # whether c should vanish, so that a lasting residual is a failure
    flat: float = 1e-2  # a stall with a larger error is no flat objective: it is stuck on a kink


class Interior(LineSearch):
    def __init__(
        self, system: System, point: Iterate, monitor: Monitor, rho: float, goal: Goal,
        damping: float = 0.0,
    ) -> None:  # fmt: skip
        super().__init__(system, point, monitor, rho)
        self.goal, self.floor = goal, FIRST_FLOOR * goal.rho / LAST_RHO
        self.shift = Shift(system, damping)
        self.crawling = math.inf  # a residual above this shows that the last round gained little
        self.rounding = 0.0  # of the rows, where that ended the last round
        self.radius = 1.0  # the longest step so far, times three
        self.pull, self.curvature = np.empty(len(point.x)), np.empty(len(point.x))
        self.measures = self.program.measures
        self.infeasibilities: list[float] = []
        self.lengths: list[float] = []  # of the steps since the last jam
        self.concave = False  # whether a shift has been shown to be more than rounding
        self.jams = self.hastened = 0
        self.gains: list[float] = []  # of the merit function, in this subproblem
        self.slacks = self.measures.slacks
        self._set_mu()
        self.linearise()

    def linearise(self) -> None:
        """An inequality's multiplier is its slack's dual: its curvature needs the right sign."""
        if self.slacks and self.point.dual is not None:
            rows, places, slopes = self.slacks
            self.point.y[rows] = -self.point.dual[0, places] / slopes
        super().linearise()

    def minimise(self) -> None:
        before, idle, self.gains, self.rounding = math.inf, 0, [], 0.0
        while not (error := self._measure()) <= self._tolerance():
            if not math.isfinite(error + self.f):
                raise Stop(Status.INVALID_NUMBER)
            if idle > 1 and error > before / 2:
                self.rounding = math.sqrt(dot(self.r / self.unit, self.r))
                return
            gains = self.gains[-STALL:]
            stalled = len(gains) == STALL and sum(gains) < SUBPROBLEM_ACCURACY * self.point.tau
            if stalled and error < self.goal.flat:
                return
            self.monitor.check()
            held_back = error > before / 2 and self.lengths[-1:] == [1.0]
            idle, before = (0 if self._step(error, held_back) else idle + 1), error
            self.linearise()
            self._unjam()

    def finished(self) -> bool:
        allowed = max(self.goal.tolerance / self.strictness, 2 * self.rounding)
        allowed *= LENIENCE if self.hastened >= HASTENINGS else 1.0
        return self.point.tau <= self.goal.tau and self.infeasibility <= allowed

    def tighten(self) -> None:
        if self.goal.consistent:
            self._check_consistency()
        tau, rho = self.point.tau, self.rho
        lower = min(tau / 10, tau**1.5) if self.bounded else tau / 1e3
        self.point.tau = min(tau, lower if lower > 3 * self.goal.tau else self.goal.tau)
        if self.rho:
            self.rho = max(self.rho * min(0.1, self.point.tau / tau), self.goal.rho)
        self._set_mu()
        if (tau, rho) == (self.point.tau, self.rho) and self.infeasibility > self.crawling:
            self._hasten()
        self.crawling = CRAWL * self.infeasibility

    def on_saddle(self) -> bool:
        self.shift.damping = 0.0
        self._factor()
        return self.shift.on_saddle

    def _hasten(self) -> None:
        """Newton's update of λ. It knows no bounds, so it goes only as far as they let its step."""
        self._measure()
        self._factor()
        most = DUAL_GROWTH * (1 + self.duals)
        update = newton_update(self.system, self.pull, self.r, self.unit, most)
        if self.bounded:
            r = self.r - (self.mu - self.program.omega) * update
            update *= self._longest(self.system.solve(self.pull, r, self.goal.tolerance)[0])[0]
        self.lam += update
        self.hastened += 1

    def _set_mu(self) -> None:
        self.mu, self.shift.least = self.measures.mu(self.program, self.rho, self.floor)

    def _tolerance(self) -> float:
        if self.shift.on_saddle:
            return 0.0
        last = self.point.tau <= self.goal.tau
        return max(self.goal.tolerance, 0.0 if last else SUBPROBLEM_ACCURACY * self.point.tau)

    def _measure(self) -> float:
        """Set the right-hand sides, and return the error in the subproblem's conditions."""
        point, program = self.point, self.program
        rows = (self.c, point.y, self.lam, program.omega, self.mu, self.unit, self.r)
        columns = (self.g, program.mass, *self.bounds, point.tau, self.pull, self.curvature)
        self.merit, inner, outer, duals, stationary, central = sums(
            vectors.residuals, len(self.c) + len(self.g), *rows, *columns
        )
        self.infeasibility, self.duals = math.sqrt(outer), math.sqrt(duals)
        self.relative, self.strictness = max(1.0, self.duals / ORDINARY), 1.0
        if self.point.tau <= self.goal.tau:
            omega = self.measures.least_omega
            self.relative, self.strictness = weights(self.duals, omega, self.goal.tolerance)
        return math.sqrt((stationary + central) / self.relative**2 + inner * self.strictness**2)

    def _check_consistency(self) -> None:
        """Give up if the residual stays while the multipliers grow."""
        self.infeasibilities.append(self.infeasibility)
        lasting = len(self.infeasibilities) > 2 and self.infeasibility > max(
            0.8 * self.infeasibilities[-3], 1e-6
        )
        if lasting and self.duals > 1e4:
            raise Stop(Status.INFEASIBLE)

    def _unjam(self) -> None:
        """A small τ far from the minimiser lets one bound after another block the steps."""
        jammed = len(self.lengths) >= JAM and sum(self.lengths[-JAM:]) < 1
        if jammed and self.bounded and self.jams < MOST_JAMS:
            self.point.tau = max(self.point.tau, min(30 * self.point.tau, 0.1))
            self.lengths, self.jams = [], self.jams + 1

    def _factor(self) -> None:
        self.shift.factor(self.curvature, self.mu, self.duals, self._forget)
        while self.shift.concave and self._was_rounding():
            self.shift.factor(self.curvature, self.mu, self.duals, self._forget)

    def _was_rounding(self) -> bool:
        """A weaker penalty can only be less convex. If it needs less shift, the factors' rounding
        was taken for concavity, and ρ stays higher. Returns whether the factors were spoilt."""
        program, shift = self.program, self.shift
        if self.concave or not 0 < self.rho <= self.goal.rho or self.floor > MOST_FLOOR:
            return False
        floor = WEAKER * max(self.floor, self.rho / program.stiffness.max(initial=1.0))
        less = combined(1.0, self.curvature, shift.value / GROWTH, program.mass)
        if self.system.factor(less, program.omega + program.rho(self.rho, floor)):
            self.floor, shift.convexity = floor, shift.value / WEAKER
            self._set_mu()
            self._measure()
        else:
            self.concave, shift.convexity = True, FALL * shift.value  # so that it is found at once
        return True

    def _forget(self) -> bool:
        """Far from feasibility z is c/μ, and a smaller one gives a more useful Hessian."""
        z = combined(1.0, self.point.y, -1.0, self.lam)
        if self.slacks:
            z[self.slacks.rows] = 0.0
        size, most = (math.sqrt(dot(v * self.unit, v)) for v in (z, self.lam))
        most = WILD_DUALS * (1 + most)
        if not size > 2 * most:
            return False
        self.point.y = self.lam + most / size * z
        self.linearise()
        self._measure()
        return True

    def _step(self, error: float, held_back: bool) -> bool:
        """Take one step. Returns whether its decrease stood out from the rounding.

        The least shift steadies flat directions, so it stays until it has `held_back` a whole step.
        """
        point, program = self.point, self.program
        accuracy = max(1e-3 * min(error, 1.0) * self.relative, 0.1 * self.goal.tolerance)
        while True:
            self._factor()
            surplus = self.shift.surplus if held_back else 0.0
            dx, dy = self.system.solve(self.pull, self.r, accuracy, surplus)
            if self.system.error > 100 * accuracy and self._relax():
                continue
            rows = (self.r, dy, self.mu)
            slope, reach = sums(
                vectors.slope, len(dx) + len(dy), dx, self.pull, program.mass, *rows
            )
            noise = NOISE * (1 + abs(self.f) + abs(self.merit) + self.duals)
            longest, dual_length = self._longest(dx)
            reach = math.sqrt(reach / self.measures.extent)
            whole = min(1.0, self.radius / (reach + 1e-300))
            longest = min(longest, whole)
            trial, length = self._clipped(dx, dy, whole, longest, slope)
            if not trial:
                trial, length = self._search(dx, dy, longest, slope, noise, accuracy)
            if trial:
                break
            self.shift.after_failure(self.duals)
        self.shift.after_step(length, longest)
        self.lengths.append(length)
        self.gains.append(abs(trial.change))
        self.radius = max(self.radius, 3 * length * reach)
        if self.bounded:
            move = (trial.step, dx, *self.bounds, point.tau, max(length, dual_length))
            split(vectors.move_bounds, len(dx), 6, *move)
        point.x, point.y, self.f, self.c = trial.x, trial.y, trial.f, trial.c
        self.monitor.record(
            self.f, residual=norm(self.c), optimality=error, barrier=point.tau,
            rho=self.rho, shift=self.shift.value, step=length,
        )  # fmt: skip
        if self.f < -DIVERGED:
            raise Stop(Status.UNBOUNDED)
        return -slope > noise or (self.shift.value > 1 and error > self.goal.tolerance)

    def _relax(self) -> bool:
        """Raise ρ where refinement has stopped contracting. The updates of λ make up for it."""
        if not self.rho or self.floor > 1e3 * FIRST_FLOOR:
            return False
        self.floor *= 10
        self._set_mu()
        self._measure()
        return True
