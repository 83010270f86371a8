"""What a solution can still work out while its model is at hand."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..adapt.assessment import Assessment
from ..adapt.loop import Result
from ..fem.fields import Fields
from ..fem.instance import Instance
from ..fem.transcription import Transcription
from ..solver.kkt import system_for
from ..solver.malm import Iterate
from ..solver.monitor import Monitor
from ..solver.vectors import dual_norm
from ..status import Status
from . import diagnosis, extract
from .duals import duals, rebuilt
from .record import Evidence, Primal, Record

DIFFERENCE = 6e-6  # relative step of a central difference: the cube root of the rounding
PROXIMAL_ROUNDS = 30


class Live:
    def __init__(self, result: Result, message: str, monitor: Monitor, seconds: float) -> None:
        outcome = result.outcome
        self.result, self.fields = result, outcome.fields
        instance = self.fields.instance
        self.form, self.parameters = instance.form, instance.parameters
        assessment = Assessment(result)
        phases = [
            Primal(
                phase.equations.phase.name,
                clock.times(phase.mesh.edges),
                phase.mesh.space.degree,
                *extract.trajectory(phase, p),
                partial(assessment.residuals, p),
                partial(assessment.switches, p),
            )
            for p, (phase, clock) in enumerate(zip(self.fields.phases, self.fields.clocks, strict=True))
        ]
        self.record = Record(
            name=self.form.name,
            status=result.status.value,
            message=message,
            objective=self.form.sense * outcome.objective,
            residual=extract.residual_norm(outcome),
            error_estimate=assessment.error,
            iterations=monitor.steps,
            seconds=seconds,
            linear_solver=outcome.linear_solver,
            history=monitor.history,
            phases=tuple(phases),
            unknowns=extract.unknowns(self.fields),
            parameters=extract.parameters(self.form, self.parameters),
        )

    def evidence(self) -> Evidence:
        with np.errstate(all="ignore"):
            return Evidence(*duals(self.fields), diagnosis.findings(self.fields))

    def sensitivity(self, symbol: int) -> Record:
        """Differentiate the optimality conditions, and solve with the last Newton matrix."""
        if self.result.status != Status.SOLVED:
            raise ValueError(f"sensitivities need a solved problem, and this is {self.result.status}")
        fields, point = self.fields, self.fields.point
        program = rebuilt(fields)
        delta = DIFFERENCE * (abs(self.parameters[symbol]) or 1.0)
        above, below = (self._conditions(program, symbol, change) for change in (delta, -delta))
        lagrangian, g, c, limits = ((a - b) / (2 * delta) for a, b in zip(above[1:], below[1:], strict=True))

        program.bind(fields.instance, fields.clocks, fields.scales, fields.penalty)
        program.linearise(point.x, point.y)
        system, curvature = system_for(program), np.zeros((2, len(g)))
        if point.dual is not None:
            curvature = point.dual / point.gap
            lagrangian += np.vdot(point.dual * [[1], [-1]], limits)
        g -= (curvature * limits).sum(0)
        g[system.fixed] = 0.0
        rho = program.rho(fields.penalty.rho, self.result.outcome.floor)
        system.factor(curvature.sum(0) + program.least_shift(rho) * program.mass, program.omega + rho, definite=False)
        dy = np.zeros(len(c))
        for _ in range(PROXIMAL_ROUNDS):  # MALM on a linear problem, which takes ρ out again
            before = dy
            dx, dy = system.solve(g, c - rho * dy, 1e-12 * dual_norm(g, program.mass))
            if np.linalg.norm(rho * (dy - before)) <= 1e-12 * dual_norm(dx * program.mass, program.mass):
                break
        dx[system.fixed] = limits[0, system.fixed]

        slopes, phases = Fields(program, Iterate(dx, dy)), []
        for p, (phase, primal) in enumerate(zip(slopes.phases, self.record.phases, strict=True)):
            later, sooner = (
                instance.clock(phase.equations, fields.unknowns + change * slopes.unknowns).times(phase.mesh.edges)
                for instance, change in ((above[0], delta), (below[0], -delta))
            )
            states, controls = extract.trajectory(phase, p, bounded=False)
            phases.append(replace(primal, edges=(later - sooner) / (2 * delta), states=states, controls=controls))
        return replace(
            self.record,
            objective=float(self.form.sense * fields.scales.objective * lagrangian),
            phases=tuple(phases),
            unknowns=extract.unknowns(slopes),
            parameters=extract.parameters(self.form, {s: float(s == symbol) for s in self.parameters}),
        )

    def _conditions(self, program: Transcription, symbol: int, change: float) -> tuple:
        """With one parameter changed: the instance, the Lagrangian, its gradient, c and the bounds."""
        fields, y = self.fields, self.fields.point.y
        instance = Instance(fields.instance.equations, self.parameters | {symbol: self.parameters[symbol] + change})
        clocks = [instance.clock(phase.equations, fields.unknowns) for phase in fields.phases]
        program.bind(instance, clocks, fields.scales, fields.penalty)
        x = np.where(program.lower == program.upper, program.lower, fields.point.x)
        f, c = program.values(x)
        limits = np.nan_to_num([program.lower, program.upper], posinf=0.0, neginf=0.0)
        return instance, f - y @ c, program.linearise(x, y), c, limits
