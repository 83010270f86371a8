"""Tells an unbounded problem from an objective that has only outgrown the penalty."""

from dataclasses import replace

from ipfem.accuracy.checks.projection import distance
from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.status import Status
from ipfem.fem.fields import Fields
from ipfem.fem.scaling.rescaling import rescale
from ipfem.fem.scaling.sizes import grown
from ipfem.solver.kkt import system_for

ASTRAY = 1e-2  # of a relation's largest term
ROUGHLY = 0.1  # as a tolerance: a true trajectory lies within a third of the states' ranges


def is_runaway(outcome: Outcome) -> bool:
    """Whether the iterate meets the relations at its own size, and a true trajectory is near."""
    if outcome.fields.penalty.physical:  # the user asked for the penalty program itself
        return True
    program, point = outcome.fields.program(), outcome.fields.point
    rescale(program, point.x, grown(program, point.x))
    own = replace(outcome, fields=Fields(program, point), c=program.values(point.x)[1])
    program.linearise(point.x, 0 * point.y)
    return own.infeasibility <= ASTRAY and distance(own, system_for(program), ROUGHLY) <= 1


def doubted(outcome: Outcome) -> Outcome:
    if outcome.status != Status.UNBOUNDED or is_runaway(outcome):
        return outcome
    return replace(outcome, status=Status.TOLERANCE_NOT_REACHED)
