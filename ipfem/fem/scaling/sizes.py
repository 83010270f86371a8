"""The overall size of each variable: how far it moves, or could move where that would matter.

At a start, the balance of the equations says how far that is. At a solution, the costates say what
a move is worth as well.
"""

import numpy as np

from ipfem.solver.malm import Iterate
from ipfem.symbolic.operations import COS, SIN, TAN
from ipfem.transform.equations.instance import Instance

from ..fields import Fields
from ..transcription import Transcription
from .balance import DUST, Terms
from .objective import HEAVY, TINY, Cost
from .shown import ROUNDING, extremes, shown
from .slopes import Slopes, fields_at, slopes_at
from .worth import Worth

FLAT = 0.05  # of its size: a guess that moves less only tells a value
FAINT = 0.03  # of how far it could move: a variable that shows less may be noise, or about to move
LEVEL = 1e-2  # of its magnitude: a control that moves less is sized like a state, by its move
QUIET = 1e-4  # of a state's magnitude: a finer size lets rounding in, so it needs a reason
SWINGING = 1e3  # a state that swings may have so much more of a rate than its size suggests
HEEDED = 100.0  # a solution overrules a `scale=` that is off by more
CANCELLING = 1e3  # a price may be so much too high, as its terms have either sign
MOST_FALL = 1e-6  # at once: the solution in the old sizes shows nothing smaller


def first_sizes(
    program: Transcription, x: np.ndarray, seen: np.ndarray, given: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """At a start, from the sizes that are `seen` in it and those that are `given`, with zero for
    none, and from the variables' `limits`."""
    instance, cost, (low, high) = program.instance, Cost(program, x), extremes(program, x)
    slopes = slopes_at(fields_at(program, x))
    terms, bounded, free = Terms(instance, slopes, slopes.residuals), limits < np.inf, given == 0
    caps = np.where(_angles(instance) & ~bounded, 1.0, limits)  # a radian
    caps = np.fmin(caps, np.sqrt(HEAVY * max(1.0, abs(cost.value)) / cost.least_bends()))
    seen = np.where(free, seen, given)
    flat = free & (high - low < FLAT * seen)
    flat[instance.unknowns.start :] = False
    seen = np.where(flat, np.clip(caps, ROUNDING * seen, seen), seen)  # its value may be an offset
    hints = seen * (flat & terms.loose)
    sizes = terms.filled(seen - hints, hints, caps, bounded)
    for chain in instance.chains:
        sizes[chain] = np.where(seen[chain] > 0, sizes[chain], sizes[chain].max())
    if (lifted := terms.lifted(sizes, caps * free, seen == 0)) is not sizes:
        # Slopes that vanish at the start, as of a product, may restore the balance.
        values = np.bincount(program.variable, np.abs(x)) / np.bincount(program.variable)
        moved = x + (sizes * ((seen == 0) | (DUST * values < sizes)) / 2)[program.variable]
        beside = slopes_at(fields_at(program, np.clip(moved, program.lower, program.upper)))
        sizes = Terms(instance, beside, slopes.residuals).lifted(sizes, lifted, seen == 0)
    return terms.cut(sizes, seen, SWINGING)


def _angles(instance: Instance) -> np.ndarray:
    angles = {a for op, a, _, _ in instance.form.graph.entries if op in (SIN, COS, TAN)}
    return np.array([bool(v and v.symbol in angles) for v in instance.variables], bool)


def sizes_at(program: Transcription, point: Iterate) -> np.ndarray:
    """At a solution: what each variable shows. One that shows far less than it once had is as large
    as its equations and its worth allow, unless it matters as it is."""
    instance, scales, seen = program.instance, program.scales, shown(program, point.x)
    given, largest = instance.given_scales, scales.variables
    largest = largest if scales.largest is None else scales.largest
    ends = extremes(program, point.x)
    spread = ends[1] - ends[0]
    level = spread < LEVEL * seen  # a control whose value may be an offset
    level[program.with_ends] = level[instance.unknowns.start :] = level[instance.slacks] = False
    largest = np.maximum(largest, seen * level)
    seen = np.where(level, np.maximum(spread, ROUNDING * seen), seen)
    sizes = np.where((seen < HEEDED * given) & (given < HEEDED * seen), given, seen)
    unlimited = np.isnan(instance.final) & np.isinf([instance.lower, instance.upper]).all(0)
    quiet = np.minimum(QUIET * unlimited * np.abs(ends).max(0), largest)
    if not (faint := sizes < np.maximum(FAINT * largest, quiet)).any():
        return sizes
    slopes = slopes_at(fields_at(program, point.x))
    worth = Worth(program, Fields(program, point), slopes)
    budget = max(1.0, abs(scales.objective * program.values(point.x)[0]))
    matters = (seen > FAINT * worth.affordable(budget)) & ~level
    most = np.minimum(largest, worth.affordable(budget, CANCELLING)) * (faint & ~matters)
    floors = np.maximum(MOST_FALL * scales.variables, quiet * ~matters)
    floors = np.maximum(sizes, faint * floors)
    most = Terms(instance, slopes, None).cut(np.maximum(most, floors), floors)
    return np.where(seen < FAINT * most, most, floors)


def grown(program: Transcription, x: np.ndarray) -> np.ndarray:
    """On the way to a solution sizes only grow, as the iterate may yet come back."""
    return np.maximum(shown(program, x), program.scales.variables)


def relation_sizes(slopes: Slopes, sizes: np.ndarray) -> np.ndarray:
    """By how much each relation changes when one variable changes by its size, or its value."""
    found = slopes.residuals.copy()
    np.maximum.at(found, slopes.relation, slopes.size * sizes[slopes.variable])
    return np.where(found > TINY, found, 1.0)
