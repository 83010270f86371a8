"""How the discrete optimum responds to a parameter: its optimality conditions, differentiated.

One factorisation of the last Newton matrix serves every parameter. On a fixed mesh a control
that jumps cannot switch a little earlier or later, so the positions s of the jumps are unknowns
too. They keep the optimal value V stationary: V_ss ds = -V_sp dp.
The mesh also follows its fixed_times, as the parameter moves them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.fem.fields import Fields
from ipfem.fem.spaces.mesh import Mesh, nearest
from ipfem.fem.transcription import Transcription
from ipfem.solver.interior import FIRST_FLOOR, LAST_RHO
from ipfem.solver.kkt import system_for
from ipfem.solver.malm import Iterate
from ipfem.solver.vectors import dual_norm
from ipfem.transform.equations.instance import Instance

from ..records import extract
from ..records.record import Record
from .fixed_times import FixedTimes
from .jumps import find_jumps

FIRST, SECOND = 6e-6, 2e-4  # relative steps of central first and second differences
MOST_SWITCHES = 100  # that move; each costs passes over the whole mesh, and one with each other
PROXIMAL_ROUNDS = 30
STIFF = 1e8  # a scaled curvature that holds a control in its place between its bounds
FLAT = 1e-6  # a curvature of the scaled V below this is the differences' noise
KINK = 1e-2  # a second difference of this share of the first is not that of a smooth function


class Terms(NamedTuple):
    """The optimality conditions at the solution's x and y, or their derivatives."""

    f: np.ndarray
    lagrangian: np.ndarray
    gradient: np.ndarray
    c: np.ndarray
    limits: np.ndarray


