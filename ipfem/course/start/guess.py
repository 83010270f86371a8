"""The first iterate and the first scales, from whatever the user has said."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.fem.scaling.balance import DUST
from ipfem.fem.scaling.limits import limits_at
from ipfem.fem.scaling.local import BAND, least_magnitudes
from ipfem.fem.scaling.magnitudes import magnitudes
from ipfem.fem.scaling.objective import targets
from ipfem.fem.scaling.rescaling import rescale
from ipfem.fem.scaling.shown import shown
from ipfem.fem.scaling.sizes import first_sizes
from ipfem.fem.scaling.slopes import fields_at
from ipfem.fem.slacks import settle
from ipfem.fem.transcription import Transcription
from ipfem.model.form import Variable
from ipfem.solver.barrier import inside
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance

from .controls import fitted_controls
from .domain import moved_inside
from .durations import lengthened

Guesses = Mapping[int, Callable[[np.ndarray], np.ndarray]]  # variable: function of s in [0, 1]
REPAIRS = 25
TARGET_ROUNDS = 2  # a square that is far off hides the others until its variable has moved
NUDGE = 2e-3  # of a variable's size: enough to leave a point of symmetry, too little to mislead


def guessed_unknowns(instance: Instance, guesses: Guesses) -> np.ndarray:
    middle = np.array([0.5])
    values = [
        _guess(instance, number, guesses, middle, None)[0]
        for number in range(instance.unknowns.start, instance.unknowns.stop)
    ]
    return np.clip(values, instance.lower[instance.unknowns], instance.upper[instance.unknowns])


def _guess(
    instance: Instance, number: int, guesses: Guesses, positions: np.ndarray, clock: Clock | None
) -> np.ndarray:
    variable = instance.variables[number]
    if number in guesses:
        return guesses[number](positions)
    if variable is None or variable.guess is None:
        known = [value for value in instance.likely_ends[:, number] if value == value] or [0.0]
        return known[0] + (known[-1] - known[0]) * positions
    if callable(variable.guess):
        return _called(variable, clock.times(positions) if clock else positions)
    values = variable.guess
    return np.interp(positions * (len(values) - 1), np.arange(len(values)), values)


def _called(variable: Variable, times: np.ndarray) -> np.ndarray:
    assert callable(variable.guess)
    values = np.broadcast_to(variable.guess(times.ravel()), times.size).reshape(times.shape)
    if not np.isfinite(values).all():
        time = times[~np.isfinite(values)].min()
        raise ModelError(f"the guess for {variable.name} is not finite at t = {time:g}")
    return values


def guessed(program: Transcription, guesses: Guesses, plain: bool = False) -> np.ndarray:
    """The user's guesses; else a line through the end values, or if `plain` zero. Within bounds."""
    instance, x = program.instance, np.zeros(len(program.mass))
    for part, numbers, clock in zip(program.phases, instance.numbers, program.clocks, strict=True):
        columns = part.element.columns
        for i, number in enumerate(numbers[: part.element.equations.statics.start].tolist()):
            variable = instance.variables[number]
            if variable and not (plain and variable.guess is None and number not in guesses):
                positions = part.mesh.positions(part.element.bases[i].nodes)
                x[part.index[columns[i] : columns[i + 1]]] = _guess(
                    instance, number, guesses, positions, clock
                )
    x[program.unknowns] = guessed_unknowns(instance, guesses)
    return np.clip(x, program.lower, program.upper)


