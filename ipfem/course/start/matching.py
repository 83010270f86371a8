"""Values for a fit's unknowns and hidden states that agree with its measured states.

The penalty outweighs the data, so with unknowns that are far off the first Newton steps would
take the states off their data again. Here those are held, and the rest minimises the residual.
"""

from collections.abc import Callable, Collection
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ipfem.core.compiled.lanes import from_tiles
from ipfem.core.deadline import check_deadline
from ipfem.fem.penalty import TWO_WEIGHTS
from ipfem.fem.scaling.rescaling import rescale
from ipfem.fem.scaling.shown import shown
from ipfem.fem.transcription import Transcription
from ipfem.solver.kkt import system_for
from ipfem.transform.equations.phases import span

ROUGH_STEPS, STEPS = 3, 12
DAMPING = 1e-10  # in squared scaled residuals per squared size: the sizes may be far too small
STIFFER = (1.0, 1e3, 1e6)  # times that, where the data leave some direction open
SETTLED = 1e-4  # of the squared residual, most of which may be noise: a smaller change is the last
GAIN = 2.0  # times less misfit: otherwise the user's guesses were not its cause
TO_BOUND = 0.9  # of the way there, in one step: on its bound a variable would show no size


def matched(
    program: Transcription, x: np.ndarray, measured: Collection[int], overrule: bool
) -> dict[int, Callable[[np.ndarray], np.ndarray]]:
    """Guesses for the states and unknowns that are not among the `measured` numbers.

    Those that the user has guessed get one only with `overrule`, and if it is much better.
    """
    instance = program.instance
    held = np.zeros(len(instance.variables), bool)
    held[[*measured, *instance.durations]] = True
    for first, e in zip(instance.first_variable, instance.equations.phases, strict=True):
        # A free control would explain any data.
        held[[first + k for k in span(e.controls) if k not in e.determined_controls]] = True
    guessed = np.array([v is not None and v.guess is not None for v in instance.variables]) & ~held
    # The sizes of a flat guess weigh the equations wrongly, and even a rough match shows better.
    for _, rough in _steps(program, x, held | guessed, ROUGH_STEPS)[1:][-1:]:
        seen = shown(program, rough)
        rescale(program, rough, np.where(seen > 0, seen, program.scales.variables))
    x = _best(program, x, held | guessed)
    freely = _best(program, x, held) if guessed.any() and overrule else x
    if (GAIN * _misfits(program, freely) < _misfits(program, x)).any():
        x = freely
    else:
        held |= guessed
    guesses: dict[int, Any] = {
        number: partial(np.full_like, fill_value=value)
        for number, value in enumerate(x[program.unknowns], instance.unknowns.start)
    }
    for part, numbers in zip(program.phases, instance.numbers, strict=True):
        states = part.element.equations.states
        positions = part.mesh.positions(part.mesh.space.states.nodes).T.ravel()
        values = x[part.element.variable_columns(part.index, states)]
        for number, own in zip(numbers[states].tolist(), values, strict=True):
            guesses[number] = partial(np.interp, xp=positions, fp=own.T.ravel())
    return {number: guess for number, guess in guesses.items() if not held[number]}


def _misfits(program: Transcription, x: np.ndarray) -> np.ndarray:
    """The size of the residuals, which a fast wave shows in; and that of their integrals, which
    the noise of close samples does not swamp."""
    c, drift = program.values(x)[1], 0.0
    for part in program.phases:
        element, widths = part.element, part.mesh.widths
        if element.equations.equalities:
            rows = from_tiles(part.block.rows(c), len(widths))
            means = element.relation_rows(rows, element.equations.equation_rows)[:, 0]
            drift += float(((means * np.sqrt(widths)).cumsum(1) ** 2 @ widths).sum())
    return np.sqrt([c @ (c / _weights(program)), drift])


def _weights(program: Transcription) -> np.ndarray:
    """Not the program's own, which may be zero."""
    return np.where(program.tight, TWO_WEIGHTS.low, TWO_WEIGHTS.high) * program.unit


def _best(program: Transcription, x: np.ndarray, held: np.ndarray) -> np.ndarray:
    return min(_steps(program, x, held, STEPS), key=itemgetter(0), default=(0.0, x))[1]


def _steps(
    program: Transcription, x: np.ndarray, held: np.ndarray, most: int
) -> list[tuple[float, np.ndarray]]:
    """The squared residuals and the points of whole Gauss-Newton steps. Where an unknown multiplies
    a hidden state, a step that finds the state raises the residual, and the next finds the unknown.
    """
    lower, upper, fixed = program.lower, program.upper, held[program.variable]
    program.lower, program.upper = np.where(fixed, x, lower), np.where(fixed, x, upper)
    system, mu, before = system_for(program), _weights(program), np.inf
    diagonal, found = DAMPING / TWO_WEIGHTS.low * program.mass, []
    while np.isfinite(c := program.values(x)[1]).all():
        check_deadline()
        found.append((residual := float(c @ (c / mu)), x))
        if len(found) > most or abs(residual - before) <= SETTLED * residual:
            break
        program.linearise(x, np.zeros(len(c)))
        if not any(system.factor(more * diagonal, mu) for more in STIFFER):
            break
        step = system.solve(np.zeros(len(x)), c, np.inf)[0] * ~fixed
        x, before = x + np.clip(step, TO_BOUND * (lower - x), TO_BOUND * (upper - x)), residual
    program.lower, program.upper = lower, upper
    return found
