"""How much of its error estimate a failed solve may claim."""

import math

import numpy as np

from ipfem.core.deadline import Stop
from ipfem.core.status import Status
from ipfem.solver.kkt import system_for

from ..checks.optimality import gains
from ..checks.projection import distance
from .estimate import Estimate
from .outcome import Outcome, allowed_error
from .success import shortfall

LOOSEST, LOOSER = 0.1, 2.0  # the last tolerance that is tried, and the factor between two
ROUGHLY = 1e-3  # the projection is linear, so it vouches for no longer move than this allows


@np.errstate(all="ignore")
def tolerance_met(outcome: Outcome, estimate: Estimate | None) -> float:
    """The least at which the outcome would have been a success; infinite if there is none.

    The estimate rests on a Newton step from a converged iterate with small residuals.
    """
    if outcome.status != Status.SOLVED or not estimate:
        return math.inf
    tol = max(estimate.total / allowed_error(outcome, 1.0), float(np.finfo(float).eps))
    while tol <= LOOSEST:
        if shortfall(outcome, estimate, tol) <= LOOSER:
            tol = max(tol, _checked(outcome))
            return tol if tol <= LOOSEST else math.inf
        tol *= LOOSER
    return math.inf


def _checked(outcome: Outcome) -> float:
    """The tolerance to which it meets the minimum principle; infinite off the dynamics."""
    fields, unit = outcome.fields, allowed_error(outcome, 1.0)
    try:
        program = fields.program()
        gain = gains(program, fields, unit).total * abs(fields.instance.form.sense)
        return gain / unit if distance(outcome, system_for(program), ROUGHLY) <= 1 else math.inf
    except Stop:  # no time is left to tell
        return math.inf
