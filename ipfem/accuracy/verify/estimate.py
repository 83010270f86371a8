"""How far the objective is from that of the continuous problem, and which elements are to blame.

In a space two degrees richer, the iterate leaves residuals g in the adjoint equations and c in the
equations. One Newton step (dx, dy) there weighs them: the objective is off by (g·dx - c·dy)/2.
Inequalities are checked between their nodes, and the barrier adds its duality gap.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.lanes import LANES
from ipfem.fem.fields import Fields, PhaseFields, low_modes, sampler
from ipfem.fem.penalty import TWO_WEIGHTS
from ipfem.fem.spaces.basis import Basis, on_gauss
from ipfem.fem.spaces.mesh import Mesh
from ipfem.fem.spaces.quadrature import gauss
from ipfem.fem.spaces.space import Space
from ipfem.fem.transcription import Part, Transcription
from ipfem.solver.kkt import system_for
from ipfem.solver.kkt.system import NO_ROWS
from ipfem.solver.multipliers import without_rho
from ipfem.solver.vectors import dual_norm
from ipfem.symbolic.graph import ZERO
from ipfem.transform.equations.phases import span

from ..switches.tracking import Switch
from .defects import SAFETY, PhaseErrors, check_points, sample_defects
from .doubt import with_doubt
from .outcome import Outcome
from .paths import PathErrors, path_errors
from .pulses import missed_pulses

MILD, FLAT = 1e-5, 1e-13  # a μ whose rounding leaves even so slight a curvature to be seen


@dataclass(frozen=True, eq=False)
class Estimate:
    phases: list[PhaseErrors]
    mesh: float  # the objective's error that the mesh causes
    bias: float  # and that the penalty and the barrier cause
    drift: float  # the largest scaled error of a state
    paths: Sequence[PathErrors] = ()  # per phase; none if there was no Newton step
    unknowns: np.ndarray | None = None  # the errors of the unknown numbers
    smoothing: float = 0.0  # the scaled error that ramps leave in the variables
    relaxations: Mapping[str, float] = field(default_factory=dict)  # each continuation's bias

    @property
    def total(self) -> float:
        return self.mesh + self.bias + sum(self.relaxations.values())

    def with_more(self, errors: Sequence[np.ndarray]) -> "Estimate":
        """With these added to the elements' errors of the objective."""
        pairs = zip(self.phases, errors, strict=True)
        phases = [replace(own, objective=own.objective + more) for own, more in pairs]
        return replace(self, phases=phases, mesh=self.mesh + sum(float(e.sum()) for e in errors))


class _Step(NamedTuple):
    """What the Newton step in the richer space shows."""

    weighted: list[np.ndarray]  # the objective's scaled error per element
    at_ends: float = 0.0  # and that of the end conditions and of black boxes' derivatives
    drift: float = math.inf
    correction: float = 0.0  # yᵀc
    paths: Sequence[PathErrors] = ()
    unknowns: np.ndarray | None = None


def estimate(outcome: Outcome, switches: Sequence[list[Switch]] = ()) -> Estimate:
    """All but what the continuations add."""
    fields = outcome.fields
    size = fields.scales.objective
    with np.errstate(all="ignore"):
        weighted, at_ends, drift, correction, paths, unknowns = _richer_step(outcome, switches)
        phases = [
            sample_defects(p, SAFETY * (w + missed_pulses(p)))
            for p, w in zip(fields.phases, weighted, strict=True)
        ]
    for errors, phase, found in zip(phases, fields.phases, switches, strict=False):
        for s in found:  # its switch cost hides a misplaced switch from the residuals
            element = phase.mesh.edges[1:-1].searchsorted(s.position)
            errors.objective[element] += SAFETY * s.bang_bang.cost if s.bang_bang else 0.0
    point = fields.point
    left = 0.0 if outcome.corrected else size * abs(correction)
    bias = size * SAFETY * at_ends + left
    if point.dual is not None and point.gap is not None:
        bias += size * float((point.dual * point.gap).sum())
    mesh = sum(float(p.objective.sum()) for p in phases)
    return Estimate(phases, mesh, bias, drift, paths, unknowns)


@cache
def _lifts(space: Space, slacks: Basis, rich: Basis) -> tuple[np.ndarray, ...]:
    """Take the multipliers of an equation, a total and an inequality to the richer space."""
    equation = space.richer.rows @ low_modes(space, on_gauss(space.richer.points))
    inequality = _spread(slacks, rich) * np.sqrt(slacks.weights / rich.weights[:, None])
    return equation, np.ones((1, 1)), inequality


