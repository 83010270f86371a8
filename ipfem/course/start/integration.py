"""A start that satisfies the dynamics: they are integrated, an element at a time, under the
guessed controls. Newton's method on the whole horizon cannot wind a flat guess into many turns."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ipfem.fem.penalty import Penalty
from ipfem.fem.scales import unit_scales
from ipfem.fem.scaling.rescaling import rescale
from ipfem.fem.slacks import settle
from ipfem.fem.spaces.mesh import Mesh
from ipfem.fem.spaces.space import Space
from ipfem.fem.transcription import Transcription
from ipfem.model.form import Form, Phase, Total
from ipfem.solver.kkt import system_for
from ipfem.solver.kkt.system import FIXED
from ipfem.solver.monitor import Monitor
from ipfem.symbolic.graph import ZERO
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.links import find_links
from ipfem.transform.equations.phases import Equations, span

from .earlier import constant
from .guess import Guesses, guessed_unknowns, scaled_start

WEIGHTS = Penalty(low=1.0, high=1e6)
RELUCTANCE = 1e-4  # of a control to leave its guess, which only a relation overcomes
STATES_FREEDOM = 1e-12  # times less reluctant: stiff equations hold their slow motions only weakly
FORCED = 0.1  # of its size: a control that was moved so far from its guess gets a new one
ACCURACY = 1e-4  # of the states on one element, in units of their sizes
WIDEST, NARROWEST, MOST_TRIES, NEWTON_STEPS = 1 / 16, 1e-9, 800, 8
# After the tries that a boundary layer takes, the pace is not expected to grow by more than this.
WARMING, HASTENING = 120, 2.0
BLOWN_UP = 1e8  # times a state's end values: in such sizes half their digits are lost


def marched(
    instance: Instance, given: Guesses, first_meshes: list[Mesh], monitor: Monitor
) -> tuple[Guesses, list[Mesh]] | None:
    """Guesses for the states and for the controls that relations have moved, and the meshes that
    resolve them. None if the states blow up."""
    guesses: dict[int, Any] = dict(given)
    meshes, unknowns = [], guessed_unknowns(instance, given)
    firsts = instance.first_variable
    links = find_links(instance.form, instance.equations.places)
    before = {firsts[q] + j: firsts[p] + i for (p, i), (q, j) in links}
    for first, e, mesh in zip(
        instance.first_variable, instance.equations.phases, first_meshes, strict=True
    ):
        space = mesh.space
        bare = Instance(Equations(_dynamics_of(instance.form, e.phase), False), instance.parameters)
        carried = {
            k: float(guesses[before[first + k]](1.0))
            for k, state in enumerate(e.phase.states)
            if before.get(first + k) in guesses and state.guess is None
        }
        if not (found := _march(bare, space, unknowns, carried, monitor)):
            return None
        plain, own = bare.clock(bare.equations.phases[0], unknowns), instance.clock(e, unknowns)
        mesh = Mesh(own.positions(plain.times(found[0])), space)
        mesh.edges[[0, -1]] = 0.0, 1.0
        for k, values in found[1].items():
            steered = k >= len(e.phase.states)  # here the totals lie before the controls
            positions = mesh.positions((space.controls if steered else space.states).nodes)
            number = first + k + steered * len(e.phase.totals)
            ends = np.abs(instance.likely_ends[:, number])
            if 0 < BLOWN_UP * np.maximum(ends[1], np.nan_to_num(ends[0])) < abs(values[-1]):
                return None
            guesses[number] = partial(np.interp, xp=positions.T.ravel(), fp=values)
        meshes.append(mesh)
    return guesses, meshes


def _dynamics_of(form: Form, phase: Phase) -> Form:
    """With the inequalities that the controls can meet at once."""
    controls = {u.symbol for u in phase.controls}
    kept = tuple(
        relation
        for relation in phase.relations
        if relation.equality or not controls.isdisjoint(form.graph.symbols([relation.node]))
    )
    cost = Total(ZERO, (), phase.cost.origin)
    bare = replace(phase, relations=kept, cost=cost, totals={}, points=(), delays=())
    return form.changed(objective=ZERO, conditions=(), phases=[bare])


def _march(
    instance: Instance,
    space: Space,
    unknowns: np.ndarray,
    carried: dict[int, float],
    monitor: Monitor,
) -> tuple[np.ndarray, dict[int, np.ndarray]] | None:
    """The edges, and by their numbers the variables at one element's nodes after another.
    Some states are `carried` over from an earlier phase."""
    e = instance.equations.phases[0]
    clocks = [instance.clock(e, unknowns)]

    def program_on(edges: np.ndarray) -> Transcription:
        program = Transcription(instance, [Mesh(edges, space)], clocks)
        program.bind(instance, clocks, unit_scales(instance), WEIGHTS)
        return program

    whole = program_on(np.arange(0, 1 + WIDEST, WIDEST))
    if not (e.equalities and e.phase.states):
        return whole.meshes[0].edges, {}
    guess = scaled_start(whole, {k: constant(value) for k, value in carried.items()})
    sizes, part = whole.scales.variables, whole.phases[0]
    now = guess[part.element.variable_columns(part.index, e.states)[:, :1, 0]]
    edges, states, width = [0.0], [], WIDEST
    controls: list[np.ndarray] = []
    algebraic = np.isin(span(e.controls), list(e.determined_controls))
    forced = np.zeros(len(algebraic), bool)
    for tries in range(MOST_TRIES):
        monitor.check_time()
        if tries > WARMING and HASTENING * edges[-1] < tries / MOST_TRIES:
            break
        program = program_on(np.array([edges[-1], min(edges[-1] + width, 1.0)]))
        index, x = program.phases[0].index[:, 0], np.empty(len(program.mass))
        places = part.element.variable_columns(index, e.states)
        x[index] = guess[part.index[:, int(edges[-1] / WIDEST)]]
        x[program.unknowns], x[places] = unknowns, now
        steering = part.element.variable_columns(index, e.controls)
        given = x[steering]
        if controls:  # their guess may be too far off for Newton's method
            x[steering[algebraic]] = controls[-1][algebraic, -1:]
        rescale(program, x, sizes)
        error = _solve_element(program, x, places)
        if error <= ACCURACY:
            edges.append(float(program.meshes[0].edges[1]))
            states.append(x[places])
            controls.append(x[steering])
            forced |= np.abs(x[steering] - given).max(1) > FORCED * sizes[e.controls]
            now, sizes = x[places[:, -1:]], sizes.copy()
            sizes[e.states] = np.maximum(sizes[e.states], np.abs(now[:, 0]))
            sizes[e.controls] = np.maximum(sizes[e.controls], np.abs(controls[-1]).max(1))
            if edges[-1] > 1 - NARROWEST:
                found = [*np.hstack(states), *np.hstack(controls)]
                wanted = np.append(np.ones(len(now), bool), forced).nonzero()[0].tolist()
                return np.array(edges), {k: found[k] for k in wanted}
        change = 0.8 * (ACCURACY / (error + 1e-300)) ** (1 / (space.degree + 1))
        if (width := min(width * min(max(change, 0.25), 3.0), WIDEST)) < NARROWEST:
            break
    return None


def _solve_element(program: Transcription, x: np.ndarray, states: np.ndarray) -> float:
    """Gauss-Newton steps from the states' first values. Returns the scaled error that remains."""
    fixed = np.append(states[:, 0], program.unknowns)
    program.lower.fill(-np.inf)
    program.lower[fixed] = program.upper[fixed] = x[fixed]
    system, y, diagonal = (
        system_for(program),
        np.zeros(program.row_count),
        RELUCTANCE * program.mass,
    )
    diagonal[states] *= STATES_FREEDOM
    part = program.phases[0]
    slacks = part.element.variable_columns(part.index[:, 0], part.element.equations.slacks).ravel()
    binding = np.zeros(len(slacks), bool)  # once it is, it stays so, lest the steps take turns
    for _ in range(NEWTON_STEPS):
        settle(program, x)
        binding |= x[slacks] <= 0
        diagonal[slacks] = np.where(binding, FIXED, RELUCTANCE**2 * program.mass[slacks])
        x[slacks[binding]] = 0.0
        c = program.values(x)[1]
        g = program.linearise(x, y)
        if not system.factor(diagonal, program.omega):
            break
        dx = system.solve(g, c, 1e-10)[0]
        x += dx
        if np.abs(dx / program.scales.variables[program.variable])[states].max() < ACCURACY / 100:
            return float(np.linalg.norm(c) * np.sqrt(program.meshes[0].widths[0]))
    return np.inf
