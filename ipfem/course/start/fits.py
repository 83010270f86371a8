"""The first iterate of any problem. That of a fit lies on its data."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from ipfem.fem.scales import unit_scales
from ipfem.fem.transcription import Transcription

from .guess import Guesses, guessed, guessed_unknowns, scaled_start
from .matching import matched
from .measurements import measured
from .oscillation import paces

EXPLAINED = 0.5  # of the data's variance: a guess that misses more does not follow them
PER_TURN = 3  # samples: fewer may show an alias, which only the user's guess can rule out


def first_iterate(program: Transcription, guesses: Guesses, seed: int = 0) -> np.ndarray:
    """As `scaled_start`. With a seed or earlier guesses, the unknowns stay as they were guessed."""
    instance = program.instance
    if not any(e.samples for e in instance.equations.phases):
        return scaled_start(program, guesses, seed)
    data = measured(instance, program.clocks, guessed_unknowns(instance, guesses))
    own = [n for n in data if (v := instance.variables[n]) and v.guess is not None]
    lines = {n: line for n, line in data.items() if n not in own and n not in guesses}
    x = scaled_start(program, {**lines, **guesses}, seed, lines)
    if seed or guesses or program.penalty.physical or not instance.form.unknowns:
        return x
    given = guessed(program, guesses)  # the nudge in x may drown a state of the wrong size
    if not (held := [*lines, *(n for n in own if _follows(program, given, n, data[n]))]):
        return x
    others = matched(program, x, held, overrule=_is_dense(program, lines))
    program.bind(instance, program.clocks, unit_scales(instance), program.penalty)
    return scaled_start(program, lines | others, seed, held)


def _follows(
    program: Transcription, x: np.ndarray, number: int, line: Callable[[np.ndarray], np.ndarray]
) -> bool:
    """Whether a state's guess was taken from its data."""
    p = bisect_right(program.instance.first_variable, number) - 1
    part, state = program.phases[p], number - program.instance.first_variable[p]
    values = x[part.element.variable_columns(part.index, part.element.equations.states)[state]]
    data = line(part.mesh.positions(part.mesh.space.states.nodes))
    return bool(np.mean((values - data) ** 2) < EXPLAINED * np.var(data))


def _is_dense(program: Transcription, guesses: Guesses) -> bool:
    """Whether the samples can show the swings that the dynamics have at the guess."""
    instance = program.instance
    found = paces(instance, guesses, program.meshes[0].space)
    return all(
        len(np.unique(np.concatenate([s.times for s, _ in e.samples]))) >= PER_TURN * pace.turns
        for e, pace in zip(instance.equations.phases, found, strict=True)
        if e.samples
    )
