"""The course of a solve: one start after another, each followed as far as it leads."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from ipfem.accuracy.verify.outcome import Outcome, allowed_error
from ipfem.core.deadline import Stop
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.fem.penalty import Penalty
from ipfem.solver.interior import Goal
from ipfem.solver.monitor import Monitor
from ipfem.transform.equations.instance import Instance

from . import verdicts
from .adaptation import adapt
from .continuation.crossing import guesses_beyond
from .continuation.events import needs_stages
from .continuation.together import is_smoothed, relaxed
from .evidence.infeasibility import reviewed
from .evidence.optimality import certified
from .plan import FINAL, WARM_STEPS, Approach, Earlier, Plan, Result, first_penalty, tight_goal
from .sharpening import first_tol, sharpened, with_sharp_roots
from .solves import MeshSolver
from .staging import exactly
from .start.earlier import across_seams
from .start.meshes import first_meshes
from .starts import FIRST_RETRY, STARTS, EarlierSolution, Guess, Start

FIRST_TAU = 1e-6  # the first mesh is solved only this far
UNCONVERGED = (Status.ITERATION_LIMIT, Status.TOLERANCE_NOT_REACHED)
STOPS = (Status.ITERATION_LIMIT, *FINAL)
BRIEFLY = Guess(Approach(steps=150))
NOTABLE = 1e-3  # a smaller relative gain on a first mesh may be that mesh's error
SPENT = 1 / 3  # of the steps: from here on, a failed refinement ends the solve
CLASSIC_STEPS, CLASSIC_TOL = 1000, 1e-7


def drive(
    instance: Instance, options: Options, monitor: Monitor, earlier: Earlier,
    starts: Sequence[Start] = STARTS,
) -> Result:  # fmt: skip
    """Raises `Stop` if the time runs out before there is an iterate."""
    result = _course(instance, options, monitor, earlier, starts)
    fields = result.outcome.fields
    plain = fields.instance is instance and not is_smoothed(fields.penalty)
    fresh = options.adaptive and not earlier.guesses
    if result.status == Status.SOLVED and instance.form.sense and plain and fresh:
        with suppress(Stop):  # what is solved stays so when the time is up
            for guesses in guesses_beyond(fields):
                result = _better(result, instance, options, monitor, Earlier(guesses))
    if result.status == Status.SOLVED and instance.form.sense and options.adaptive:
        return _past_seams(result, instance, options, monitor)
    return result


def _past_seams(best: Result, instance: Instance, options: Options, monitor: Monitor) -> Result:
    """Goes on from angles that only the ends of their range have stopped, while that pays."""
    with suppress(Stop):
        while best.outcome.fields.instance is instance:
            if not (guesses := across_seams(best.outcome.fields)):
                break
            start = Earlier(guesses, best.outcome.fields.meshes)
            new = _course(instance, options, monitor, start, [EarlierSolution()])
            bar = best.outcome.objective - allowed_error(best.outcome, options.tol)
            if not (new.status == Status.SOLVED and new.outcome.objective < bar):
                break
            best = new
    return best


def _better(
    best: Result, instance: Instance, options: Options, monitor: Monitor, start: Earlier
) -> Result:
    """The result from this start if it is, and else the best so far."""
    bar = best.outcome.objective - allowed_error(best.outcome, NOTABLE)
    first = first_solve(instance, options, monitor, start, BRIEFLY)
    if not (first.status == Status.SOLVED and first.objective < bar):
        return best
    new = _course(instance, options, monitor, start, [BRIEFLY])
    return new if new.status == Status.SOLVED and new.outcome.objective < bar else best


def first_solve(
    instance: Instance, options: Options, monitor: Monitor, earlier: Earlier, start: Start
) -> Outcome:
    with closing(MeshSolver(instance, options, monitor)) as solver:
        penalty = first_penalty(options)
        if not earlier.meshes:
            penalty = _relaxed_at_guess(solver, instance, penalty, earlier)
        plan = Plan(instance, penalty, _first_goal(instance, options, earlier))
        return next(start.attempts(solver, plan, earlier)).outcome


def _course(
    instance: Instance, options: Options, monitor: Monitor, earlier: Earlier,
    starts: Sequence[Start],
) -> Result:  # fmt: skip
    with closing(MeshSolver(instance, options, monitor)) as solver:
        try:
            return _continued(solver, instance, earlier, starts)
        except Stop as stop:
            if solver.last is None:
                raise
            return Result(solver.last, stop.status)


def _continued(
    solver: MeshSolver, instance: Instance, earlier: Earlier, starts: Sequence[Start]
) -> Result:
    """Solve; and again from the start, whenever a continuation asks for that."""
    options, penalty = solver.options, first_penalty(solver.options)
    if options.classic:
        return _classic(solver, instance, penalty, earlier)
    # Meshes that were made for sharp jumps do not suit wide ones.
    afresh = Earlier(earlier.guesses) if starts is STARTS else earlier
    if (first := _relaxed_at_guess(solver, instance, penalty, earlier)) is not penalty:
        penalty, earlier = first, afresh
    while True:
        plan = Plan(instance, penalty, _first_goal(instance, options, earlier))
        result = _from_each_start(solver, plan, earlier, starts)
        if result.outcome.fields.instance is not instance:  # it was solved in stages
            return result
        if (penalty := _relaxed(solver, plan, result)) is plan.penalty:
            ruled_out = result.outcome.status == Status.INFEASIBLE and result.status not in STOPS
            if ruled_out and penalty.ramps and starts is STARTS:
                result = _without_ramps(solver, plan, afresh) or result
            return sharpened(solver, result, partial(exactly, partial(_in_stages, solver)))
        earlier = afresh


def _without_ramps(solver: MeshSolver, plan: Plan, earlier: Earlier) -> Result | None:
    """A poor iterate calls for ramps that the solution has no need of, and they may rule it out."""
    plan = replace(plan, penalty=plan.penalty.as_written())
    result = _from_each_start(solver, plan, earlier, [FIRST_RETRY])
    return result if result.status == Status.SOLVED else None


def _in_stages(outer: MeshSolver, staged: Instance, start: Earlier, fully: bool) -> Result:
    options, monitor = outer.options, outer.monitor
    if fully:
        return _course(staged, options, monitor, start, [EarlierSolution()])
    outcome = first_solve(staged, options, monitor, start, EarlierSolution())
    return Result(outcome, outcome.status)


def _from_each_start(
    solver: MeshSolver, plan: Plan, earlier: Earlier, starts: Sequence[Start]
) -> Result:
    results: list[Result] = []
    feasible = False
    try:
        for attempt in (one for start in starts for one in start.attempts(solver, plan, earlier)):
            result, feasible = _followed(solver, plan, attempt.outcome), feasible | attempt.feasible
            if result.outcome.fields.instance is not plan.instance or _widens(solver, plan, result):
                return result
            if result.status == Status.INFEASIBLE and feasible:
                result = replace(result, status=Status.TOLERANCE_NOT_REACHED)
            results.append(result)
            if result.status == Status.TIME_LIMIT:
                raise Stop(result.status)
            if verdicts.is_final(result):
                return result
            if solver.monitor.exhausted:
                raise Stop(Status.ITERATION_LIMIT)
            if plan.instance.given_scales.any() and not attempt.unaided:
                continue  # a failure may be due to those
            converged = any(one.estimate for one in results)
            if converged and solver.monitor.steps > SPENT * solver.monitor.max_steps:
                break  # the start was not what was wrong
            if verdict := verdicts.agreed(results[bool(earlier.meshes) :]):
                return verdict
    except (Stop, KeyboardInterrupt) as stop:
        if not results:
            raise
        return replace(verdicts.best(results), status=getattr(stop, "status", Status.INTERRUPTED))
    return verdicts.last_word(results)


def _followed(solver: MeshSolver, plan: Plan, first: Outcome) -> Result:
    """What a first solve leads to. Only one that has converged is refined."""
    outcome, adaptive = reviewed(solver, first, plan.goal), solver.options.adaptive
    if not adaptive:
        outcome = on_fixed_mesh(solver, outcome, plan.goal)
    result = Result(outcome, outcome.status)
    if _widens(solver, plan, result):
        return result
    if _shows_events(outcome) and (exact := exactly(partial(_in_stages, solver), outcome.fields)):
        return exact
    if outcome.status != Status.SOLVED or not adaptive:
        return result
    with solver.tolerating(first_tol(solver, plan.penalty)):
        return adapt(solver, outcome)


def on_fixed_mesh(solver: MeshSolver, outcome: Outcome, goal: Goal) -> Outcome:
    """The solver's last outcome, made final. A kink may leave it a slight gain, but not more."""
    outcome = with_sharp_roots(solver, certified(solver, outcome, goal), goal)
    if outcome.status == Status.SOLVED and (outcome.gain or 0.0) > allowed_error(outcome, NOTABLE):
        return replace(outcome, status=Status.TOLERANCE_NOT_REACHED)
    return outcome


