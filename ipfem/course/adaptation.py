"""From a first solution to one that meets the tolerance: verify, decide, refine, solve."""

import math
from dataclasses import replace

from ipfem.accuracy.adapt.transfer import differences
from ipfem.accuracy.checks.layers import with_layers
from ipfem.accuracy.checks.passengers import burden
from ipfem.accuracy.checks.projection import distance
from ipfem.accuracy.checks.reproduction import has_parameters, loss
from ipfem.accuracy.switches.timing import timed_bang_bangs
from ipfem.accuracy.switches.tracking import track_switches
from ipfem.accuracy.verify.correction import uncertainty
from ipfem.accuracy.verify.outcome import Outcome
from ipfem.accuracy.verify.success import AIM, shortfall
from ipfem.accuracy.verify.verification import Verification, measured
from ipfem.core.deadline import Stop
from ipfem.core.status import Status
from ipfem.fem.spaces.mesh import Mesh
from ipfem.solver.interior import Goal

from .continuation.together import is_smoothed, required_nodes, whole_estimate
from .continuation.weights import Weights
from .decision import FIRST_TAU, Decision, decide
from .evidence.infeasibility import reviewed
from .evidence.optimality import certified
from .jumps import with_jumps_slid
from .plan import FINAL, WARM_STEPS, Approach, Plan, Result
from .refinement import refine
from .solves import INCONSISTENT, MeshSolver

LOOSELY = Approach(tau=1e-3, rho=1e-5)  # where a warm solve has failed
MILD_RHO = 1e-6  # a smaller one hides in its rounding the slight curvature that a tiny τ leaves
SLIDING = 1e3  # times τ: under a tiny barrier, a contact with a limit moves by a node per step
MOST_REOPENINGS = 12  # of a solve that had seemed to meet the tolerance
FAR = 3.0  # times the allowed error
EXTENSIONS = 2  # of a solve that runs out of steps while it is feasible
# These overrule an inaccurate result.
VERDICTS = (Status.INTERRUPTED, Status.INFEASIBLE, Status.UNBOUNDED)


def adapt(solver: MeshSolver, outcome: Outcome) -> Result:
    decision, reopened = Decision(outcome.fields.penalty), 0
    first = outcome
    kept = result = Result(outcome, Status.TOLERANCE_NOT_REACHED)
    try:
        while (outcome := with_jumps_slid(solver, outcome)).status == Status.SOLVED:
            result, seen = verify(solver, outcome, result)
            if seen.shortfall <= 1:
                tau = outcome.fields.point.tau
                tested = _vouched_for(outcome, kept, seen)
                tested = certified(solver, tested, Goal(tau, 10 * max(tau, decision.accuracy)))
                if tested.fields is not outcome.fields:
                    if _outdates(tested, kept, seen):
                        kept = Result(outcome, Status.TOLERANCE_NOT_REACHED)
                        decision = Decision(decision.penalty, meshes=decision.meshes)
                    if (reopened := reopened + 1) > MOST_REOPENINGS:
                        return kept
                    outcome = reviewed(solver, tested, Goal(tau, 10 * tau))
                    continue
                result, seen = _checked(solver, replace(result, outcome=tested), seen)
            decision = decide(decision, seen)
            if decision.keep:
                kept = replace(result, status=Status.SOLVED) if decision.accepted else result
            if decision.stop or (meshes := refine(result, decision, solver.options)) is None:
                return kept
            outcome = advance(solver, outcome, meshes, decision)
            decision = replace(decision, penalty=outcome.fields.penalty)
        status: Status = Status.ITERATION_LIMIT if solver.monitor.exhausted else outcome.status
    except Stop as stop:  # in the estimate, or between two solves
        status = stop.status
    except KeyboardInterrupt:
        return Result(outcome, Status.INTERRUPTED)
    # A coarser mesh may have passed by a dip between its points, which a finer one rules out.
    # But a solve that has strayed from a solution says nothing against it.
    strayed = outcome.status == Status.INFEASIBLE and _has_strayed(outcome, first)
    if strayed or (decision.accepted and outcome.status != Status.INFEASIBLE):
        return kept
    if outcome.status in VERDICTS:
        return Result(outcome, outcome.status)
    return replace(kept, status=status) if status in FINAL or solver.monitor.exhausted else kept


def _has_strayed(outcome: Outcome, first: Outcome) -> bool:
    """Whether a state has moved by more than its size."""
    fields = first.fields
    moves = differences(fields, outcome.fields) / fields.scales.variables
    return any((moves[p.numbers[p.equations.states]] > 1).any() for p in fields.phases)


def _vouched_for(outcome: Outcome, kept: Result, seen: Verification) -> Outcome:
    """What is as good as a success has no more to gain than that had."""
    old = kept.outcome
    if kept.status != Status.SOLVED or outcome.objective > old.objective + AIM * seen.allowed:
        return outcome
    return replace(outcome, gain=old.gain, layer=old.layer)


