"""Values for unguessed controls that agree with the states' guess.

Over a horizon of many time constants, a state follows its control. An arbitrary control then
overrules the state's guess in the first Newton step, and may put it on another equilibrium, such
as an extinct population. From there the front between the two moves only a little with each step.
"""

import numpy as np

from ipfem.fem.fields import PhaseFields
from ipfem.fem.scaling.normal import normal_solver
from ipfem.fem.scaling.rescaling import fields_at
from ipfem.fem.transcription import Transcription
from ipfem.solver.program import Entries
from ipfem.transform.equations.phases import span

SWEEPS = 10.0  # a rate that would cross a state's size so often in the horizon overrules its guess
GAIN = 3.0  # times less residual: otherwise the controls were not its cause
RELUCTANCE = 1.0  # the residual, in such crossings, that is worth moving a control by its size


def fitted_controls(
    program: Transcription, x: np.ndarray, sizes: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """x after a Gauss-Newton step in the `free` controls, node by node, where that is needed."""
    for p, phase in enumerate(fields_at(program, x).phases):
        e, own = phase.equations, sizes[phase.numbers]
        movable = [k for k in span(e.controls) if free[phase.numbers[k]]]
        if not (movable and e.differential.any()):
            continue
        residuals, weights, slopes = _linearised(phase, own, movable)
        before = _size(weights * residuals)
        if not (before > SWEEPS and np.isfinite(slopes.data).all()):
            continue
        steps = _steps(weights * residuals, slopes, weights, len(movable))
        places = phase.element.variable_columns(phase.index, e.controls)
        trial, places = x.copy(), places[np.subtract(movable, e.controls.start)]
        trial[places] += steps * own[movable, None, None]
        trial = np.clip(trial, program.lower, program.upper)
        after = _linearised(fields_at(program, trial).phases[p], own, movable)[0]
        if GAIN * _size(weights * after) < before:
            x = trial
    return x


def _size(residuals: np.ndarray) -> float:
    return float(np.linalg.norm(residuals, axis=0).mean())


def _steps(residuals: np.ndarray, slopes: Entries, weights: np.ndarray, count: int) -> np.ndarray:
    """(controls, nodes, elements), from one matrix in which each point has its own block."""
    points = np.arange(residuals[0].size)
    data = (slopes.data * weights[slopes.row]).reshape(-1, len(points))
    row, column = ((k[:, None] * len(points) + points).ravel() for k in slopes[1:])
    # The trace keeps the matrix regular where the slopes dwarf the reluctance.
    least = np.tile(RELUCTANCE**2 + 1e-12 * (data**2).sum(0), count)
    pull = np.bincount(column, data.ravel() * residuals.ravel()[row], len(least))
    steps = normal_solver(Entries(data.ravel(), row, column), least)(-pull)
    return steps.reshape(count, *residuals.shape[1:])


def _linearised(
    phase: PhaseFields, sizes: np.ndarray, movable: list[int]
) -> tuple[np.ndarray, np.ndarray, Entries]:
    """With nodes and elements as the last axes: the equations' residuals; the weights that turn
    them into crossings, which are zero without a rate; and the slopes by the movable controls,
    per their sizes."""
    integrand, count = phase.equations.dynamics, len(phase.equations.equalities)
    results = phase.probe(integrand, phase.mesh.space.controls, derivatives=True)
    place, row, variable, by_rate = integrand.entries[:, integrand.entries[1] < count]
    slopes, rates = results[place] * sizes[variable, None, None], by_rate > 0
    inertia = np.zeros(results[:count].shape)
    np.add.at(inertia, row[rates], np.abs(slopes[rates]) * phase.mesh.widths)
    own = np.isin(variable, movable)
    entries = Entries(slopes[own], row[own], np.searchsorted(movable, variable[own]))
    return results[:count], 1 / np.where(inertia > 0, inertia, np.inf), entries
