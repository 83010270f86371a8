"""Takes back what was smoothed for Newton's method, until it no longer matters."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from ipfem.accuracy.verify.outcome import Outcome, allowed_error
from ipfem.accuracy.verify.success import VIOLATION
from ipfem.accuracy.verify.verification import measured
from ipfem.core.status import Status
from ipfem.fem.fields import Fields
from ipfem.fem.penalty import Penalty
from ipfem.fem.spaces.mesh import Mesh, distances, with_nodes
from ipfem.solver.interior import Goal

from .adaptation import adapt, advance
from .continuation.events import mixed_time, needs_stages
from .continuation.roots import NARROWEST, less_rounded, rounding_bias
from .continuation.together import is_smoothed, narrowed, required_nodes
from .decision import Decision, prepare
from .plan import FINAL, Approach, Plan, Result
from .solves import MeshSolver
from .trend import Trend

NARROWING, LEAST_NARROWING = 4.0, 1.1  # per round; a round that fails is tried with less
MOST_ROUNDS, MOST_MOVES = 40, 5
FIRST_TOL, MESH_SHARE = 1e-3, 0.03  # of the meshes on the way: at first, and then of the bias left
PLAIN = 1e-3  # a width that can hide only an event whose cost is about its square
SLOW = 200  # steps of one round, after which narrower ones would show no more
MOST_ATTEMPTS = 4  # at a solution in stages
AGREEMENT = 3.0  # times its estimate, by which a smoothed objective may be off
TRUSTED = 30.0  # times the allowed error: no larger extrapolation is relied on
LESS_ROUNDED = Approach(tau=1e-6, rho=1e-7, damping=0.0)

Exactly = Callable[[Fields, bool], Result | None]  # see `staging.exactly`


def with_sharp_roots(solver: MeshSolver, outcome: Outcome, goal: Goal) -> Outcome:
    """For a fixed mesh. An adaptive solve narrows the rounding as it refines."""
    while outcome.status == Status.SOLVED and outcome.fields.penalty.rounding > NARROWEST:
        fields = outcome.fields
        if not (excess := rounding_bias(fields) / allowed_error(outcome, solver.options.tol)) > 1:
            break
        approach = replace(LESS_ROUNDED, tau=max(LESS_ROUNDED.tau, goal.tau))
        penalty = less_rounded(fields.penalty, excess)
        outcome = solver.warm(Plan(fields.instance, penalty, goal, fields.meshes, approach), fields)
    return outcome


def first_tol(solver: MeshSolver, penalty: Penalty) -> float:
    """No mesh need be much better than the smoothed model that it is made for."""
    return max(solver.options.tol, FIRST_TOL if is_smoothed(penalty) else 0.0)


def sharpened(solver: MeshSolver, result: Result, exactly: Exactly) -> Result:
    """Narrow what is smoothed, and solve again, until the order of events is plain or the objective
    and the states stay put."""
    penalty, tol, monitor = result.outcome.fields.penalty, solver.options.tol, solver.monitor
    if result.status != Status.SOLVED or not is_smoothed(penalty):
        return result
    trend, factor, loose = Trend(), NARROWING, first_tol(solver, penalty)
    best, attempts = None, 0  # the best solution in stages
    for _ in range(MOST_ROUNDS):
        began = monitor.steps
        with solver.tolerating(loose):
            new = _narrower(solver, result, factor)
        if new.status in FINAL:
            return replace(result, status=new.status)
        if new.status != Status.SOLVED or not new.estimate:
            if best or (factor := math.sqrt(factor)) < LEAST_NARROWING:
                break
            continue
        last, outcome, result = result.outcome, new.outcome, new
        trend, passes = trend.after(last, outcome, factor), _passes(outcome, last, factor)
        bar = (
            trend.limit + trend.bias + allowed_error(outcome, tol) + AGREEMENT * new.estimate.total
        )
        best = best if best and passes and best.outcome.objective <= bar else None
        if passes and attempts < MOST_ATTEMPTS and (not best or trend.width <= PLAIN):
            exact, attempts = exactly(outcome.fields, trend.width <= PLAIN), attempts + 1
            if exact and exact.status in FINAL:
                return replace(result, status=exact.status)
            if exact and exact.outcome.objective <= (best.outcome.objective if best else bar):
                best = exact
        # Only a ramp can hide a short slide, which a narrower one would show.
        if best and (trend.width <= PLAIN or not penalty.ramps or monitor.steps > began + SLOW):
            break
        if needs_stages(outcome.fields):
            if attempts == MOST_ATTEMPTS:
                break
        elif loose == tol and (settled := _settled(result, trend, tol)):
            return settled
        if not best:
            sense = outcome.fields.instance.form.sense
            left = trend.bias / allowed_error(outcome, 1.0) if sense else trend.moving
            loose = max(tol, min(loose, MESH_SHARE * left))
        factor = min(factor**1.25, NARROWING)
    return best or replace(result, status=Status.TOLERANCE_NOT_REACHED)


def _settled(result: Result, trend: Trend, tol: float) -> Result | None:
    """The result with what its smoothing still costs, if that meets the tolerance."""
    assert result.estimate
    outcome, sense = result.outcome, result.outcome.fields.instance.form.sense
    # Among equally good solutions the states may drift, however narrow the smoothing.
    still = trend.moving <= (math.sqrt(tol) if sense else VIOLATION * tol)
    if trend.width**2 > tol or not (still or (sense and trend.width <= VIOLATION * tol)):
        return None
    allowed = allowed_error(outcome, tol)
    if result.estimate.total + trend.bias <= allowed:
        return _charged(result, trend.bias, trend.moving)
    if result.estimate.total + trend.doubt <= allowed and trend.bias <= TRUSTED * allowed:
        shifted = replace(outcome, shift=trend.limit - outcome.objective)
        return _charged(replace(result, outcome=shifted), trend.doubt, trend.moving)
    return None


def _passes(outcome: Outcome, last: Outcome, factor: float) -> bool:
    """Whether the solution only passes from mode to mode. A slow passage narrows like a root."""
    now = mixed_time(outcome.fields)
    return now < PLAIN or now <= mixed_time(last.fields) / factor**0.25


def _charged(result: Result, bias: float, moving: float) -> Result:
    assert result.estimate
    estimate = replace(result.estimate, bias=result.estimate.bias + bias, smoothing=moving)
    return replace(result, estimate=estimate)


def _narrower(solver: MeshSolver, result: Result, factor: float) -> Result:
    """What narrows also moves. Its nodes follow before any error is laid to the mesh."""
    assert result.estimate
    outcome = result.outcome
    ahead, meshes = copy(outcome.fields), outcome.fields.meshes
    ahead.penalty = narrowed(ahead.penalty, factor)
    for _ in range(MOST_MOVES):
        pairs = zip(meshes, required_nodes(ahead), strict=True)
        moved = [Mesh(with_nodes(mesh.edges, nodes, 0.1), mesh.space) for mesh, nodes in pairs]
        seen = measured(outcome, result.estimate, solver.options.tol)
        outcome = advance(solver, outcome, moved, prepare(Decision(ahead.penalty), seen))
        if outcome.status != Status.SOLVED:
            return Result(outcome, outcome.status)
        ahead = outcome.fields
        if all(map(_are_edges, required_nodes(ahead), ahead.meshes)):
            break
    return adapt(solver, outcome)


def _are_edges(nodes: np.ndarray, mesh: Mesh) -> bool:
    """Whether each is far nearer to an edge than to the next of them."""
    nodes = np.unique(nodes)
    gaps = np.diff(nodes, prepend=0.0, append=1.0)
    return bool((distances(mesh.edges, nodes) <= 0.1 * np.minimum(gaps[1:], gaps[:-1])).all())