def _lift(phase: PhaseFields, part: Part, x: np.ndarray, y: np.ndarray) -> None:
    """The same functions in the richer space."""
    coarse, rich, e = phase.element, part.element, phase.equations
    for group, basis, values in phase.groups(phase.values):
        x[rich.variable_columns(part.index, group)] = (
            sampler(basis, rich.bases[group.start], 0) @ values
        )
    old, new = phase.tiled(phase.point.y), part.block.rows(y)
    for rows, matrix in zip(
        (e.equation_rows, e.total_rows, e.inequality_rows),
        _lifts(phase.mesh.space, coarse.slacks, rich.slacks),
        strict=True,
    ):
        if count := rows.stop - rows.start:
            given = old[:, coarse.rows[rows.start] : coarse.rows[rows.stop]].reshape(
                len(old), count, -1, LANES
            )
            new[:, rich.rows[rows.start] : rich.rows[rows.stop]] = (matrix @ given).reshape(
                len(old), -1, LANES
            )


def _quadrature_error(phase: PhaseFields, c: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Per element: what more points change in the Lagrangian. `products` are their yᵀc."""
    e, space = phase.equations, phase.mesh.space
    if not space.rotated:  # one weight on all of the residual: its bias is counted instead
        products = 0.0 * products
    else:
        products = products - phase.element.tight @ phase.rows(phase.point.y * c)
    if e.phase.cost.integrand == ZERO:
        return np.abs(products)
    old, new = (
        p.weights @ phase.probe(e.dynamics, p)[-1]
        for p in (on_gauss(space.points), check_points(phase))
    )
    return np.abs((new - old) * phase.mesh.widths / phase.scales.objective - products)


def lifted(fields: Fields) -> tuple[Transcription, np.ndarray, np.ndarray, np.ndarray]:
    """The program of the richer space, x and y in it, and the places of the old unknowns."""
    instance, point = fields.instance, fields.point
    meshes = [Mesh(mesh.edges, mesh.space.richer) for mesh in fields.meshes]
    rich = Transcription(instance, meshes, fields.clocks)
    rich.bind(
        instance,
        fields.clocks,
        fields.scales,
        TWO_WEIGHTS if fields.penalty.physical else fields.penalty,
    )
    x, y = np.empty(len(rich.mass)), np.zeros(rich.row_count)
    places = np.empty(len(point.x), int)  # of the old unknowns
    places[fields.numbers] = rich.numbers
    for phase, part in zip(fields.phases, rich.phases, strict=True):
        _lift(phase, part, x, y)
        places[phase.index] = part.index[part.element.own]
    x[places], y[rich.ends.block.first * LANES :] = point.x, point.y[fields.first_condition :]
    return rich, x, y, places


def _richer_step(outcome: Outcome, switches: Sequence[list[Switch]]) -> _Step:
    fields, floor, point = outcome.fields, outcome.floor, outcome.fields.point
    rich, x, y, places = lifted(fields)
    doubted = with_doubt(rich, x, y)
    c, g, curvature = rich.values(x)[1], rich.linearise(x, y), np.zeros(len(x))
    doubt = None if doubted is None else doubted.gradient - g
    push = np.zeros(len(x))  # of the bounds, on the old nodes
    if point.dual is not None and point.gap is not None:
        force = np.zeros(len(x))
        force[places], curvature[places] = (
            point.dual[0] - point.dual[1],
            (point.dual / point.gap).sum(0),
        )
        push[:] = force
        for phase, part in zip(fields.phases, rich.phases, strict=True):
            _spread_limits(phase, part, force, g)
            _hold(phase, part, force, curvature, rich.weight)
        g -= force
    system = system_for(rich)
    g[system.fixed] = push[system.fixed] = 0.0
    mu = rich.omega + rich.rho(fields.penalty.rho, floor)
    shift = 10 * rich.least_shift(mu)
    while not system.factor(curvature + shift * rich.mass, mu):
        if (shift := shift * 30) > 1e14:
            return _Step([np.full(len(mesh), np.inf) for mesh in fields.meshes])
    dx, dy = system.solve(
        g, without_rho(system, g, c, y), 1e-2 * (dual_norm(g, rich.mass) + math.sqrt(c @ c))
    )

    by_column, by_row, weighted = g * dx, c * dy, []
    for phase, part in zip(fields.phases, rich.phases, strict=True):
        share = np.where(part.element.ends, 0.5, ~part.element.static)
        rows, products = (
            part.block.rows(v).sum(1).ravel()[: len(part.mesh)] for v in (by_row, c * y)
        )
        error = (np.abs(share @ by_column[part.index]) + np.abs(rows)) / 2
        error += _quadrature_error(phase, outcome.c, products)
        weighted.append(np.fmin(error, np.inf))  # NaN counts as infinite
    at_ends = np.abs(by_row[rich.ends.block.first * LANES :]).sum() / 2
    moved = np.abs(dx[: rich.chain]) / fields.scales.variables[rich.variable[: rich.chain]]
    step, release, astray = dx, push, None
    if doubted is not None and doubt is not None:
        doubt[system.fixed] = 0.0
        astray = system.solve(doubt, NO_ROWS, math.inf)[0]
        at_ends += doubted.change + abs(doubt @ astray) / 2
    if push.any():
        # A state can rest on its limit with less curvature than the shift, which hides the gap.
        flat = point.tau < shift and any(map(_limits_states, fields.phases))
        mild = np.maximum(mu, MILD * rich.unit)
        if flat and system.factor(curvature + FLAT * rich.mass, mild):
            step = system.solve(g, c, math.inf)[0]
        elif flat:
            system.factor(curvature + shift * rich.mass, mu)
        release = system.solve(push, NO_ROWS, math.inf)[0]
    if astray is not None:
        step = step + astray
    paths = [
        path_errors(phase, part, step, release, switches[p] if switches else [])
        for p, (phase, part) in enumerate(zip(fields.phases, rich.phases, strict=True))
    ]
    unknowns = SAFETY * (np.abs(step[rich.unknowns]) + np.abs(release[rich.unknowns]))
    drift = float(moved.max(initial=0.0))
    return _Step(weighted, float(at_ends), drift, float(c @ y), paths, unknowns)


def _limits_states(phase: PhaseFields) -> bool:
    count = phase.equations.statics.start
    numbers = phase.numbers[:count][phase.equations.on_states[:count]]
    return bool(np.isfinite([phase.instance.lower[numbers], phase.instance.upper[numbers]]).any())


@cache
def _spread(coarse: Basis, rich: Basis) -> np.ndarray:
    """Takes forces on the nodes to those of the polynomial density that they stand for."""
    points, weights = gauss(len(rich) + 1)
    old, new = coarse.at(points), rich.at(points)
    return (new * weights) @ old.T @ np.linalg.inv((old * weights) @ old.T)


def _spread_limits(phase: PhaseFields, part: Part, force: np.ndarray, g: np.ndarray) -> None:
    """An inequality pushes on a control by its multiplier times its slope. Like a bound's force,
    that product must be spread as a whole: the richer nodes are no quadrature for it."""
    e, coarse, rich = phase.equations, phase.element, part.element
    shared = coarse.slacks is phase.mesh.space.controls and not phase.mesh.space.continuous
    if not (shared and e.phase.controls and e.inequalities):
        return
    controls, slacks = (rich.variable_columns(part.index, g) for g in (e.controls, e.slacks))
    spread, own = _spread(coarse.slacks, rich.slacks), rich.slacks.own
    slopes = phase.probe(e.limits, rich.slacks, derivatives=True)[len(slacks) :]
    for (i, j, _), slope in zip(e.limits.tape.jacobian, slopes, strict=True):
        kind, variable = e.limits.key(e.limits.symbols[j])
        if kind == "value" and variable in span(e.controls):
            duals = force[slacks[i, own]] / phase.sizes[e.inequality_rows][i]
            excess = (spread @ duals) * slope - spread @ (duals * slope[own])
            g[controls[variable - e.controls.start]] -= excess


def _hold(
    phase: PhaseFields, part: Part, force: np.ndarray, curvature: np.ndarray, weight: np.ndarray
) -> None:
    """New nodes of controls and slacks are held as firmly as any old one of their element."""
    for group in (phase.equations.controls, phase.equations.slacks):
        if group.stop > group.start and not (own := part.element.bases[group.start].own).all():
            places = part.element.variable_columns(part.index, group)
            if not (group is phase.equations.controls and phase.mesh.space.continuous):
                spread = _spread(phase.element.bases[group.start], part.element.bases[group.start])
                force[places] = spread @ force[places[:, own]]
            new = places[:, ~own]
            curvature[new] = (curvature[places] / weight[places]).max(1, keepdims=True) * weight[
                new
            ]
