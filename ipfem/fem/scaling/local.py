"""Sizes that are local in time, by one rule.

A variable's size on an element is its magnitude there, down to a floor. A relation's is by how much
it changes there when a variable does by its size, so that a residual over it is a distance. The
objective's is by how much it changes from then on. Each stays at its overall size while it is
within a factor of that.
"""

import numpy as np

from ..fields import Fields, PhaseFields
from ..scales import FAR
from ..transcription import Transcription
from .balance import Terms
from .objective import DEAR, HEAVY, Cost
from .slopes import LocalSlopes, drifts, fields_at, local_slopes, slopes_at
from .worth import local_prices

BAND = 10.0  # a local size within this factor of the overall one changes nothing
NEIGHBOURHOOD = 0.05  # of the sizes: slopes that vanish only by accident do not this far away
DEEPEST = 1e-60  # so that products of shares and their squares stay numbers
HIDING = 1e-4  # of the size that it needs: in a smaller one, a variable can hardly move
FAINTEST = 1e-8  # of the objective's size: with weaker weights, the states could leave the dynamics
FADING = 1e-4  # the objective's local size falls by no more at once, so that multipliers can object


def given_floors(program: Transcription, x: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Per variable: the least share of its size to which the problem gives a meaning, by a small
    end value or a small bound that a state comes near.

    A first infection has such a meaning, as all that drives it is small while it is. A speed of
    1e-9 has none, if a force can change it at once.
    """
    instance, lows = program.instance, least_magnitudes(program, x)
    bounds = np.where(BAND * lows < sizes, [instance.lower, instance.upper], 0.0)
    given = np.abs([instance.initial, instance.final, *bounds])
    given = np.where((given > 0) & (lows < np.inf), given, np.inf).min(0)
    shares = np.where(BAND**2 * given < sizes, BAND * given / sizes, 1.0)
    if not (tiny := shares < HIDING).any():
        return np.full(len(sizes), shares.min(initial=1.0))
    least = np.minimum(np.maximum(lows, np.where(tiny, given, 0.0)), sizes)
    low = (BAND**2 * least < sizes)[program.variable]
    fields = fields_at(program, np.where(low, np.copysign(least[program.variable], x), x))
    driven = Terms(instance, slopes_at(fields), drifts(fields)).driven(least, sizes, BAND**2)
    depth = shares[~tiny | (driven <= least)].min(initial=1.0)
    return np.clip(np.where(driven > least, HIDING, 0.0), max(depth, DEEPEST), 1.0)


def least_magnitudes(program: Transcription, x: np.ndarray) -> np.ndarray:
    """Of each state; infinite for the other variables."""
    lows = np.full(len(program.instance.variables), np.inf)
    for part, numbers in zip(program.phases, program.instance.numbers, strict=True):
        states = part.element.equations.states
        values = x[part.element.variable_columns(part.index, states)]
        lows[numbers[states]] = np.abs(values).min((1, 2), initial=np.inf)
    return lows


def variable_shares(phase: PhaseFields, sizes: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """(variables, elements), for overall sizes (variables, 1) and the least shares."""
    e, shares = phase.equations, np.ones((len(sizes), len(phase.mesh)))
    for group in (e.states, e.controls) if (floors < 1).any() else ():
        magnitudes = np.abs(phase.element.variable_columns(phase.values, group)).max(1)
        shares[group] = np.clip(BAND * magnitudes / sizes[group], floors[group], 1.0)
    return shares


def affordable(
    cost: Cost, phase: PhaseFields, p: int, slopes: LocalSlopes, sizes: np.ndarray
) -> np.ndarray:
    """(variables, elements): the share of its size at which a variable's move is DEAR, by the
    objective's slope and curvature there, or HEAVY by a state's costate."""
    unit, widths = max(1.0, abs(cost.value)), phase.mesh.widths
    most = DEAR * unit * (1.0 if phase.equations.samples else widths)  # a sample has no density
    moves = np.fmin(most / cost.slopes[p], np.sqrt(most / np.abs(cost.curvatures[p])))
    costates = local_prices(phase, slopes, slopes.size * slopes.by_rate[:, None])
    return np.maximum(np.fmin(np.fmin(moves, HEAVY * unit / costates) / sizes, 1.0), DEEPEST)


def relation_sizes(
    program: Transcription, fields: Fields, p: int, slopes: LocalSlopes, sizes: np.ndarray,
    overall: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """(relations, elements), for the variables' local sizes. An inequality is at least as large
    as the distance to its limit."""
    found, rows = _changes(slopes, sizes), fields.phases[p].equations.inequality_rows
    found[rows] = np.maximum(found[rows], np.minimum(slopes.residuals[rows], FAR * overall[rows]))
    if (BAND * found < overall).any():
        moves = (NEIGHBOURHOOD * sizes, -NEIGHBOURHOOD * sizes)
        around = [_changes(_beside(program, fields.point.x, p, move), sizes) for move in moves]
        found = np.maximum(found, np.minimum(*around))
    return np.where(found > 0, found, overall)


def banded(shares: np.ndarray, band: float = BAND) -> np.ndarray:
    return np.maximum(np.minimum(np.maximum(shares / band, 1.0), shares * band), DEEPEST)


def needed_shares(
    phase: PhaseFields, slopes: LocalSlopes, rows: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """A control that rests is free to leave, so it is as large as it must be to matter in an
    equation of these local sizes."""
    e, needed = phase.equations, np.ones((len(sizes), len(phase.mesh)))
    own = (slopes.relation < e.equation_rows.stop) & (slopes.variable >= e.controls.start)
    terms = slopes.size[own] * sizes[slopes.variable[own]]
    np.fmin.at(needed, slopes.variable[own], rows[slopes.relation[own]] / terms)
    needed[: e.controls.start] = needed[_at_poles(phase)] = 0.0
    return needed


def objective_shares(fields: Fields, densities: list[np.ndarray], least: float) -> list[np.ndarray]:
    """Per phase and element. A time matters as much as any later one, since the states lead there.

    The densities, and the `least` one, are shares of the objective's size.
    """
    found = []
    for phase, density in zip(fields.phases[::-1], densities[::-1], strict=True):
        ahead = np.maximum(np.fmax.accumulate(density[::-1])[::-1], least)
        shares = np.fmin(BAND**2 * ahead, 1.0)
        found.append(np.maximum(shares, np.maximum(FADING * phase.profile.objective, FAINTEST)))
        least = ahead[0]
    return found[::-1]


def pressure(phase: PhaseFields, rows: np.ndarray) -> np.ndarray:
    """Per element: what the multipliers charge for changing the relations by their local sizes."""
    element = phase.element
    return element.tight @ (np.abs(phase.multipliers) * rows[element.relation])


def _at_poles(phase: PhaseFields) -> list[int]:
    e = phase.equations
    return [e.number_of(root.symbol) for root in e.roots if root.pole and not root.edge]


def _changes(slopes: LocalSlopes, sizes: np.ndarray) -> np.ndarray:
    found = np.zeros(slopes.residuals.shape)
    np.maximum.at(found, slopes.relation, slopes.size * sizes[slopes.variable])
    return found


def _beside(program: Transcription, x: np.ndarray, p: int, move: np.ndarray) -> LocalSlopes:
    """The slopes after each variable has moved by about so much, and no two alike."""
    part, moved = program.phases[p], x.copy()
    unlike = 1 + np.sin(2.4 * np.arange(len(move)))[:, None] / 2
    moved[part.index] += (unlike * move)[part.element.variable]
    return local_slopes(fields_at(program, moved).phases[p])