class Response:
    def __init__(self, outcome: Outcome, record: Record, fixed_times: list[FixedTimes]) -> None:
        self.record, self.fixed_times, self.fields = record, fixed_times, (fields := outcome.fields)
        self.program = program = fields.program()
        point = fields.point
        self.objective_gradient = program.linearise(point.x, np.zeros(len(point.y)))
        program.linearise(point.x, point.y)
        self.dual, self.curvature = np.zeros((2, 2, len(point.x)))
        if point.dual is not None:
            self.dual, self.curvature = point.dual, point.dual / point.gap
        self.hats = [] if fields.penalty.physical else self._release_jumps()
        # Then only the objective's derivative holds, as that needs no switch to move.
        self.crowded = len(self.hats) > MOST_SWITCHES
        self.hats = [] if self.crowded else self.hats
        self.rho = program.rho(LAST_RHO, max(outcome.floor, FIRST_FLOOR))
        diagonal = self.curvature.sum(0) + program.least_shift(self.rho) * program.mass
        self.system = system_for(program)
        if not self.system.factor(diagonal, program.omega + self.rho, definite=False):
            raise ValueError("there are no sensitivities: the optimum is not isolated")

        # A direction changes the parameters and then the switches, each in its own measure.
        self.symbols = list(fields.instance.parameters)
        self.sizes = np.ones(len(self.symbols))
        self.directions = np.eye(len(self.symbols) + len(self.hats))
        self.shifts = self.directions[len(self.symbols) :]
        self.by_shift = [self._derivatives(shift) for shift in self.shifts]
        self.steps = [self._step(terms) for terms in self.by_shift]
        curvatures = np.zeros((len(self.hats), len(self.hats)))
        for j, k in np.ndindex(curvatures.shape):
            curvatures[j, k] = self._curvature(j, self.shifts[k], self.steps[k], abs(j - k) <= 1)
        values, vectors = np.linalg.eigh((curvatures + curvatures.T) / 2)
        curved = values > FLAT
        self.compliance = vectors[:, curved] / values[curved] @ vectors[:, curved].T

    def to(self, symbol: int, size: float) -> Record | None:
        """The derivatives by one parameter, at fixed places in the elements as they move.

        None if the program has a kink in the parameter.
        """
        fields, instance = self.fields, self.fields.instance
        self.sizes[number := self.symbols.index(symbol)] = size
        if self._kinked(self.directions[number]):
            return None
        direction = self.directions[number] / size
        terms = self._derivatives(direction)
        dx, dy = step = self._step(terms)
        ds = -self.compliance @ [self._curvature(j, direction, step) for j in range(len(self.hats))]
        for share, (own_dx, own_dy) in zip(ds, self.steps, strict=True):
            dx, dy = dx + share * own_dx, dy + share * own_dy
        if fields.penalty.physical:  # then the objective is f, without the penalty
            objective = terms.f + self.objective_gradient @ dx
        else:
            objective = terms.lagrangian + np.vdot(self.dual * [[1], [-1]], terms.limits)
        dx[self.system.fixed] = terms.limits[0, self.system.fixed]
        slopes, phases = Fields(self.program, Iterate(dx, dy)), []
        total = direction + ds @ self.shifts
        delta = FIRST / abs(total).max()
        later, sooner = (self._times(d * total, d * slopes.unknowns) for d in (delta, -delta))
        for p, primal in enumerate(self.record.phases):
            states, controls = extract.trajectory(slopes.phases[p], p, bounded=False)
            edges = (later[p] - sooner[p]) / (2 * delta)
            phases.append(replace(primal, edges=edges, states=states, controls=controls))
        unit = {other: float(other == symbol) for other in self.symbols}
        return replace(
            self.record,
            objective=float(instance.form.sense * fields.scales.objective * objective),
            phases=tuple(phases),
            unknowns=extract.unknowns(slopes),
            parameters=extract.parameters(instance.form, unit),
        )

    def _release_jumps(self) -> list[tuple[int, np.ndarray]]:
        """Let each jump move as a whole, and keep its shape, which would compete with the move."""
        program, hats = self.program, []
        limits = np.array([program.lower, program.upper])
        for p, phase in enumerate(self.fields.phases):
            jumps, places = find_jumps(phase, limits)
            hats += [(p, hat) for hat in islice(_hats(self.fields, p, jumps), MOST_SWITCHES + 1)]
            nearness = 1 / np.maximum(abs(self.fields.point.x[places] - limits[:, places]), 1e-100)
            self.curvature[:, places] += STIFF * program.mass[places] * nearness / nearness.sum(0)
        return hats

    def _step(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """MALM on a linear problem, which takes ρ out again."""
        g, mass = terms.gradient - (self.curvature * terms.limits).sum(0), self.program.mass
        g[self.system.fixed] = 0.0
        dy = np.zeros(len(terms.c))
        for _ in range(PROXIMAL_ROUNDS):
            before = dy
            dx, dy = self.system.solve(g, terms.c - self.rho * dy, 1e-12 * dual_norm(g, mass))
            if np.linalg.norm(self.rho * (dy - before)) <= 1e-12 * dual_norm(dx * mass, mass):
                break
        return dx, dy

    def _curvature(
        self, j: int, direction: np.ndarray, step: tuple[np.ndarray, np.ndarray], near: bool = True
    ) -> float:
        """V's derivative by switch j and the direction. Only near ones share an element."""
        total = float(self.by_shift[j].gradient @ step[0] - self.by_shift[j].c @ step[1])
        delta = SECOND / abs(direction).max()
        for a, b in product((1, -1), repeat=2) if near else ():
            terms = self._terms(a * SECOND * self.shifts[j] + b * delta * direction)
            total += a * b * float(terms.lagrangian) / (4 * SECOND * delta)
        return total

    def _kinked(self, direction: np.ndarray) -> bool:
        sides = [self._terms(d * direction) for d in (-FIRST, 0.0, FIRST)]
        for name in ("lagrangian", "c", "limits"):
            below, middle, above = (getattr(terms, name) for terms in sides)
            smooth = KINK * abs(above - below) + 1e-9 * (1 + abs(middle))
            if not (abs(above + below - 2 * middle) <= smooth).all():
                return True
        return False

    def _derivatives(self, direction: np.ndarray) -> Terms:
        delta = FIRST / abs(direction).max()
        pairs = zip(self._terms(delta * direction), self._terms(-delta * direction), strict=True)
        return Terms(*((above - below) / (2 * delta) for above, below in pairs))

    def _terms(self, change: np.ndarray) -> Terms:
        fields, y = self.fields, self.fields.point.y
        instance, meshes = self._changed(change)
        unknowns = fields.unknowns.tolist()
        clocks = [instance.clock(phase.equations, unknowns) for phase in fields.phases]
        program = Transcription(instance, meshes, clocks)
        program.bind(instance, clocks, fields.scales, fields.penalty)
        x = np.where(program.lower == program.upper, program.lower, fields.point.x)
        f, c = program.values(x)
        limits = np.nan_to_num([program.lower, program.upper], posinf=0.0, neginf=0.0)
        return Terms(np.asarray(f), f - y @ c, program.linearise(x, y), c, limits)

    def _times(self, change: np.ndarray, unknowns: np.ndarray) -> list[np.ndarray]:
        instance, meshes = self._changed(change)
        values = (self.fields.unknowns + unknowns).tolist()
        return [
            instance.clock(phase.equations, values).times(mesh.edges)
            for phase, mesh in zip(self.fields.phases, meshes, strict=True)
        ]

    def _changed(self, change: np.ndarray) -> tuple[Instance, list[Mesh]]:
        old, meshes = self.fields.instance, list(self.fields.meshes)
        changes, shifts = np.split(change, [len(self.symbols)])
        values = np.array(list(old.parameters.values())) + changes * self.sizes
        instance = old.with_parameters(dict(zip(self.symbols, values.tolist(), strict=True)))
        for p, fixed_times in enumerate(self.fixed_times if changes.any() else ()):
            meshes[p] = replace(meshes[p], edges=fixed_times.moved_edges(instance))
        for (p, hat), shift in zip(self.hats, shifts, strict=True):
            meshes[p] = Mesh(meshes[p].edges + shift * hat, meshes[p].space)
        return instance, meshes


def _hats(fields: Fields, p: int, jumps: list[range]) -> Iterator[np.ndarray]:
    """For each jump that is free to move, the shift of all nodes as the arcs beside it stretch."""
    phase = fields.phases[p]
    edges, required = (
        phase.mesh.edges,
        fields.instance.nodes(phase.equations, fields.clocks[p], True),
    )
    held = set(nearest(edges, np.append(required, [0.0, 1.0])).tolist())
    anchors = sorted(held.union(*jumps))
    for jump in jumps:
        if free := set(jump) - held:
            moving = np.isin(anchors, list(free))
            room = np.diff(edges[anchors])[np.diff(moving)].min()
            yield np.interp(edges, edges[anchors], room * moving)
