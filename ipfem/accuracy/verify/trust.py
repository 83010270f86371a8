"""How much of its error estimate a failed solve may claim."""

import math

import numpy as np

from ipfem.core.deadline import Stop
from ipfem.core.status import Status
from ipfem.solver.kkt import system_for

from .estimate import Estimate
from .outcome import Outcome, allowed_error
from .projection import distance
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
            return tol if _obeys_dynamics(outcome) else math.inf
        tol *= LOOSER
    return math.inf


def _obeys_dynamics(outcome: Outcome) -> bool:
    try:
        program = outcome.fields.program()
        program.linearise(outcome.fields.point.x, outcome.fields.point.y)
        return distance(outcome, system_for(program), ROUGHLY) <= 1
    except Stop:  # no time is left to tell
        return False
