"""The course of a solve: a first solution, by several approaches if need be, then adaptation."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..fem import memory
from ..fem.element import element_for
from ..fem.fields import Fields
from ..fem.mesh import Mesh, with_nodes
from ..fem.space import space_for
from ..fem.start import Guesses, guessed_unknowns
from ..options import DEFAULT_ELEMENTS
from ..solver.interior import Goal, T
from ..status import Status
from .loop import FINAL, Adaptation, Result, tight_goal
from .stage import Approach, Outcome, Stages

FIRST_ELEMENTS, DEFAULT_DEGREE = int(T("N0", 16)), int(T("P0", 4))
LARGE_MODEL = 40  # from this many variables on, the first mesh is half as fine
FIRST_TAU = T("TAU1", 1e-6)  # the first mesh is solved only this far
CLASSIC_STEPS = 1000
INCONSISTENT = 1e-3  # a scaled residual that the small weight cannot account for
# Tried in turn: how many times finer the first mesh is, and how the solve sets out.
APPROACHES = (
    (1, Approach()),
    (3, Approach(tau=1e-1, rho=1e-6, damping=1.0, steps=300)),
    (2, Approach(tau=1e-2, rho=1e-2, damping=1.0, steps=300)),
    (8, Approach(tau=1e-1, rho=1e-4, damping=1.0, steps=500)),
)


@dataclass(frozen=True, eq=False)
class Earlier:
    """What an earlier solution offers."""

    guesses: Guesses = field(default_factory=dict)
    meshes: list[Mesh] | None = None
    fields: Fields | None = None  # only if it is a solution of this very model


def first_meshes(stages: Stages, guesses: Guesses, finer: int = 1) -> list[Mesh]:
    instance, options = stages.instance, stages.options
    phases = instance.equations.phases
    space = space_for(options.degree or (1 if options.classic else DEFAULT_DEGREE), options.classic)
    if options.mesh is not None:
        grids = options.given_edges([e.phase.name for e in phases])
    else:
        count = FIRST_ELEMENTS // (1 + (len(instance.variables) >= LARGE_MODEL)) * finer
        count = count if options.adaptive else int(options.N or DEFAULT_ELEMENTS)
        counts, sparse = [count] * len(phases), options.linear_solver not in (None, "elements")
        memory.check([element_for(e, space) for e in phases], counts, sparse)
        grids = [np.arange(count + 1) / count] * len(phases)
    return _with_required_nodes(stages, guesses, [Mesh(edges, space) for edges in grids])


def _with_required_nodes(stages: Stages, guesses: Guesses, given: list[Mesh]) -> list[Mesh]:
    instance, options, meshes = stages.instance, stages.options, []
    for e, mesh in zip(instance.equations.phases, given, strict=True):
        edges, space = mesh.edges, mesh.space
        if e.phase.points or len(e.knots) > 2 or (options.adaptive and e.phase.breaks):
            clock = instance.clock(e, guessed_unknowns(instance, guesses))
            edges = with_nodes(edges, instance.nodes(e, clock, options.adaptive), 0.3 if options.adaptive else 1e-3)
        meshes.append(Mesh(edges, space))
    return meshes


def drive(stages: Stages, earlier: Earlier) -> Result:
    options, guesses = stages.options, earlier.guesses
    goal = tight_goal(options.tol)
    if options.classic:
        approach = Approach(steps=options.max_iterations or CLASSIC_STEPS)
        outcome = stages.cold(first_meshes(stages, guesses), guesses, approach, tight_goal(min(options.tol, 1e-7)))
        return Result(outcome, outcome.status)
    if options.adaptive and stages.instance.bounded and not earlier.fields:
        goal = Goal(max(FIRST_TAU, goal.tau), 10 * max(FIRST_TAU, goal.tau))
    results: list[Result] = []
    for outcome in _first_solutions(stages, earlier, goal):
        result = Result(outcome, outcome.status)
        if outcome.status == Status.SOLVED and options.adaptive:
            result = Adaptation(stages).run(outcome)
        elif outcome.status == Status.SOLVED and not outcome.fields.penalty.physical:
            if np.linalg.norm(outcome.c[outcome.fields.tight]) > INCONSISTENT:
                result = Result(outcome, Status.INFEASIBLE)
        if T("TRACE", 0):
            print("  attempt", result.status, stages.monitor.steps)
        results.append(result)
        if result.status in (Status.SOLVED, *FINAL) or result.estimate:
            return result
        if stages.monitor.steps >= stages.monitor.max_steps:
            return replace(result, status=Status.ITERATION_LIMIT)
        verdicts = (Status.INFEASIBLE, Status.UNBOUNDED, Status.INVALID_NUMBER)
        same = [r for r in results[bool(earlier.meshes) :] if r.status == result.status]
        if result.status in verdicts and len(same) > 1:  # a verdict needs a second opinion
            return same[0] if result.status == Status.INVALID_NUMBER else result
    return min(results, key=lambda r: float(np.nan_to_num(np.linalg.norm(r.outcome.c), nan=np.inf)))


def _first_solutions(stages: Stages, earlier: Earlier, goal: Goal) -> Iterator[Outcome]:
    options, penalty, guesses = stages.options, stages.penalty, earlier.guesses
    if earlier.meshes:
        reusable = options.adaptive and options.degree in (None, earlier.meshes[0].space.degree)
        meshes = earlier.meshes if reusable else first_meshes(stages, guesses)
        if reusable:
            meshes = _with_required_nodes(stages, guesses, meshes)
        if earlier.fields:
            approach = Approach(max(T("RESTART", 1e-6), goal.tau), 1e-7, 0.0, 60)
            yield stages.warm(meshes, earlier.fields, approach, goal)
        else:
            yield stages.cold(meshes, guesses, Approach(tau=max(1e-4, goal.tau), rho=1e-6), goal)
    for seed, (finer, approach) in enumerate(APPROACHES):
        stages.penalty = penalty
        guesses = guesses if seed == 0 else {}  # an earlier solution may be what misleads
        yield stages.cold(first_meshes(stages, guesses, finer), guesses, approach, goal, seed)
