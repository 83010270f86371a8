"""Sizes that are local in time, by one rule.

A variable's size on an element is its magnitude there, down to a floor. A relation's is by how much
it changes there when a variable does by its size, so that a residual over it is a distance. The
objective's is by how much it changes from then on. Each stays at its overall size while it is
within a factor of that.
"""

import numpy as np

from ipfem.core.compiled.arrays import Floats
from ipfem.core.compiled.jit import kernel
from ipfem.transform.equations.instance import Instance

from ..fields import Fields, PhaseFields
from ..scales import FAR
from ..transcription import Transcription
from .objective import Cost
from .slopes import LocalSlopes, fields_at, local_slopes

BAND = 10.0  # a local size within this factor of the overall one changes nothing
NEIGHBOURHOOD = 0.05  # of the sizes: slopes that vanish only by accident do not this far away
DEEPEST = 1e-60  # so that products of shares and their squares stay numbers
ADJOINT_FLOOR = 1e-8  # larger multipliers are those of an infeasible iterate
DEAR = 1e4  # times max(1, |objective|): no size is so large that it would cost more
FAINTEST = 1e-8  # of the objective's size: with weaker weights, the states could leave the dynamics
FADING = 1e-4  # the objective's local size falls by no more at once, so that multipliers can object


def given_depth(instance: Instance, sizes: np.ndarray, lows: np.ndarray) -> float:
    """The least share of a state's size to which the problem gives a meaning: a small end value,
    or a small bound that the state comes near. `lows` are the states' least magnitudes."""
    depth = least_share(
        instance.initial, instance.final, instance.lower, instance.upper, sizes, lows
    )
    return max(depth, DEEPEST) if BAND * depth < 1 else 1.0


@kernel
def least_share(
    initial: Floats, final: Floats, lower: Floats, upper: Floats, sizes: Floats, lows: Floats
) -> float:
    least = 1.0
    for n in range(len(sizes)):
        near = BAND * lows[n] < sizes[n]
        for given in (initial[n], final[n], lower[n] * near, upper[n] * near):
            share = BAND * abs(given) / sizes[n]
            if lows[n] < np.inf and 0 < share < least:
                least = share
    return least


def pole_depth(fields: Fields, sizes: np.ndarray) -> float:
    """Near a pole, a variable's own value is the size of a move that matters."""
    depth = 1.0
    for phase in fields.phases:
        columns = phase.element.columns
        for i in _at_poles(phase):
            least = np.abs(phase.values[columns[i] : columns[i + 1]]).max(0).min()
            depth = min(depth, BAND * max(least / sizes[phase.numbers[i]], fields.penalty.rounding))
    return depth


def adjoint_depth(fields: Fields) -> float:
    """Multipliers that are huge for a while show that a small share of a state's size matters
    there. Ones that are huge throughout only belong to fast or ill-conditioned dynamics."""
    depth = 1.0
    for phase in fields.phases:
        element, scaled = phase.element, np.abs(phase.rows(fields.point.y))
        low = element.tight & (element.relation < phase.equations.equation_rows.stop)
        peaks = scaled[low].max(0, initial=0.0) / np.sqrt(phase.mesh.widths)
        if peaks.max() > BAND**2 * max(1.0, peaks.min()):
            depth = min(depth, max(1 / peaks.max(), ADJOINT_FLOOR))
    return depth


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


def affordable(cost: Cost, p: int, sizes: np.ndarray, objective: float) -> np.ndarray:
    """(variables, elements): the share of its size at which a variable's cost is DEAR."""
    part, shares = cost.program.phases[p], np.ones(cost.slopes[p].shape)
    e, most = part.element.equations, DEAR * max(1.0, abs(objective))
    linear = most * part.mesh.widths / (cost.slopes[p] * sizes)
    square = most * part.mesh.widths / (np.abs(cost.curvatures[p]) * sizes**2)
    for group in (e.states, e.controls):
        shares[group] = np.fmin(np.fmin(linear, np.sqrt(square)), 1.0)[group]
    return np.maximum(shares, DEEPEST)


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
