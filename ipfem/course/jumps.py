"""Slides each pinned jump, and the mesh with it, to where the objective is least."""

from dataclasses import replace

import numpy as np

from ipfem.accuracy.switches.pinned import pinned_jumps
from ipfem.accuracy.verify.outcome import Outcome, allowed_error
from ipfem.core.deadline import Stop
from ipfem.core.status import Status
from ipfem.fem.fields import Fields
from ipfem.fem.spaces.mesh import Mesh
from ipfem.fem.transcription import Transcription
from ipfem.solver.interior import Goal
from ipfem.solver.vectors import dot

from .continuation.together import is_smoothed, required_nodes
from .plan import FINAL, WARM_STEPS, Approach, Plan
from .solves import MeshSolver

MOST_JUMPS = 6  # in a phase; more are chatter, which has no best place
MOST_MOVES = 10  # of one jump on one mesh
FIRST_CURVATURE = 0.1  # of the scaled objective by a position: low, so that no gain is overlooked
FIRST_MOVE, GROWTH = 0.02, 3.0  # the longest: of the phase, and then of the move before
WORTHWHILE = 0.3  # of the allowed error
NUDGE = 1e-5  # of the room, for a difference quotient


def with_jumps_slid(solver: MeshSolver, outcome: Outcome) -> Outcome:
    """The solver's system is left at the outcome that is returned."""
    if outcome.status != Status.SOLVED or is_smoothed(outcome.fields.penalty):
        return outcome
    best, last = outcome, solver.last
    for p, phase in enumerate(outcome.fields.phases):
        if not 0 < len(jumps := pinned_jumps(phase)) <= MOST_JUMPS:
            continue
        fixed = np.r_[0.0, required_nodes(outcome.fields)[p], 1.0]
        for k, position in enumerate(jumps):
            others = np.r_[fixed, jumps[:k], jumps[k + 1 :]]
            if np.abs(others - position).min() > phase.mesh.widths.min() / 2:
                room = others[others < position].max(), others[others > position].min()
                best, jumps[k] = _slid(solver, best, p, position, room)
    if solver.last is not last:
        best = replace(_solved(solver, best.fields), uncertainty=outcome.uncertainty)
    return best


def _slid(
    solver: MeshSolver, best: Outcome, p: int, at: float, room: tuple[float, float]
) -> tuple[Outcome, float]:
    """Secant steps towards a zero of the slope, each from the best place so far."""
    size, least = best.fields.scales.objective, WORTHWHILE * allowed_error(best, solver.options.tol)
    slope, curvature, longest = _slope(best.fields, p, at, room), FIRST_CURVATURE * size, FIRST_MOVE
    for _ in range(MOST_MOVES):
        move = float(np.clip(-slope / curvature, (room[0] - at) / 2, (room[1] - at) / 2))
        if not -slope * move / 2 > least:
            break
        move = min(max(move, -longest), longest)
        program = _stretched(best.fields, p, at, room, move)
        new = _solved(solver, Fields(program, best.fields.point))
        if new.status != Status.SOLVED:
            break
        there = _slope(new.fields, p, at + move, room)
        curvature = max((there - slope) / move, min(curvature, FIRST_CURVATURE * size))
        if new.objective < best.objective:
            best, at, slope, longest = new, at + move, there, GROWTH * abs(move)
        elif there * slope > 0:  # it is not the jump that the slope tells of
            break
        else:
            longest = abs(move) / 2
    return best, at


def _stretched(
    fields: Fields, p: int, at: float, room: tuple[float, float], move: float
) -> Transcription:
    meshes, old = list(fields.meshes), fields.meshes[p]
    shifts = np.interp(old.edges, [room[0], at, room[1]], [0.0, move, 0.0])
    meshes[p] = Mesh(old.edges + shifts, old.space, old.switch_costs)
    program = Transcription(fields.instance, meshes, fields.clocks)
    program.bind(fields.instance, fields.clocks, fields.scales, fields.penalty)
    return program


def _slope(fields: Fields, p: int, at: float, room: tuple[float, float]) -> float:
    """Of the objective by the jump's position: at a minimiser, that of the Lagrangian."""
    nudge, values = NUDGE * min(at - room[0], room[1] - at), []
    for move in (nudge, -nudge):
        f, c = _stretched(fields, p, at, room, move).values(fields.point.x)
        values.append(f - dot(fields.point.y, c))
    return fields.scales.objective * (values[0] - values[1]) / (2 * nudge)


def _solved(solver: MeshSolver, start: Fields) -> Outcome:
    tau = start.point.tau
    approach = Approach(tau, start.penalty.rho, 0.0, WARM_STEPS)
    plan = Plan(start.instance, start.penalty, Goal(tau, 10 * tau), start.meshes, approach)
    outcome = solver.warm(plan, start)
    if outcome.status in FINAL:
        raise Stop(outcome.status)
    return outcome
