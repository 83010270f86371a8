"""One solve on one set of meshes, from a cold or a warm start."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ipfem.accuracy.adapt.angles import join_angles
from ipfem.accuracy.adapt.transfer import transfer
from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.fem.fields import Fields
from ipfem.fem.scales import unit_scales
from ipfem.fem.scaling.rescaling import difference, scales_at
from ipfem.fem.scaling.sizes import grown, sizes_at
from ipfem.fem.slacks import settle
from ipfem.fem.spaces.mesh import Mesh
from ipfem.fem.transcription import Transcription
from ipfem.solver.barrier import inside
from ipfem.solver.interior import DIVERGED, FIRST_FLOOR, Goal, Interior
from ipfem.solver.kkt import System, system_for
from ipfem.solver.malm import Iterate, Minimiser, malm
from ipfem.solver.monitor import Monitor
from ipfem.solver.multipliers import is_felt
from ipfem.solver.trust_region import TrustRegion
from ipfem.solver.vectors import dot, norm
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import PhaseEquations

from .plan import Approach, Plan
from .start.fits import first_iterate
from .start.guess import Guesses, guessed, guessed_unknowns

# New scales are worked out when a size is off by this factor: on a new mesh, under way, at the end.
OFF_WARM, OFF_PAUSED, OFF_SOLVED = 4.0, 10.0, 30.0
LEG = 15  # Newton steps between looks at the scales
NEAR = 1e-3  # with less scaled residual, an iterate's multipliers and barrier are worth keeping
GAINING = 4  # legs within which the residual of a promising start falls to a third
MOST_RESTARTS = 6  # of a converged solve in better scales
RUNAWAY = 1e14  # an objective this many times its first size, or one, seems unbounded
INCONSISTENT = 1e-4  # a scaled residual that the small weight cannot account for
FEASIBLE = 1e-6  # and one that buys no notable objective
STUCK = (Status.TOLERANCE_NOT_REACHED, Status.TIME_LIMIT)
KEPT_ROWS = 1 << 17  # a program up to this size is kept for the next solve of its model
RESCALED = Approach(tau=1e-4, rho=1e-6, damping=0.0)  # from a solution in other scales
# The more new parameters have changed the residual, the further from the bounds a warm start lies.
TAU_PER_CHANGE, MOST_WARM_TAU = 1e-3, 1e-4


class MeshSolver:
    """Keeps the last linear system, and no policy: all else is in the plan."""

    def __init__(self, instance: Instance, options: Options, monitor: Monitor) -> None:
        self.options, self.monitor, self._count, self._began = options, monitor, 0, 0
        # Taken out of the cache while in use, so that concurrent solves never share buffers.
        self._cache = instance.form.cache
        self._key = ("system", instance.equations.physical, options.linear_solver)
        self._system: System | None = self._cache.pop(self._key, None)
        self.last: Outcome | None = None  # what is returned if the time runs out between solves

    @property
    def system(self) -> System:
        """That of the last solve, linearised at its outcome."""
        assert self._system
        return self._system

    @property
    def program(self) -> Transcription:
        program = self.system.program
        assert isinstance(program, Transcription)
        return program

    @contextmanager
    def tolerating(self, tol: float) -> Iterator[None]:
        """For solves that only lead to others."""
        options, self.options = self.options, replace(self.options, tol=tol)
        try:
            yield
        finally:
            self.options = options

    def close(self) -> None:
        if self._system and len(self._system.program.omega) <= KEPT_ROWS:
            self._cache[self._key] = self._system

    def classic(self, plan: Plan, guesses: Guesses) -> Outcome:
        """No scaling and a zero start; without bounds, the paper's trust-region minimiser."""
        program, steps = self._unscaled(plan, guesses), plan.approach.steps
        x, y = guessed(program, guesses, plain=True), np.zeros(program.row_count)
        if plan.instance.bounded:
            return self._run(self._interior(plan, program, x, y), steps)
        program.mass = np.ones(len(x))
        qpm = self.options.method == "qpm"
        return self._run(TrustRegion(self._begin(program), Iterate(x, y), self.monitor, qpm), steps)

    def guess(self, plan: Plan, guesses: Guesses) -> Fields:
        """The iterate from which a cold solve would set out."""
        program = self._unscaled(plan, guesses)
        x = first_iterate(program, guesses)
        return Fields(program, Iterate(x, np.zeros(program.row_count)))

    def cold(self, plan: Plan, guesses: Guesses, seed: int = 0) -> Outcome:
        """From guesses. Their scales may be far off, so the solve pauses to look at them."""
        program = self._unscaled(plan, guesses)
        x, y = first_iterate(program, guesses, seed), np.zeros(program.row_count)
        return self._in_legs(plan, program, self._interior(plan, program, x, y))

    def _in_legs(self, plan: Plan, program: Transcription, inner: Interior) -> Outcome:
        monitor, restarts = self.monitor, 0
        began, approach = monitor.steps, plan.approach
        bottom = -RUNAWAY * max(max(abs(inner.f), 1.0) * program.scales.objective, 1.0)
        stop, best, residuals = began + approach.steps, None, []
        converged = None  # the last solution in other scales, in case the restart loses it
        while True:
            outcome = self._run(inner, min(LEG, stop - monitor.steps))
            x, y = inner.point.x, inner.point.y
            if outcome.f < bottom:
                return replace(outcome, status=Status.UNBOUNDED)
            if outcome.status == Status.SOLVED:
                restarts, converged = restarts + 1, _kept(outcome, program)
                if restarts > MOST_RESTARTS or not _rescaled(
                    program, x, y, sizes_at(program, inner.point), OFF_SOLVED
                ):
                    return outcome
                onward = replace(RESCALED, tau=max(plan.goal.tau, RESCALED.tau))
            else:
                near = outcome.infeasibility < NEAR
                residuals.append(outcome.infeasibility)
                gaining = residuals[-1] < max(residuals[-GAINING:]) / 3
                stop = max(stop, began + approach.steps + approach.further * (near or gaining))
                paused = monitor.give_up_at <= monitor.steps or inner.f < -DIVERGED
                paused &= monitor.steps < min(stop, monitor.max_steps)
                if outcome.status not in (Status.ITERATION_LIMIT, *STUCK):
                    return outcome
                best = _better(best, outcome, program)
                paused &= outcome.infeasibility <= approach.patience
                if outcome.status in STUCK or not paused:
                    best = best or (None if near else converged)
                    return replace(best or outcome, status=outcome.status, steps=outcome.steps)
                if not _rescaled(program, x, y, grown(program, x), OFF_PAUSED):
                    inner.linearise()
                    continue
                if not near:  # the multipliers are only the residual over its weight
                    settle(program, x)
                    inner = self._interior(plan, program, x, np.zeros(program.row_count))
                    continue
                onward = Approach(inner.point.tau, inner.rho, 0.0)
            point = transfer(outcome.fields, program)
            inner = self._interior(replace(plan, approach=onward), program, *point)

    def warm(self, plan: Plan, old: Fields) -> Outcome:
        program, approach = self._bound(plan, old), plan.approach
        same = all(map(Mesh.same_as, plan.meshes, old.meshes))
        if same and old.point.dual is not None and plan.penalty.depth == old.penalty.depth:
            point = Iterate(old.point.x, old.point.y.copy(), dual=old.point.dual)
            return self._from(plan, program, point, old.instance is not plan.instance)
        x, y, dual = transfer(old, program)
        held = np.clip(x, program.lower, program.upper)
        sizes = sizes_at(program, Iterate(held, y, dual=dual))
        steady = plan.penalty == old.penalty and not old.scales.profiles
        steady = steady and np.abs(np.log(sizes / old.scales.variables)).max() <= np.log(OFF_WARM)
        if not steady and _rescaled(program, held, y, sizes, OFF_WARM):
            x, y, dual = transfer(old, program)
        inner = self._interior(plan, program, x, y, dual)
        # The old mesh's multipliers shift the rows, which pays only if they are huge.
        inner.lam *= program.tight if is_felt(inner.mu - program.omega, inner.lam) else 0.0
        return self._run(inner, approach.steps)

    def restart(self, monitor: Monitor) -> None:
        """For another solve of the same model."""
        self.monitor, self._count, self.last = monitor, 0, None

    def onward(self, plan: Plan, old: Fields, point: Iterate) -> Outcome:
        """On the meshes and in the scales of `old`, but from a shifted point."""
        program = self._bound(plan, old)
        settle(program, point.x)
        join_angles(program, point.x)
        return self._from(plan, program, point, True)

    def misfit(self, plan: Plan, old: Fields, x: np.ndarray) -> float:
        """How far x is from meeting the plan's relations, in the scales of `old`."""
        program = self._bound(plan, old)
        self._begin(program)
        return _misfit(program, x)

    def in_own_scales(self, plan: Plan, outcome: Outcome) -> Outcome:
        """The last solution, solved again if its sizes are far from the scales."""
        program, point = self.program, outcome.fields.point
        if not _rescaled(program, point.x, point.y, sizes_at(program, point), OFF_SOLVED):
            return outcome
        plan = replace(plan, approach=replace(RESCALED, tau=max(plan.goal.tau, RESCALED.tau)))
        inner = self._interior(plan, program, *transfer(outcome.fields, program))
        return self._run(inner, plan.approach.steps)

    def resized(
        self, plan: Plan, outcome: Outcome, enlarged: Callable[[np.ndarray], np.ndarray],
        afresh: bool = False,
    ) -> Outcome | None:  # fmt: skip
        """On from an outcome in `enlarged` sizes, and if `afresh` without its multipliers. None if
        those sizes are nothing new."""
        old = outcome.fields.without_duals() if afresh else outcome.fields
        program, point = self._bound(plan, old), old.point
        if not _rescaled(program, point.x, point.y, enlarged(sizes_at(program, point)), OFF_WARM):
            self.resume(plan, outcome.fields)
            return None
        if not afresh:
            plan = replace(plan, approach=replace(RESCALED, tau=max(plan.goal.tau, RESCALED.tau)))
        return self._in_legs(plan, program, self._interior(plan, program, *transfer(old, program)))

    def resume(self, plan: Plan, old: Fields) -> None:
        """Make `system` that of an earlier iterate again."""
        program = self._bound(plan, old)
        self._begin(program)
        program.linearise(old.point.x, old.point.y)

    def _bound(self, plan: Plan, old: Fields) -> Transcription:
        program = self._program(plan, old.unknowns)
        program.bind(plan.instance, program.clocks, old.scales, plan.penalty)
        return program

    def _from(self, plan: Plan, program: Transcription, point: Iterate, changed: bool) -> Outcome:
        tau = min(TAU_PER_CHANGE * _misfit(program, point.x), MOST_WARM_TAU) if changed else 0.0
        inner = self._interior(plan, program, point.x, point.y, point.dual, tau)
        return self._run(inner, plan.approach.steps)

    def _program(self, plan: Plan, unknowns: np.ndarray) -> Transcription:
        """A program on the meshes, built only if the last one does not serve."""
        instance, self._began = plan.instance, self.monitor.steps
        phases = instance.equations.phases
        clocks = [instance.clock(e, unknowns) for e in phases]
        kept = self._system.program if self._system else None
        if (
            isinstance(kept, Transcription)
            and all(map(Mesh.same_as, plan.meshes, kept.meshes))
            and (kept.instance is instance or all(map(_keeps_points, phases, kept.clocks, clocks)))
        ):
            kept.clocks = clocks
            return kept
        self._system = kept = None
        return Transcription(instance, plan.meshes, clocks)

    def _unscaled(self, plan: Plan, guesses: Guesses) -> Transcription:
        program = self._program(plan, guessed_unknowns(plan.instance, guesses))
        program.bind(plan.instance, program.clocks, unit_scales(plan.instance), plan.penalty)
        return program

    def _begin(self, program: Transcription) -> System:
        self._system = self._system or system_for(program, self.options.linear_solver)
        self._system.note_fixed()
        self._count += 1
        self.monitor.labels = {"mesh": self._count, "elements": sum(map(len, program.meshes))}
        self.monitor.unit = program.scales.objective * (program.instance.form.sense or 1)
        return self._system

    def _interior(
        self, plan: Plan, program: Transcription, x: np.ndarray, y: np.ndarray,
        dual: np.ndarray | None = None, least_tau: float = 0.0,
    ) -> Interior:  # fmt: skip
        approach, penalty = plan.approach, plan.penalty
        point = inside(program, x, y, max(approach.tau, least_tau), dual)
        rho = 0.0 if self.options.method == "qpm" else approach.rho
        consistent = not (penalty.physical or approach.persistent)
        goal = Goal(plan.goal.tau, plan.goal.tolerance, penalty.rho, consistent)
        return Interior(self._begin(program), point, self.monitor, rho, goal, approach.damping)

    def _run(self, inner: Minimiser, steps: int) -> Outcome:
        self.monitor.give_up_at = self.monitor.steps + steps
        status, program = malm(inner), inner.program
        assert isinstance(program, Transcription)
        join_angles(program, inner.point.x)
        f = program.scales.objective * (inner.f - program.switch_cost(inner.point.x))
        floor, spent = getattr(inner, "floor", FIRST_FLOOR), self.monitor.steps - self._began
        if status == Status.UNBOUNDED and not self.options.classic:  # only in these sizes
            status = Status.ITERATION_LIMIT
        fields = Fields(program, inner.point)
        outcome = self.last = Outcome(status, fields, f, inner.c, floor, inner.system.name, spent)
        if status == Status.SOLVED and not program.penalty.physical:
            infeasibility = outcome.infeasibility
            # A coarse mesh leaves its residual mostly in the high modes.
            if infeasibility > INCONSISTENT and 2 * infeasibility**2 > dot(
                outcome.rows, outcome.rows
            ):
                return replace(outcome, status=Status.INFEASIBLE)
        return outcome


def _misfit(program: Transcription, x: np.ndarray) -> float:
    c = program.values(np.minimum(np.maximum(x, program.lower), program.upper))[1] * program.tight
    return norm(c) ** 2


def _keeps_points(equations: PhaseEquations, old: Clock, new: Clock) -> bool:
    """Whether values at fixed times stay on their nodes."""
    if old is new or not equations.phase.points:
        return True
    return old.t0 == new.t0 and np.array_equal(old.elapsed, new.elapsed)


def _better(best: Outcome | None, new: Outcome, program: Transcription) -> Outcome | None:
    """The feasible one of least objective."""
    if not new.infeasibility < FEASIBLE or (best and best.f < new.f):
        return best
    return _kept(new, program)


def _kept(outcome: Outcome, program: Transcription) -> Outcome:
    """Safe from the steps that follow."""
    fields = Fields(program, deepcopy(outcome.fields.point))
    return replace(outcome, fields=fields, c=outcome.c.copy())


def _rescaled(
    program: Transcription, x: np.ndarray, y: np.ndarray, sizes: np.ndarray, off: float
) -> bool:
    if needed := difference(program, new := scales_at(program, x, sizes, y)) > off:
        program.bind(program.instance, program.clocks, new, program.penalty)
    return needed