def _widens(solver: MeshSolver, plan: Plan, result: Result) -> bool:
    return _relaxed(solver, plan, result) is not plan.penalty


def _shows_events(first: Outcome) -> bool:
    """On a finer mesh, each node would only be caught more firmly on its side of a corner. Nodes
    that keep changing sides prevent convergence, but not the reading of a zone's events."""
    penalty = first.fields.penalty
    restless = first.status in UNCONVERGED and first.steps > WARM_STEPS and not penalty.products
    usable = first.status == Status.SOLVED or restless
    return usable and not penalty.ramps and needs_stages(first.fields)


def _relaxed(solver: MeshSolver, plan: Plan, result: Result) -> Penalty:
    possible = solver.options.adaptive and result.status not in FINAL
    failed = result.status != Status.SOLVED
    return relaxed(plan.penalty, result.outcome.fields, failed) if possible else plan.penalty


def _relaxed_at_guess(
    solver: MeshSolver, instance: Instance, penalty: Penalty, earlier: Earlier
) -> Penalty:
    """A solve that cannot see a jump would lead away from a good guess."""
    options, phases = solver.options, instance.equations.phases
    if not (options.adaptive and any(e.discontinuities or e.zones or e.products for e in phases)):
        return penalty
    meshes = first_meshes(instance, options, earlier.guesses)
    plan = Plan(instance, penalty, tight_goal(options.tol), meshes)
    return relaxed(penalty, solver.guess(plan, earlier.guesses))


def _first_goal(instance: Instance, options: Options, earlier: Earlier) -> Goal:
    goal = tight_goal(options.tol)
    if options.adaptive and instance.bounded and not earlier.fields:
        return Goal(tau := max(FIRST_TAU, goal.tau), 10 * tau)
    return goal


def _classic(solver: MeshSolver, instance: Instance, penalty: Penalty, earlier: Earlier) -> Result:
    options = solver.options
    goal = tight_goal(min(options.tol, CLASSIC_TOL))
    meshes = first_meshes(instance, options, earlier.guesses)
    approach = Approach(steps=options.max_iterations or CLASSIC_STEPS)
    outcome = solver.classic(Plan(instance, penalty, goal, meshes, approach), earlier.guesses)
    return Result(outcome, outcome.status)
