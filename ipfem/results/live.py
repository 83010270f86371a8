"""What a solution can still work out while its model is at hand."""

from functools import partial

import numpy as np

from ..adapt.assessment import Assessment
from ..adapt.loop import Result
from ..solver.monitor import Monitor
from . import diagnosis, extract
from .duals import duals
from .record import Evidence, Primal, Record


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
            for p, (phase, clock) in enumerate(
                zip(self.fields.phases, self.fields.clocks, strict=True)
            )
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
