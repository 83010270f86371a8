"""Whether the unknowns that are returned give the objective that is returned.

A fit's parameters can absorb the residuals. The optimal value is then right, but where the states
are very sensitive, the true trajectory of those parameters has quite another. So the residuals are
projected away with the unknowns held. To first order the estimate has counted what that costs.
"""

import math
from typing import NamedTuple

import numpy as np

from ipfem.fem.transcription import Transcription
from ipfem.solver.kkt import System, system_for
from ipfem.transform.equations.instance import Instance

from ..verify.estimate import lifted
from ..verify.outcome import Outcome
from .projection import held_unknowns, least_step


class Loss(NamedTuple):
    """Of the objective, in the user's units."""

    penalty: float  # by the residual that ω leaves
    mesh: list[np.ndarray]  # per phase and element


def has_parameters(instance: Instance) -> bool:
    return bool(instance.form.sense and held_unknowns(instance).any())


def loss(outcome: Outcome, system: System, allowed: float) -> Loss:
    """The system must be the one that gave the outcome. Its linearisation is spoilt."""
    fields = outcome.fields
    by_penalty = _second_order(outcome, system, fields.point.x, fields.point.y)[0]
    if not by_penalty <= allowed:
        return Loss(by_penalty, [np.zeros(len(mesh)) for mesh in fields.meshes])
    rich, x, y, _ = lifted(fields)
    total, blame = _second_order(outcome, system_for(rich), x, y)
    parts = [
        np.abs(part.block.rows(blame).sum(1)).ravel()[: len(part.mesh)] for part in rich.phases
    ]
    whole = sum(float(part.sum()) for part in parts) + 1e-300
    return Loss(by_penalty, [max(total - by_penalty, 0.0) * part / whole for part in parts])


def _second_order(
    outcome: Outcome, system: System, x: np.ndarray, y: np.ndarray
) -> tuple[float, np.ndarray]:
    """The Lagrangian's curvature along the projection, and each row's share in that move."""
    program = system.program
    assert isinstance(program, Transcription)
    c = program.values(x)[1]
    program.linearise(x, y)
    hessian = program.matrices()[0]
    step, multipliers = least_step(outcome.fields, system, x, c, 0.0)
    change = abs(float(hessian.data @ (step[hessian.row] * step[hessian.column]))) / 2
    return program.scales.objective * change if change == change else math.inf, multipliers * c