def _outdates(new: Outcome, kept: Result, seen: Verification) -> bool:
    """Whether other sizes have shown that no mesh so far was near the optimum."""
    return (
        new.status == Status.SOLVED and new.objective < kept.outcome.objective - FAR * seen.allowed
    )


def _checked(solver: MeshSolver, result: Result, seen: Verification) -> tuple[Result, Verification]:
    """With what the checks that trust no size add to an estimate that meets the tolerance."""
    outcome, errors, tol = result.outcome, result.estimate, seen.tol
    assert errors
    errors = replace(errors, bias=errors.bias + (outcome.gain or 0.0))
    errors = with_layers(outcome, errors, result.nodes)
    if has_parameters(outcome.fields.instance):
        lost, weights = loss(outcome, solver.system, AIM * seen.allowed), Weights.name
        errors = errors.with_more(lost.mesh)
        biases = {**errors.relaxations, weights: errors.relaxations[weights] + lost.penalty}
        errors = replace(errors, relaxations=biases)
    missing, apart = shortfall(outcome, errors, tol), 0.0
    if missing <= 1:
        apart = max(distance(outcome, solver.system, tol), burden(outcome, tol))
        if not apart <= 1:  # the estimate rests on multipliers that cannot be trusted
            errors, missing = replace(errors, bias=math.inf), math.inf
    seen = replace(seen, mesh_error=errors.mesh, relaxations=errors.relaxations)
    return replace(result, estimate=errors), replace(seen, shortfall=missing, distance=apart)


def verify(solver: MeshSolver, outcome: Outcome, last: Result) -> tuple[Result, Verification]:
    """Find the switches, following those of the last mesh, and estimate the errors."""
    fields, tol = outcome.fields, solver.options.tol
    nodes, earlier = required_nodes(fields), last.switches or [[] for _ in fields.phases]
    bang_bangs = timed_bang_bangs(fields, solver.system, outcome.floor)
    switches = list(map(track_switches, fields.phases, bang_bangs, earlier, nodes))
    errors = whole_estimate(outcome, switches)
    narrow = not any(p.equations.wide for p in fields.phases)  # else junctions are worth no mesh
    seen = replace(
        measured(outcome, errors, tol),
        shortfall=shortfall(outcome, errors, tol),
        settled=all(s.settled(tol) for found in switches for s in found if s.bang_bang or narrow),
    )
    return Result(outcome, Status.TOLERANCE_NOT_REACHED, errors, switches, nodes), seen


def advance(solver: MeshSolver, last: Outcome, meshes: list[Mesh], decision: Decision) -> Outcome:
    """Solve on the next meshes."""
    old, penalty = last.fields, decision.penalty
    first, tau = decision.first_tau, decision.last_tau
    if all(map(Mesh.same_as, meshes, old.meshes)):
        first = tau = decision.final_tau
    goal = Goal(tau, 10 * max(tau, decision.accuracy))
    if is_smoothed(penalty):  # in a ramp's tiny elements, the gradient is large and matters little
        goal = replace(goal, flat=math.inf)
    rho = MILD_RHO if decision.accuracy else penalty.rho
    plan = Plan(old.instance, penalty, goal, meshes, Approach(first, rho, 0.0, WARM_STEPS))
    if decision.accepted or decision.accuracy:  # mere polish is not worth a second try
        new = solver.warm(plan, old)
    else:
        new = _persisted(solver, plan, last)
    new = reviewed(solver, new, goal)
    informative = new.fields.penalty.low < old.penalty.low or not old.penalty.low
    return replace(new, uncertainty=uncertainty(new, last) if informative else last.uncertainty)


def _under_way(outcome: Outcome) -> bool:
    return outcome.status == Status.ITERATION_LIMIT and outcome.infeasibility < INCONSISTENT / 10


def _persisted(solver: MeshSolver, plan: Plan, last: Outcome) -> Outcome:
    """Warm, and more loosely if that goes astray; then on from there, while it stays feasible."""
    new = solver.warm(plan, last.fields)
    if new.status not in (Status.SOLVED, Status.INFEASIBLE, *FINAL) and not _under_way(new):
        plan = replace(plan, approach=LOOSELY)
        new = solver.warm(plan, last.fields)
    for _ in range(EXTENSIONS):
        if _under_way(new):
            tau = max(new.fields.point.tau, plan.goal.tau)
            onward = Approach(max(tau, min(SLIDING * tau, FIRST_TAU[1])), plan.penalty.rho)
            plan = replace(plan, penalty=plan.penalty.firmed(new.unresolved), approach=onward)
            new = solver.warm(plan, new.fields)
    return new
