"""How large the variables look in an iterate. That is a least size, and no more: a variable that
rests, or starts near zero, may yet move far."""

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats2, Int32s, Ints
from ipfem.core.compiled.jit import kernel

from ..transcription import Transcription
from .balance import long_chains

LEAST_SPREAD = 0.03  # of its magnitude: a state that moves less is allowed ten times that move
ROUNDING = 1e-8  # of its magnitude: the least size at which a state's rounding stays harmless


def extremes(program: Transcription, x: np.ndarray) -> np.ndarray:
    """(2, variables): the least and the largest value of each."""
    found = np.empty((2, len(program.instance.variables)))
    find_extremes(x, program.variable, found)
    return found.take(program.instance.leaders, 1)  # a held control's idle state may be anywhere


def shown(program: Transcription, x: np.ndarray, guess: bool = False) -> np.ndarray:
    """The size that each variable shows in x; zero where it shows none.

    A state is measured by how far it moves, whatever its offset. Only a flat guess cannot tell.
    Slacks are measured in their scaled relations.
    """
    instance, ends = program.instance, extremes(program, x)
    for chain in long_chains(instance):  # as if it were one phase
        ends[:, chain] = [[ends[0, chain].min()], [ends[1, chain].max()]]
    sizes = np.empty(len(instance.variables))
    measure(ends, program.with_ends, instance.lower, instance.upper, guess, sizes)
    sizes[instance.slacks] = 1.0
    return sizes


@kernel
def find_extremes(x: Floats, variable: Int32s, ends: Floats2) -> None:
    for n in range(ends.shape[1]):
        ends[0, n], ends[1, n] = np.inf, -np.inf
    for place in range(len(x)):
        n = variable[place]
        ends[0, n] = np.minimum(ends[0, n], x[place])
        ends[1, n] = np.maximum(ends[1, n], x[place])


@kernel
def measure(
    ends: Floats2, states: Ints, lower: Floats, upper: Floats, guess: bool, sizes: Floats
) -> None:
    for n in range(len(sizes)):
        sizes[n] = max(ends[1, n], -ends[0, n])
    for n in states:
        spread, size = ends[1, n] - ends[0, n], sizes[n]
        if not (guess and spread <= 1e-14 * size):
            moved = min(max(min(10 * spread, LEAST_SPREAD * size), spread), size)
            sizes[n] = max(moved, ROUNDING * size)
    for n in range(len(sizes)):
        if 0 < upper[n] - lower[n] < sizes[n]:
            sizes[n] = upper[n] - lower[n]
