"""What follows from the verification of one mesh. Plain numbers in, and no solve."""

import math
from dataclasses import dataclass, replace

from ipfem.accuracy.verify.verification import Verification
from ipfem.fem.penalty import Penalty

from .continuation.together import is_smoothed, tightened

MAX_MESHES = 40
PROGRESS = 0.7  # a mesh that leaves more of the least shortfall so far has gained nothing
PATIENCE = 8  # so many meshes without a gain end the course
FUTILE, FUTILE_GROWTH = 3, 10  # and so do fewer, if they have multiplied the elements
OSCILLATING, BIASED = 2, 3  # after so many, the high modes' weight falls; then the low modes' too
POLISHES = 6  # meshes spent on the switches alone, once the tolerance is met
POLISH_STEPS = 60  # after so many on those meshes, the switches are not about to settle
RECOVERIES = 2  # and more, if those have lost it again
MOST_DISTRUSTS = 4  # each deepens the sizes, and so many reach the rounding
SLOW = 40  # so many steps on one mesh suggest that its program is not convex
NEAR_FINAL_TAU = 3  # within this factor, τ counts as final
PATH_MESHES = 8  # spent on the trajectories alone, once the tolerance is met
PATH_PATIENCE = 3  # and so many of them without a gain: the trajectory has no limit there
NEARLY = 1e3  # from this shortfall down, the trajectories' errors are worth refining for
BARRIER_AIM = 0.5  # of what is wanted of a trajectory
FOLLOWING = 1e-2  # how far the optimality conditions follow τ below its usual end
TAU_FALL, LEAST_TAU = 1e-4, 1e-16  # per mesh, for a warm start; and where rounding sets in
# The barrier follows the scaled error: each is a share of that, and a limit.
FIRST_TAU, LAST_TAU = (0.1, 1e-4), (1e-4, 1e-6)


@dataclass(frozen=True)
class Decision:
    """What one mesh hands the next."""

    penalty: Penalty
    first_tau: float = 0.0
    last_tau: float = 0.0
    final_tau: float = 0.0  # for a mesh that stays as it is
    accuracy: float = 0.0  # the optimality conditions need not follow τ below this
    keep: bool = False  # whether this mesh's result is the one to return, so far
    accepted: bool = False  # whether that one passes the test of success
    stop: bool = False
    meshes: int = 0
    polishes: int = 0
    polish_steps: int = 0
    distrusts: int = 0
    stalled: int = 0  # meshes since the last gain
    least_shortfall: float = math.inf
    elements: int = 1  # of the mesh that had it
    paths: bool = False  # whether the next mesh is to serve the trajectories too
    path_meshes: int = 0
    path_stalls: int = 0
    path_error: float = math.inf  # the least since the tolerance was met
    path_tau: float = math.inf  # the barrier that the trajectories call for


def decide(last: Decision, seen: Verification) -> Decision:
    decision = last
    for rule in (*JUDGEMENTS, *PREPARATIONS):
        decision = rule(decision, seen)
    return decision


def prepare(decision: Decision, seen: Verification) -> Decision:
    """For a solve that follows without a verdict on the last one."""
    for rule in PREPARATIONS:
        decision = rule(decision, seen)
    return decision


def track_progress(d: Decision, seen: Verification) -> Decision:
    gained = not d.meshes or seen.shortfall < PROGRESS * d.least_shortfall
    best = not d.meshes or seen.shortfall < d.least_shortfall
    if best:
        d = replace(d, least_shortfall=seen.shortfall, elements=seen.elements)
    stalled = 0 if gained else d.stalled + 1
    return replace(d, meshes=d.meshes + 1, stalled=stalled, keep=best and not d.accepted)


def distrust(d: Decision, seen: Verification) -> Decision:
    """A failed projection shows that no earlier mesh was as good as it seemed."""
    if seen.distance <= 1 or d.accepted:
        return d
    return replace(d, keep=True, stalled=0, least_shortfall=math.inf, distrusts=d.distrusts + 1)