def scaled_start(
    program: Transcription, guesses: Guesses, seed: int = 0, on_data: Iterable[int] = ()
) -> np.ndarray:
    """Bind the program to scales of its own, and return a start at which it is defined.

    Later seeds nudge the guess further, and in other directions, and leave out `scale=`, which may
    be what misled. The states that are `on_data` are as large as they look, whatever their
    equations suggest.
    """
    instance, raw = program.instance, guessed(program, guesses)
    unguessed = [
        bool(v and v.guess is None and n not in guesses) for n, v in enumerate(instance.variables)
    ]
    free = np.array(unguessed, bool) & np.isnan(instance.likely_ends).all(0)
    given = instance.given_scales * (seed == 0)
    seen = np.where(given > 0, given, shown(program, raw, guess=True))
    sizes = np.where(seen > 0, seen, 1.0)
    x = _defined(program, raw, sizes)
    repaired = bool((np.abs(x - raw) > 0.05 * sizes[program.variable]).any())
    settle(program, x)
    totals = np.array([variable is None for variable in instance.variables], bool)
    seen = np.where(totals & (given == 0), shown(program, x), seen)
    for _ in range(TARGET_ROUNDS):
        moves = targets(program, x)
        far = np.minimum(np.abs(moves), instance.upper - instance.lower)
        if not (asked := (far > DUST * seen) & (given == 0)).any():
            break
        seen = np.where(asked, far, seen)
        if not (moves := moves * (asked & free)).any():
            break
        raw = np.clip(raw + moves[program.variable], program.lower, program.upper)
        x = _defined(program, raw, np.where(seen > 0, seen, 1.0))
    if (unsized := (seen == 0) & (np.arange(len(seen)) >= instance.unknowns.start)).any():
        found = (
            np.minimum(magnitudes(instance, seen, program.clocks), instance.upper - instance.lower)
            * unsized
        )
        seen = np.maximum(seen, found)
        away = np.where(instance.upper > 0, 2.0, -2.0) * found  # twice, lest the terms cancel
        away = (away * free)[program.variable]
        raw = np.clip(raw + away * (raw != x), program.lower, program.upper)  # if zero will not do
        x = _defined(program, raw, np.where(seen > 0, seen, 1.0))
    limits, durations = limits_at(fields_at(program, x), seen), program.durations
    longer = lengthened(program, x, np.where((limits == np.inf) & (given > 0), given, limits))
    if longer is not x:
        x = longer
        seen[instance.durations] = raw[durations] = x[durations]
    sizes = first_sizes(program, x, seen, given, limits)
    for number in on_data:
        sizes[number] = seen[number] or sizes[number]

    clearance = (free * np.minimum(sizes, instance.upper - instance.lower) / 2)[program.variable]
    x = np.where(
        raw <= program.lower, raw + clearance, np.where(raw >= program.upper, raw - clearance, raw)
    )
    x = _defined(program, x, sizes) if repaired else x
    x = fitted_controls(program, x, sizes, free)
    x += NUDGE * 10 ** min(seed, 2) * _ripple(program, seed) * _reach(program, x, sizes)
    x = _defined(program, np.clip(x, program.lower, program.upper), sizes)
    rescale(program, x, sizes)
    settle(program, x)
    return x


def _reach(program: Transcription, x: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The local size of each entry of x, so that a nudge drowns no small state or unknown."""
    lows, reach = least_magnitudes(program, x), sizes[program.variable]
    lows[program.instance.unknowns] = np.abs(x[program.unknowns])
    apart = ((lows > 0) & (lows < np.inf))[program.variable]
    return np.where(apart, np.minimum(BAND * np.abs(x), reach), reach)


def _ripple(program: Transcription, seed: int) -> np.ndarray:
    """A smooth, repeatable wave in each variable, with no symmetry of its own."""
    angles = 2.399963 * (program.variable + 1) + seed  # steps of the golden angle never repeat
    for part in program.phases:
        moving = ~part.element.static
        angles[part.index[moving]] += 2.5 * part.mesh.positions(part.element.nodes[moving])
    return np.sin(angles)


def _defined(program: Transcription, x: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """x if the program and its derivatives are finite there, else a nearby point where they are."""
    program.mass = program.weight * program.importance / _reach(program, x, sizes) ** 2
    y = np.ones(program.row_count)
    given = x = inside(program, x, y, 1.0).x
    for attempt in range(REPAIRS):
        f, c = program.values(x)
        total = f + c.sum() + program.linearise(x, y)[program.lower < program.upper].sum()
        if np.isfinite(total + sum(block.hessian.sum() for block in program.blocks)):
            return x
        moved = moved_inside(fields_at(program, x), sizes)
        if attempt % 5 == 4 or np.array_equal(
            moved, x
        ):  # no slope to follow, as in √(x² + y²) at 0
            moved += 0.1 * _ripple(program, attempt) * sizes[program.variable]
        x = inside(program, moved, y, 1.0).x
    return given
