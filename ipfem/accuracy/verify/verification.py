"""What is known of one mesh's solution, as the plain numbers that decisions rest on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .estimate import Estimate
from .outcome import Outcome, allowed_error

CLEAN = 100  # τ ends this far below tol, and further where controls must reach their bounds
GAP_SHARE = 0.1  # of the allowed error, for the barrier's duality gap
YIELD = 3.0  # an inequality may yield this many times more than an equation


@dataclass(frozen=True)
class Verification:
    """Errors of the objective are in the user's units, and all else is scaled."""

    tol: float
    allowed: float  # the objective's error that meets `tol`
    shortfall: float = math.inf  # see `success.shortfall`
    mesh_error: float = 0.0
    size: float = 1.0  # of the objective
    relaxations: Mapping[str, float] = field(default_factory=dict)  # each continuation's bias
    correction: float = 0.0  # of the objective, for the penalty's bias
    residual: float = 0.0  # the largest that a smaller ω would remove
    distance: float = 0.0  # to the nearest true trajectory, over what is allowed
    tau: float = 0.0
    final_tau: float = 0.0
    settled: bool = True  # whether all switches lie on their nodes
    # The trajectories' errors over what is wanted, as the mesh and the barrier cause them.
    path_error: float = 0.0
    barrier_error: float = 0.0
    elements: int = 1
    steps: int = 0
    unresolved: float = 0.0  # the L² norm of the residual, with its high modes


def measured(outcome: Outcome, errors: Estimate, tol: float) -> Verification:
    """All that does not tie the estimate to the outcome's own mesh."""
    fields, instance, allowed = outcome.fields, outcome.fields.instance, allowed_error(outcome, tol)
    bounds = 1 + np.isfinite([instance.lower, instance.upper]).sum()
    clean = tol / CLEAN / (10 if instance.bounded else 1)
    residual = float(np.abs(outcome.rows[fields.tight]).max(initial=0.0))
    by_mesh = by_barrier = 0.0
    for paths in errors.paths:
        by_mesh = max(by_mesh, paths.excess(paths.mesh, tol).max())
        by_barrier = max(by_barrier, paths.excess(paths.barrier, tol).max())
    return Verification(
        tol,
        allowed,
        mesh_error=errors.mesh,
        size=fields.scales.objective,
        relaxations=errors.relaxations,
        correction=outcome.correction,
        residual=max([residual, *(p.penalty_violation / YIELD for p in errors.phases)]),
        tau=fields.point.tau,
        final_tau=min(clean, GAP_SHARE * allowed / fields.scales.objective / bounds),
        path_error=float(by_mesh),
        barrier_error=float(by_barrier),
        elements=max(sum(map(len, fields.meshes)), 1),
        steps=outcome.steps,
        unresolved=outcome.unresolved,
    )
