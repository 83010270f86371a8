"""Goes on from a converged solve for as long as the minimum principle promises a gain."""

from dataclasses import replace

from ipfem.accuracy.checks.optimality import Gains, gains, unconfined
from ipfem.accuracy.verify.outcome import Outcome, allowed_error
from ipfem.core.status import Status
from ipfem.solver.interior import Goal

from ..plan import FINAL, Approach, Plan
from ..solves import MeshSolver

NEGLIGIBLE = 0.1  # of the allowed error
CLOSER, STEPS = 1e3, 5  # a few more steps aim at a tolerance that is so much smaller
MOST_RESIZES, FRUITLESS = 6, 2  # each can grow a size by as much as the multipliers have digits


def certified(solver: MeshSolver, outcome: Outcome, goal: Goal) -> Outcome:
    """The solver's last outcome with its `gain`, or a later one whose sizes hide less.

    The solver's system is that of the outcome that is returned.
    """
    fields = outcome.fields
    if (
        outcome.status != Status.SOLVED
        or outcome.gain is not None
        or not fields.instance.form.sense
    ):
        return outcome
    plan = Plan(fields.instance, fields.penalty, goal, fields.meshes)
    outcome, left = _tested(solver, outcome)
    if _matters(solver, outcome, left.total):  # the solver may only have stopped a step early
        closer = _closer(solver, plan, outcome)
        if closer.status in FINAL:
            return closer
        outcome, left = _tested(solver, closer)
    suspect, fruitless = outcome, 0
    for _ in range(MOST_RESIZES):
        if not _matters(solver, outcome, left.total):
            break
        noise = bool(unconfined(solver.program, outcome.fields)[left.notable].all())
        if not (new := solver.resized(plan, outcome, left.exposing)):
            break
        if new.status != Status.SOLVED:
            return new
        if _matters(solver, new, change := abs(new.objective - suspect.objective)):
            outcome, left = _tested(solver, new)
            suspect, fruitless = outcome, 0
        elif (fruitless := fruitless + noise) < FRUITLESS:
            outcome, left = _tested(solver, new)
        else:  # multipliers that should vanish are noise, however large the sizes
            solver.resume(plan, suspect.fields)
            return replace(suspect, gain=change)
    return outcome


def _tested(solver: MeshSolver, outcome: Outcome) -> tuple[Outcome, Gains]:
    left = gains(solver.program, outcome.fields, allowed_error(outcome, 1.0))
    return replace(outcome, gain=left.total, layer=left.layer), left


def _matters(solver: MeshSolver, outcome: Outcome, gain: float) -> bool:
    return not gain <= NEGLIGIBLE * allowed_error(outcome, solver.options.tol)


def _closer(solver: MeshSolver, plan: Plan, outcome: Outcome) -> Outcome:
    """After a few more steps; or as it was, if they do not settle."""
    goal = replace(plan.goal, tolerance=plan.goal.tolerance / CLOSER)
    approach = Approach(outcome.fields.point.tau, plan.penalty.rho, 0.0, STEPS)
    new = solver.warm(replace(plan, goal=goal, approach=approach), outcome.fields)
    if new.status in (Status.SOLVED, *FINAL):
        return replace(new, uncertainty=outcome.uncertainty, steps=outcome.steps + new.steps)
    solver.resume(plan, outcome.fields)
    return outcome
