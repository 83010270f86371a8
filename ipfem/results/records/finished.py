"""A finished solve as a record, with what can still be worked out while its model is at hand."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.status import Status
from ipfem.course.plan import Result
from ipfem.fem.fields import Fields
from ipfem.fem.transcription import Transcription
from ipfem.model.form import Form
from ipfem.solver.monitor import Monitor
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for
from ipfem.transform.equations.polylines import as_stated
from ipfem.transform.nonsmooth.stages import is_staged

from . import diagnosis, extract
from .assessment import Assessment
from .duals import duals
from .record import Evidence, Primal, Record


class FinishedSolve:
    feedback: Callable[[Any], np.ndarray] | None = None  # where this solve alone cannot give it

    def __init__(
        self, form: Form, result: Result, message: str, monitor: Monitor, seconds: float
    ) -> None:
        """The form is the one stated, which the solve may have rewritten and added unknowns to."""
        outcome, assessment = result.outcome, Assessment(result)
        self.result, self.fields = result, outcome.fields
        self.form, self.parameters = form, self.fields.instance.parameters
        self.graph = as_stated(self.form).graph  # that of the user's expressions
        solved, phases = result.status == Status.SOLVED, []
        for p, phase in enumerate(self.fields.phases):
            states = partial(extract.group_curves, phase, p, False)
            controls = partial(extract.group_curves, phase, p, True)
            name, edges = phase.equations.phase.name, self.fields.clocks[p].times(phase.mesh.edges)
            later = partial(assessment.residuals, p), partial(assessment.switches, p)
            phases.append(Primal(name, edges, phase.mesh.space.degree, states, controls, *later))
        self.record = Record(
            name=self.form.name,
            status=result.status.value,
            message=message,
            objective=partial(_objective, form.sense, outcome),
            iterations=monitor.steps,
            seconds=seconds,
            linear_solver=outcome.linear_solver,
            history=monitor.history,
            phases=tuple(phases),
            unknowns=partial(extract.unknowns, self.fields),
            parameters=partial(extract.parameters, form, self.parameters),
            residual=partial(extract.residual_norm, outcome),
            error_estimate=assessment.error if solved else result.vouched_error,
            errors=assessment.errors,
        )

    def for_any_parameters(self) -> "FinishedSolve":
        """The same iterate, in a model into which no parameter's value is built."""
        if (form := as_stated(self.form)).graph is self.form.graph:
            return self
        old, other = self.fields, copy(self)
        other.form = form
        if is_staged(old.instance.form):  # it only serves as a guess
            return other
        instance = Instance(equations_for(form, old.penalty.physical), self.parameters)
        if len(instance.variables) != len(old.instance.variables):  # it has fluxes of its own
            return other
        program = Transcription(instance, old.meshes, old.clocks)
        program.bind(instance, old.clocks, old.scales, old.penalty)
        other.fields = Fields(program, old.point)
        other.result = replace(
            self.result, outcome=replace(self.result.outcome, fields=other.fields)
        )
        return other

    def evidence(self) -> Evidence:
        with np.errstate(all="ignore"):
            return Evidence(*duals(self.fields), diagnosis.findings(diagnosis.judged(self.result)))


@np.errstate(all="ignore")
def _objective(sense: int, outcome: Outcome) -> float:
    return sense * outcome.objective
