"""Tells an infeasible problem from one that only seems so: on a coarse mesh, or because meeting
the relations costs far more than the penalty offers."""

from dataclasses import replace

import numpy as np

from ipfem.accuracy.checks.optimality import gains
from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.status import Status
from ipfem.fem.spaces.mesh import Mesh
from ipfem.solver.interior import Goal
from ipfem.solver.vectors import dot

from ..plan import FINAL, Approach, Plan
from ..solves import MeshSolver
from .unboundedness import doubted

ROUNDS = 4
LASTING = 0.6  # the share of the residual that must survive a finer mesh and a smaller weight
MOST_ELEMENTS = 3000
FINER = Approach(tau=1e-3, rho=1e-6, steps=100)  # the old duals are only the residual over ω
PRESSED = replace(FINER, steps=40, persistent=True)
PRESSURE = 1e6  # times smaller an ω, at which the objective has no say against the residual
UNPROVEN = 1e-2  # of what the residual costs
STUCK = (Status.ITERATION_LIMIT, Status.TOLERANCE_NOT_REACHED)
MOVED = 3.0  # times the variables' sizes


def reviewed(solver: MeshSolver, outcome: Outcome, goal: Goal) -> Outcome:
    """The outcome stays infeasible only if no finer mesh, other sizes or smaller ω remove the
    residual. A fixed mesh stays as it is."""
    for _ in range(ROUNDS):
        if outcome.status != Status.INFEASIBLE:
            return doubted(outcome)
        if solver.options.adaptive:
            if sum(map(len, outcome.fields.meshes)) > MOST_ELEMENTS:
                break
            finer = _on_finer_meshes(solver, outcome, goal)
            stuck = finer.status in STUCK
            if not (stuck or finer.status == Status.INFEASIBLE) or _left(finer, outcome) < LASTING:
                outcome = finer
                continue
            outcome = outcome if stuck else finer
        if exposed := _exposed(solver, outcome, outcome, goal):
            outcome = exposed
            continue
        pressed = _pressed(solver, outcome, goal)
        if pressed.status in FINAL or _yields(pressed, outcome):
            outcome = pressed
        elif pressed.status in STUCK and (exposed := _exposed(solver, outcome, pressed, goal)):
            outcome = exposed  # it was the sizes that held that solve still
        else:
            return outcome
    unsure = outcome.status == Status.INFEASIBLE
    return replace(outcome, status=Status.TOLERANCE_NOT_REACHED) if unsure else doubted(outcome)


def _exposed(solver: MeshSolver, outcome: Outcome, witness: Outcome, goal: Goal) -> Outcome | None:
    """In new sizes, if the old ones hide a way to a smaller residual. The witness's multipliers
    must prove the residual least, by the same test that proves an objective least."""
    fields, seen = outcome.fields, witness.fields
    price = seen.scales.objective * abs(dot(seen.point.y, witness.c))
    left = gains(seen.program(), seen, price)
    if left.total <= UNPROVEN * price:
        return None
    plan = Plan(fields.instance, fields.penalty, goal, fields.meshes)
    return solver.resized(plan, outcome, left.exposing, afresh=True)


def _on_finer_meshes(solver: MeshSolver, outcome: Outcome, goal: Goal) -> Outcome:
    fields, thirds = outcome.fields, np.arange(3) / 3
    meshes = [Mesh(np.append(m.positions(thirds).T, 1.0), m.space) for m in fields.meshes]
    plan = Plan(fields.instance, fields.penalty.with_smaller_low(), goal, meshes, FINER)
    return solver.warm(plan, fields.without_duals())


def _pressed(solver: MeshSolver, outcome: Outcome, goal: Goal) -> Outcome:
    """Towards a minimiser of the residual alone."""
    fields = outcome.fields
    penalty = fields.penalty.with_smaller_low(PRESSURE)
    plan = Plan(fields.instance, penalty, goal, fields.meshes, PRESSED)
    return solver.warm(plan, fields.without_duals())


def _left(new: Outcome, old: Outcome) -> float:
    """The share of the residual, in the old scales."""
    fields = new.fields
    units = (fields.scales.relations / old.fields.scales.relations)[fields.relation]
    return replace(new, c=new.c * units).infeasibility / old.infeasibility


def _yields(new: Outcome, old: Outcome) -> bool:
    """Whether the residual falls, on the same meshes. Along a direction that the relations barely
    feel, the iterate runs far before it falls by much."""
    moved = any(
        (np.abs(a.values - b.values) > MOVED * b.local_sizes[b.element.variable]).any()
        for a, b in zip(new.fields.phases, old.fields.phases, strict=True)
    )
    return _left(new, old) < (1.0 if moved else LASTING)
