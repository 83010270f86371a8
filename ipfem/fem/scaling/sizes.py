"""Typical sizes of the variables, the relations and the objective.

Every rule is homogeneous in the units, so that a change of units changes nothing else.
"""

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats2, Int32s, Ints
from ipfem.core.compiled.jit import kernel
from ipfem.symbolic.operations import COS, SIN, TAN
from ipfem.transform.equations.instance import Instance

from ..transcription import Transcription
from .slopes import Slopes

LEAST_SPREAD = 0.03  # of its magnitude: a state that moves less is allowed ten times that move
ROUNDING = 1e-8  # of its magnitude: the least size at which a state's rounding stays harmless
UNDERSIZED = 3.0  # a guess this much smaller than all its equations suggest says nothing
TINY = 1e-300
MANY_PHASES = 8  # a state that goes on through more moves too little in each to be sized by that


def observed(program: Transcription, x: np.ndarray, guess: bool = False) -> np.ndarray:
    """The size that each variable shows in x; zero where it shows none.

    A state is measured by how far it moves, whatever its offset. Only a flat guess cannot tell.
    """
    instance = program.instance
    sizes, extremes = np.empty(len(instance.variables)), np.empty((len(instance.variables), 2))
    known = program.with_ends, instance.lower, instance.upper, instance.given_scales
    variable = program.variable
    measure(x, variable, *known, guess, extremes, sizes)
    for chain in _long_chains(instance):  # as if it were one phase
        ends, whole = extremes[chain].ravel(), np.empty(1)
        free = np.zeros(1, int), np.array([-np.inf]), np.array([np.inf]), np.zeros(1)
        measure(ends, np.zeros(len(ends), variable.dtype), *free, guess, np.empty((1, 2)), whole)
        width, given = (instance.upper - instance.lower)[chain], instance.given_scales[chain]
        sizes[chain] = np.where(given > 0, given, np.minimum(whole, np.where(width, width, np.inf)))
    return sizes


def _long_chains(instance: Instance) -> list[list[int]]:
    return [chain for chain in instance.chains if len(chain) > MANY_PHASES]


@kernel
def measure(
    x: Floats, variable: Int32s, states: Ints, lower: Floats, upper: Floats, given: Floats,
    guess: bool, extremes: Floats2, sizes: Floats,
) -> None:  # fmt: skip
    for n in range(len(sizes)):
        extremes[n, 0], extremes[n, 1] = np.inf, -np.inf
    for place in range(len(x)):
        n = variable[place]
        extremes[n, 0] = np.minimum(extremes[n, 0], x[place])
        extremes[n, 1] = np.maximum(extremes[n, 1], x[place])
    for n in range(len(sizes)):
        sizes[n] = max(extremes[n, 1], -extremes[n, 0])
    for n in states:
        spread, size = extremes[n, 1] - extremes[n, 0], sizes[n]
        if not (guess and spread <= 1e-14 * size):
            moved = min(max(min(10 * spread, LEAST_SPREAD * size), spread), size)
            sizes[n] = max(moved, ROUNDING * size)
    for n in range(len(sizes)):
        if given[n] > 0:
            sizes[n] = given[n]
        elif 0 < upper[n] - lower[n] < sizes[n]:
            sizes[n] = upper[n] - lower[n]


def inferred(
    instance: Instance,
    seen: np.ndarray,
    slopes: Slopes,
    fallback: np.ndarray | None = None,
    reach: np.ndarray | float = np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in the sizes that a guess does not show: a variable is as large as it must be to matter
    in its relations. Bounds, a `reach`, and a radian for an angle, cap that.

    Also returns by which factor each variable's bounds are too narrow for it to matter.
    """
    sizes, count = seen.copy(), len(seen)
    cap = np.maximum(np.abs(instance.lower), np.abs(instance.upper))
    cap = np.minimum(cap, reach)
    bounded = np.isfinite(cap) & (cap > 0)
    cap[~bounded] = np.inf
    graph = instance.form.graph
    angles = {a for op, a, _, _ in graph.entries if op in (SIN, COS, TAN)}
    cap[
        [i for i, v in enumerate(instance.variables) if v and v.symbol in angles and not bounded[i]]
    ] = 1.0
    relation, variable, size, by_rate = (array[slopes.size > 0] for array in slopes[1:5])
    if chains := _long_chains(instance):  # such a state takes all its phases to move by its size
        lengths = np.ones(count)
        for chain in chains:
            lengths[chain] = len(chain)
        size = size / np.where(by_rate, lengths[variable], 1.0)

    place = np.unique(relation * count + variable, return_inverse=True)[1]

    def suggestions() -> np.ndarray:
        """Per entry: the size at which its variable would match the rest of its relation."""
        terms = size * sizes[variable]
        rest = np.bincount(relation, terms)[relation] - np.bincount(place, terms)[place]
        return np.maximum(rest, slopes.residuals[relation]) / np.bincount(place, size)[place]

    while (missing := sizes == 0).any():
        suggested = suggestions()
        usable = missing[variable] & (suggested > 0)
        votes = np.bincount(variable[usable], minlength=count)
        if votes.any():
            mean = np.exp(
                np.bincount(variable[usable], np.log(suggested[usable]), count)
                / np.maximum(votes, 1)
            )
            sizes = np.where(votes > 0, np.minimum(mean * np.where(bounded, 10, 1), cap), sizes)
        elif fallback is not None:
            sizes[missing] = fallback[missing]
        else:
            capped = missing & (cap < 1e12)
            sizes[capped if capped.any() else missing] = cap[capped] if capped.any() else 1.0
    for chain in instance.chains if fallback is None else ():
        sizes[chain] = np.where(seen[chain] > 0, sizes[chain], sizes[chain].max())
    least = np.full(count, np.inf)
    suggested = suggestions()
    np.minimum.at(least, variable[suggested > 0], suggested[suggested > 0])
    undersized = np.isfinite(least) & (instance.given_scales == 0)
    undersized[instance.durations] = False
    sizes = np.where(undersized, np.maximum(sizes, np.minimum(least / UNDERSIZED, cap)), sizes)
    return sizes, np.where(bounded, least / cap, 0.0)


def relation_sizes(slopes: Slopes, sizes: np.ndarray) -> np.ndarray:
    """By how much each relation changes when one variable changes by its size, or its value."""
    found = slopes.residuals.copy()
    np.maximum.at(found, slopes.relation, slopes.size * sizes[slopes.variable])
    return np.where(found > TINY, found, 1.0)
