"""Takes back what was smoothed for Newton's method, until it no longer matters."""

from copy import copy
from dataclasses import replace

from ..fem.mesh import Mesh, with_nodes
from ..solver.interior import Goal
from ..status import Status
from .between import SAFETY
from .loop import FINAL, Adaptation, Result, allowed_error, required_nodes
from .ramps import FIRST_WIDTH
from .rounding import NARROWEST, narrowed, rounding_bias
from .stage import Approach, Outcome, Stages

NARROWING, MOST_ROUNDS = 4.0, 14


def with_sharp_roots(stages: Stages, outcome: Outcome, goal: Goal) -> Outcome:
    """For a fixed mesh. An adaptive solve narrows the rounding as it refines."""
    while outcome.status == Status.SOLVED and stages.penalty.rounding > NARROWEST:
        fields = outcome.fields
        if not (excess := rounding_bias(fields) / allowed_error(outcome, stages.options.tol)) > 1:
            break
        stages.penalty = narrowed(stages.penalty, excess)
        outcome = stages.warm(fields.meshes, fields, Approach(max(1e-6, goal.tau), 1e-7, 0.0), goal)
    return outcome


def with_sharp_steps(stages: Stages, result: Result) -> Result:
    """Narrow the ramps, and solve again, until the objective stays put."""
    if result.status != Status.SOLVED or not stages.penalty.ramps:
        return result
    tol = stages.options.tol
    for count in range(1, MOST_ROUNDS):
        new = _narrower(stages, result)
        if new.status != Status.SOLVED or not new.estimate:
            if new.status in FINAL:
                return replace(result, status=new.status)
            break
        # If the error falls in step with the width, this much of it is left.
        left = SAFETY * abs(new.outcome.objective - result.outcome.objective) / (NARROWING - 1)
        errors = replace(new.estimate, bias=new.estimate.bias + left)
        result, width = replace(new, estimate=errors), FIRST_WIDTH / NARROWING**count
        if errors.total <= allowed_error(new.outcome, tol) and width**2 <= tol:
            return result
    return replace(result, status=Status.TOLERANCE_NOT_REACHED)


def _narrower(stages: Stages, result: Result) -> Result:
    assert result.estimate
    ramps = {node: width / NARROWING for node, width in stages.penalty.ramps.items()}
    ahead, adaptation = copy(result.outcome.fields), Adaptation(stages)
    ahead.penalty = stages.penalty = replace(stages.penalty, ramps=ramps)
    pairs = zip(ahead.meshes, required_nodes(ahead), strict=True)
    meshes = [Mesh(with_nodes(mesh.edges, nodes, 0.1), mesh.space) for mesh, nodes in pairs]
    outcome = adaptation.advance(result.outcome, result.estimate, meshes)
    if outcome.status != Status.SOLVED:
        return Result(outcome, outcome.status)
    return adaptation.run(outcome)
