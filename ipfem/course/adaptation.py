"""From a first solution to one that meets the tolerance: verify, decide, refine, solve."""

import math
from dataclasses import replace

from ipfem.accuracy.switches.timing import timed_bang_bangs
from ipfem.accuracy.switches.tracking import track_switches
from ipfem.accuracy.verify.correction import uncertainty
from ipfem.accuracy.verify.outcome import Outcome
from ipfem.accuracy.verify.passengers import burden
from ipfem.accuracy.verify.projection import distance
from ipfem.accuracy.verify.success import shortfall
from ipfem.accuracy.verify.verification import Verification, measured
from ipfem.core.deadline import Stop
from ipfem.core.status import Status
from ipfem.fem.spaces.mesh import Mesh
from ipfem.solver.interior import Goal
from ipfem.solver.kkt import System

from .continuation.together import is_smoothed, required_nodes, whole_estimate
from .decision import FIRST_TAU, Decision, decide
from .infeasibility import reviewed
from .jumps import with_jumps_slid
from .plan import FINAL, WARM_STEPS, Approach, Plan, Result
from .refinement import refine
from .solves import INCONSISTENT, MeshSolver

LOOSELY = Approach(tau=1e-3, rho=1e-5)  # where a warm solve has failed
MILD_RHO = 1e-6  # a smaller one hides in its rounding the slight curvature that a tiny τ leaves
SLIDING = 1e3  # times τ: under a tiny barrier, a contact with a limit moves by a node per step
EXTENSIONS = 2  # of a solve that runs out of steps while it is feasible
# These overrule an inaccurate result.
VERDICTS = (Status.INTERRUPTED, Status.INFEASIBLE, Status.UNBOUNDED)


def adapt(solver: MeshSolver, outcome: Outcome) -> Result:
    decision = Decision(outcome.fields.penalty)
    kept = result = Result(outcome, outcome.status)
    try:
        while (outcome := with_jumps_slid(solver, outcome)).status == Status.SOLVED:
            result, seen = verify(solver, outcome, result)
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
    if decision.accepted and outcome.status != Status.INFEASIBLE:
        return kept
    if outcome.status in VERDICTS:
        return Result(outcome, outcome.status)
    return replace(kept, status=status) if status in FINAL or solver.monitor.exhausted else kept


def _checked(outcome: Outcome, system: System, tol: float) -> float:
    return max(distance(outcome, system, tol), burden(outcome, tol))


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
    if seen.shortfall <= 1 and not (apart := _checked(outcome, solver.system, tol)) <= 1:
        errors = replace(errors, bias=math.inf)  # it rests on multipliers that cannot be trusted
        seen = replace(seen, shortfall=math.inf, distance=apart)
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