def accept(d: Decision, seen: Verification) -> Decision:
    """A success ends the course once its switches have settled too."""
    polish_steps = d.polish_steps + seen.steps * d.accepted
    if seen.shortfall <= 1 and seen.tau <= NEAR_FINAL_TAU * seen.final_tau:
        d = replace(d, keep=True, accepted=True, stop=seen.settled)
    return replace(d, polishes=d.polishes + d.accepted, polish_steps=polish_steps)


def follow_paths(d: Decision, seen: Verification) -> Decision:
    """A success goes on while its trajectories are inaccurate and gain. As it is kept meanwhile,
    a trajectory that the problem does not determine costs a few meshes, but never the result."""
    if is_smoothed(d.penalty):  # the smoothing's own error is larger
        return d
    error = max(seen.path_error, seen.barrier_error)
    if not d.accepted:
        return replace(d, paths=seen.shortfall < NEARLY and not d.stalled)
    stalls = d.path_stalls + (not error < PROGRESS * d.path_error)
    d = replace(d, path_stalls=stalls, path_error=min(error, d.path_error))
    if not error > 1 or d.path_meshes >= PATH_MESHES or stalls >= PATH_PATIENCE:
        return replace(d, paths=False)
    if seen.barrier_error > 1:  # where a limit is touched without force, the gap is √τ
        tau = seen.tau * max((BARRIER_AIM / seen.barrier_error) ** 2, TAU_FALL)
        d = replace(d, path_tau=min(max(tau, LEAST_TAU), d.path_tau))
    if stalls:  # what neither the mesh nor the barrier removes may be the penalty's bias
        d = replace(d, penalty=d.penalty.with_smaller_low())
    # Switches that had settled get one more mesh to settle again.
    polishes = min(max(d.polishes, (POLISHES - 1) * d.stop), POLISHES)
    d = replace(d, path_meshes=d.path_meshes + 1, polishes=polishes)
    return replace(d, paths=True, stop=False)


def give_up(d: Decision, seen: Verification) -> Decision:
    polished = d.polishes > POLISHES + RECOVERIES * (seen.shortfall > 1)
    polished |= d.polish_steps > POLISH_STEPS and not is_smoothed(d.penalty)
    futile = d.stalled > FUTILE and seen.elements > FUTILE_GROWTH * d.elements
    stuck = (futile or d.stalled > PATIENCE) and not (d.accepted and d.paths)
    spent = d.meshes >= MAX_MESHES or d.distrusts > MOST_DISTRUSTS
    return replace(d, stop=d.stop or polished or stuck or spent)


def counter_stagnation(d: Decision, seen: Verification) -> Decision:
    """What refinement does not remove may be an oscillation in the high modes, or else bias."""
    if d.accepted or d.stalled < OSCILLATING:
        return d
    penalty = d.penalty.with_smaller_high(10)
    return replace(d, penalty=penalty.with_smaller_low() if d.stalled == BIASED else penalty)


def damp_oscillation(d: Decision, seen: Verification) -> Decision:
    slow = seen.steps > SLOW and not is_smoothed(d.penalty)  # that is slow for its own reason
    return replace(d, penalty=d.penalty.firmed(seen.unresolved)) if slow else d


def tighten(d: Decision, seen: Verification) -> Decision:
    return replace(d, penalty=tightened(d.penalty, seen))


def lower_barrier(d: Decision, seen: Verification) -> Decision:
    error, final = min(seen.mesh_error / seen.size, 1.0), seen.final_tau
    last = min(LAST_TAU[0] * error, LAST_TAU[1])
    last = final if last < 10 * final else last
    first = min(max(FIRST_TAU[0] * error, last), FIRST_TAU[1])
    accuracy = max(final * FOLLOWING, d.path_tau) if d.path_tau < final else 0.0
    last, final = min(last, d.path_tau), min(final, d.path_tau)
    return replace(d, first_tau=first, last_tau=last, final_tau=final, accuracy=accuracy)


JUDGEMENTS = (track_progress, distrust, accept, follow_paths, give_up, counter_stagnation)
PREPARATIONS = (tighten, damp_oscillation, lower_barrier)
