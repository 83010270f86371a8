"""One solve on one set of meshes, from a cold or a warm start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fem import scaling, start
from ..fem.fields import Fields
from ..fem.instance import Instance
from ..fem.mesh import Mesh
from ..fem.transcription import Penalty, Transcription
from ..options import Options
from ..solver.barrier import barrier_weights, inside
from ..solver.interior import Goal, Interior, T
from ..solver.kkt import System, system_for
from ..solver.malm import Iterate, Minimiser, malm
from ..solver.monitor import Monitor
from ..solver.trust_region import TrustRegion
from ..status import Status
from .transfer import transfer

TWO_WEIGHTS = Penalty(low=T("LOW", 1e-8), high=T("HIGH", 1e-1))
RESCALE = 4.0  # new scales are worked out when a variable's size has changed by this factor
SHRINK = 1e-3  # a variable that is nearly zero throughout does not take its size from that
KEPT_ROWS = 1 << 17  # a program up to this size is kept for the next solve of its model


@dataclass(frozen=True)
class Approach:
    """How a solve sets out."""

    tau: float = T("TAU0", 1e-2)
    rho: float = T("RHO0", 1e-4)
    damping: float = T("DAMP0", 1e-2)
    steps: int = int(T("STEPS", 200))  # before it is given up
    trusted: bool = True


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    fields: Fields
    f: float  # the minimised objective at the iterate, in the user's units
    correction: float  # -λᵀc over the rows of small weight, which removes their bias from f
    c: np.ndarray
    floor: float  # the least ρ per unit of stiffness that the linear algebra allowed
    linear_solver: str
    rescaled: bool

    @property
    def objective(self) -> float:
        corrected = self.status == Status.SOLVED and not self.fields.penalty.physical
        return self.f + self.correction * corrected


class Stages:
    def __init__(self, instance: Instance, options: Options, monitor: Monitor) -> None:
        self.instance, self.options, self.monitor = instance, options, monitor
        self.penalty = TWO_WEIGHTS if options.method != "alm" else replace(TWO_WEIGHTS, low=0.0)
        if options.weight is not None:
            self.penalty = Penalty(options.weight, options.weight, physical=True)
        self.count = 0
        # Taken out of the cache while in use, so that concurrent solves never share buffers.
        self._key = ("system", instance.equations.physical, options.linear_solver)
        self._system: System | None = instance.form.cache.pop(self._key, None)

    def close(self) -> None:
        if self._system and len(self._system.program.omega) <= KEPT_ROWS:
            self.instance.form.cache[self._key] = self._system

    def _program(self, meshes: Sequence[Mesh], unknowns: np.ndarray) -> Transcription:
        """A program on the meshes, built only if the last one does not serve."""
        clocks = [self.instance.clock(e, unknowns) for e in self.instance.equations.phases]
        kept = self._system.program if self._system else None
        if isinstance(kept, Transcription) and all(map(Mesh.same_as, meshes, kept.meshes)):
            if not any(e.phase.points for e in self.instance.equations.phases) or kept.instance is self.instance:
                kept.clocks = clocks
                return kept
        self._system = kept = None
        return Transcription(self.instance, meshes, clocks)

    def cold(
        self, meshes: Sequence[Mesh], guesses: start.Guesses, approach: Approach, goal: Goal, seed: int = 0
    ) -> Outcome:
        program = self._program(meshes, start.guessed_unknowns(self.instance, guesses))
        program.bind(self.instance, program.clocks, self.instance.unit_scales(), self.penalty)
        if self.options.classic:
            x = start.guessed(program, guesses, plain=True)
        else:
            x = start.scaled_start(program, guesses, seed)
        y = np.zeros(program.row_count)
        if self.options.classic and not self.instance.bounded:
            program.mass = np.ones(len(x))
            return self._run(program, Iterate(x, y), approach, None)
        outcome = self._run(program, inside(program, x, y, approach.tau), approach, goal)
        while outcome.rescaled:
            approach = replace(approach, steps=self.monitor.give_up_at - self.monitor.steps)
            if outcome.status == Status.SOLVED:
                x, y, dual = transfer(outcome.fields, program)
                point = inside(program, x, y, max(goal.tau, 1e-4), dual)
                outcome = self._run(program, point, replace(approach, rho=1e-6, damping=0.0), goal)
            else:
                x = outcome.fields.point.x
                start.settle(program, x)
                outcome = self._run(program, inside(program, x, 0 * y, approach.tau), approach, goal)
        return outcome

    def warm(self, meshes: Sequence[Mesh], old: Fields, approach: Approach, goal: Goal) -> Outcome:
        program = self._program(meshes, old.unknowns)
        program.bind(self.instance, program.clocks, old.scales, self.penalty)
        if all(map(Mesh.same_as, meshes, old.meshes)) and old.point.dual is not None:
            x, y, dual = old.point.x, old.point.y.copy(), old.point.dual
        else:
            approach = replace(approach, trusted=bool(T('TRUST', 0)))
            x, y, dual = transfer(old, program)
            seen, sizes = scaling.observed(program, x), old.scales.variables
            seen = np.where(seen > SHRINK * sizes, seen, sizes)
            if (np.abs(np.log(seen / sizes)) > np.log(RESCALE)).any() or T("ALWAYS", 0):
                start.rescale(program, np.clip(x, program.lower, program.upper), seen)
                x, y, dual = transfer(old, program)
        return self._run(program, inside(program, x, y, approach.tau, dual), approach, goal, False)

    def _rescaled(self, program: Transcription, x: np.ndarray, paused: bool) -> bool:
        old = program.scales
        seen = scaling.observed(program, x)
        sizes = np.maximum(seen, old.variables) if paused else np.where(seen > SHRINK * old.variables, seen, old.variables)
        change = np.append(sizes / old.variables, scaling.objective_size(program, x, sizes) / old.objective)
        if not np.abs(np.log(change)).max() > np.log(T("OFF", 10) if paused else T("OFF2", 30)):
            return False
        start.rescale(program, x, sizes)
        return True

    def _run(self, program: Transcription, point: Iterate, approach: Approach, goal: Goal | None, watch: bool = True) -> Outcome:
        watch = watch and not self.options.classic
        options, monitor, size = self.options, self.monitor, program.scales.objective
        if not self._system:
            self._system = system_for(program, options.linear_solver)
        system, qpm = self._system, options.method == "qpm"
        system.pin()
        self.count += 1
        monitor.labels = {"mesh": self.count, "elements": sum(map(len, program.meshes))}
        monitor.unit, monitor.give_up_at = size * (self.instance.form.sense or 1), monitor.steps + approach.steps
        inner: Minimiser
        if goal is None:
            inner = TrustRegion(system, point, monitor, qpm)
        else:
            goal = replace(goal, consistent=not self.penalty.physical)
            inner = Interior(system, point, monitor, 0.0 if qpm else approach.rho, goal, approach.damping)
        if not approach.trusted:
            inner.lam[:] = 0.0
        stop, rescaled = monitor.give_up_at, False
        while True:
            monitor.give_up_at = min(stop, monitor.steps + T("LEG", 15)) if watch else stop
            status = malm(inner)
            paused = status == Status.ITERATION_LIMIT and monitor.give_up_at <= monitor.steps < min(stop, monitor.max_steps)
            fields = Fields(program, point)
            if watch and (paused or status == Status.SOLVED):
                rescaled = self._rescaled(program, point.x, paused)
            if rescaled or not paused:
                break
            if isinstance(inner, Interior):
                inner.linearise()
        monitor.give_up_at = stop
        correction = -size * float(np.dot(point.y * program.tight, inner.c))
        floor = getattr(inner, "floor", 0.0)
        return Outcome(status, fields, size * inner.f, correction, inner.c, floor, system.name, rescaled)
