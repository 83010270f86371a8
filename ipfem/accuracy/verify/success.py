"""The test of success: what a solution and each of its elements must meet."""

import math
from dataclasses import dataclass

import numpy as np

from ipfem.fem.spaces.mesh import Mesh

from .defects import PhaseErrors
from .estimate import Estimate
from .outcome import Outcome, allowed_error

AIM = 0.3  # a new mesh aims at this share of the tolerance
VIOLATION = 10.0  # times tol: by how much a scaled limit or end condition may be missed
DEFECT = 0.1  # times tol: what a large residual may add up to in one narrow element
HOPELESS = 1e6  # times target/tol: a larger error says nothing about how it will fall


@dataclass(frozen=True)
class Demand:
    """What each element has to meet."""

    objective: float  # its share of the error
    residual: float
    violation: float
    defect: float  # a larger residual passes if it adds up to no more than this over the element


def order(mesh: Mesh) -> float:
    """At which power of the width the objective's error is taken to fall; 2p if all is smooth."""
    return 1.5 * mesh.space.degree


def excess(mesh: Mesh, errors: PhaseErrors, demand: Demand) -> np.ndarray:
    """Per element: its residual or violation over what is allowed."""
    allowed = np.maximum(demand.residual, demand.defect / mesh.widths)
    return np.maximum(errors.residual / allowed, errors.mesh_violation / demand.violation)


def demand_on(outcome: Outcome, errors: Estimate, tol: float) -> Demand:
    fields, share = outcome.fields, math.inf
    target = AIM * allowed_error(outcome, tol)
    if errors.mesh < (bias := outcome.uncertainty * outcome.correction):
        target = max(target, bias)  # the elements' errors then mostly echo the penalty's
    if errors.mesh > 2 * target:  # the error per element that needs the fewest of them
        rate = max(order(mesh) for mesh in fields.meshes)
        pieces = sum(
            float((np.minimum(p.objective, HOPELESS * target / tol) ** (1 / (rate + 1))).sum())
            for p in errors.phases
        )
        share = (target / pieces) ** (1 + 1 / rate)
    residual = math.sqrt(tol)
    if not fields.instance.form.sense:  # without an objective, the states are the answer
        worst = max((float(p.residual.max()) for p in errors.phases), default=0.0)
        residual = VIOLATION * tol
        if errors.drift > tol:
            residual = min(residual, worst * tol / errors.drift)
    return Demand(min(share, 2 * target), residual, VIOLATION * tol, DEFECT * tol)


def shortfall(outcome: Outcome, errors: Estimate, tol: float) -> float:
    """The largest error over what is allowed: at most one for a success."""
    fields, demand = outcome.fields, demand_on(outcome, errors, tol)
    local = [
        float(excess(m, p, demand).max()) for m, p in zip(fields.meshes, errors.phases, strict=True)
    ]
    conditions = np.abs(outcome.c[fields.first_condition :]).max(initial=0.0) / demand.violation
    local += [p.penalty_violation / demand.violation for p in errors.phases]
    worst = max(errors.total / allowed_error(outcome, tol), conditions, *local)
    return worst if math.isfinite(errors.total + sum(local)) else math.inf
