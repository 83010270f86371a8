"""A start for free durations, from solves in which they are held.

A horizon that is far too short is a trap: the residual has a local minimum there, or at zero. And
a long one shrinks only slowly if the solution oscillates, as every swing must slide along.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.deadline import Stop
from ipfem.core.status import Status
from ipfem.fem.spaces.mesh import Mesh
from ipfem.solver.vectors import dot

from .plan import FINAL, Approach, Plan
from .solves import NEAR, MeshSolver
from .start.earlier import as_guesses, constant
from .start.guess import Guesses, guessed_unknowns
from .start.meshes import first_meshes

GROWTH, LONGEST, BISECTIONS = 3.0, 7, 5
CLOSE_STEP = 0.25  # of a growth, from a solve that has nearly met the relations
FINER = 1.5  # the mesh, with each growth
MET = 1e-5  # a scaled residual that is no sign of a horizon slightly too short
RESOLVED = 1e-2  # with more in the high modes, the mesh may only feign feasibility
HELD = Approach(tau=1e-1, rho=1e-2, damping=1.0, steps=100, further=0)


def searched(solver: MeshSolver, plan: Plan) -> tuple[Guesses, list[Mesh], bool] | None:
    """Lengthen the durations until the problem is feasible, then shorten them while that pays.

    Also tells whether the meshes resolve that feasible point.
    """
    instance = plan.instance
    numbers = instance.durations
    first = guessed_unknowns(instance, {})[np.array(numbers, int) - instance.unknowns.start]

    lost: list[bool] = []  # whether each solve has run out of steps, far from feasible
    misses: list[Outcome] = []

    def held(power: float, guesses: Guesses) -> Outcome | None:
        values = np.minimum(first * GROWTH**power, instance.upper[numbers])
        guesses = {**guesses, **dict(zip(numbers, map(constant, values), strict=True))}
        fixed = copy(instance)
        fixed.lower, fixed.upper = instance.lower.copy(), instance.upper.copy()
        fixed.lower[numbers] = fixed.upper[numbers] = values
        meshes = first_meshes(fixed, solver.options, guesses, FINER**power)
        outcome = solver.cold(replace(plan, instance=fixed, meshes=meshes, approach=HELD), guesses)
        if outcome.status in FINAL:
            raise Stop(outcome.status)
        if solver.monitor.exhausted:
            raise Stop(Status.ITERATION_LIMIT)
        misses.append(outcome)
        lost.append(outcome.status == Status.ITERATION_LIMIT and outcome.infeasibility > RESOLVED)
        return outcome if outcome.status == Status.SOLVED and outcome.infeasibility < MET else None

    for long in range(LONGEST if numbers else 0):
        power, step = float(long), float(long > 0)
        if best := held(power, {}):
            break
        if (first * GROWTH**long >= instance.upper[numbers]).all():
            return None
        if misses[-1].infeasibility < NEAR:  # a far longer horizon is harder, and not needed
            power, step = long + CLOSE_STEP, CLOSE_STEP
            if best := held(power, as_guesses(misses[-1].fields)):
                break
        if lost[-2:] == [True, True]:
            return None
    else:
        return None
    for _ in range(BISECTIONS if step else 0):
        step /= 2
        shorter = held(power - step, as_guesses(best.fields))
        if shorter and shorter.f < best.f:
            best, power = shorter, power - step
    return as_guesses(best.fields), best.fields.meshes, dot(best.rows, best.rows) < RESOLVED**2
