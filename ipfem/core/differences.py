"""Derivatives by differences, with a step for each point and an estimate of their error.

A function says where its domain ends by NaN, and the differences then keep to one side.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]  # from (inputs, points) to (outputs, points)

OFFSETS = np.arange(-2.0, 3.0)
# Per shift of these offsets, the weights of the first derivative. A shift keeps to one side.
WEIGHTS = {
    0: np.array([1, -8, 0, 8, -1]) / 12,
    2: np.array([-25, 48, -36, 16, -3]) / 12,
    -2: np.array([3, -16, 36, -48, 25]) / 12,
}
THIRD, FOURTH = np.array([-1, 2, 0, -2, 1]) / 2, np.array([1, -4, 6, -4, 1])
# Even steps can take a fast wave for a slow one, or for none. A point between them tells.
BETWEEN = (5**0.5 - 1) / 2
INTERPOLATING = np.linalg.solve(np.vander(OFFSETS, 5).T, np.vander([BETWEEN], 5)[0])
SHRINK, ROUNDS = 16, 8  # a function may vary on a scale that is 1e-10 of its argument's size
RESOLVED = 1e-3  # a larger relative error may come of a step that spans the whole feature
ROOM = 12  # steps: from anywhere, a stencil then fits to one side
NOISE = 10  # an error within so many roundings does not fall with the step


class Slopes(NamedTuple):
    """By one input, at each point."""

    values: np.ndarray  # (outputs, points)
    errors: np.ndarray
    roundings: np.ndarray  # the part of the errors that the precision explains
    steps: np.ndarray  # (points,)
    shifts: np.ndarray

    def take(self, places: np.ndarray, other: "Slopes", chosen: np.ndarray) -> None:
        for own, new in zip(self, other, strict=True):
            own[..., places[chosen]] = new[..., chosen]


def slopes(
    f: Function, x: np.ndarray, column: int, precision: float, rounds: int = ROUNDS,
    room: float = np.inf,
) -> Slopes:  # fmt: skip
    """Of fourth order. The step starts from the input's size, and shrinks where that gains.

    `room` is the width of the input's domain.
    """
    size = np.abs(x[column][np.isfinite(x[column])]).max(initial=1.0)
    longest = min(size * precision**0.25, room / ROOM)
    step = float(2.0 ** np.round(np.log2(longest)))  # a power of two adds exactly
    best = _inside(f, x, column, step, precision)
    places = np.arange(x.shape[1])
    for _ in range(rounds):
        places = places[~(_relative(best, precision)[places] <= precision**0.5)]
        step /= SHRINK
        if not len(places := places[step >= np.spacing(np.abs(x[column, places]))]):
            break
        new = _inside(f, x[:, places], column, step, precision)
        old = best.errors[:, places]
        unresolved = ~(_relative(best, precision)[places] <= RESOLVED)
        scale = np.abs(best.values[:, places]) + old + np.finfo(float).tiny
        better = (new.errors / scale).max(0) < (old / scale).max(0)
        better |= unresolved & (_relative(new, precision) <= RESOLVED)
        # A function that is rounded to a few digits looks flat under a small step.
        better &= new.values.any(0)
        better |= ~np.isfinite(old).all(0)
        best.take(places, new, better)
        # At an edge, what grows like noise may be a pole that is nearer than the step.
        edge = (best.shifts[places] != 0) & (new.roundings < old).any(0)
        places = places[better | unresolved | edge]
    return best


def _relative(found: Slopes, precision: float) -> np.ndarray:
    floor = NOISE * found.roundings / precision**0.5 + np.finfo(float).tiny
    return (found.errors / (np.abs(found.values) + floor)).max(0)


def _inside(f: Function, x: np.ndarray, column: int, step: float, precision: float) -> Slopes:
    """Central, but from one side at the edge of the function's domain."""
    found = _stencil(f, x, column, step, 0, precision)
    for shift in (2, -2):
        if len(places := (~np.isfinite(found.errors).all(0)).nonzero()[0]):
            new = _stencil(f, x[:, places], column, step, shift, precision)
            found.take(places, new, np.isfinite(new.errors).all(0))
    return found


def _stencil(
    f: Function, x: np.ndarray, column: int, step: float, shift: int, precision: float
) -> Slopes:
    count, points = x.shape[1], np.repeat(x[..., None], len(OFFSETS) + 1, -1)
    points[column] += step * (np.append(OFFSETS, BETWEEN) + shift)
    found = f(points.reshape(len(x), -1)).reshape(-1, count, len(OFFSETS) + 1)
    found, between = found[..., :-1], found[..., -1]
    rounding = precision * np.abs(found) @ np.abs(WEIGHTS[shift]) / step
    rises = (found - found[..., 2:3]) / step
    values, third = rises @ WEIGHTS[shift], np.abs(rises @ THIRD)
    # The fourth difference shows noise and kinks. It is blind to an odd function, whose next
    # term is taken to fall from the third as that does from the first.
    odd = third**2 / (np.abs(values) + third + np.finfo(float).tiny)
    errors = np.abs(rises @ FOURTH) * (1 + abs(shift)) / 4 + odd + rounding
    missed = np.abs((between - found[..., 2]) / step - rises @ INTERPOLATING)
    shifted = np.abs(values) * np.spacing(np.abs(points[column, :, -1])) / step  # as it is rounded
    errors = np.where(missed > NOISE * (errors + shifted), missed, errors)
    return Slopes(values, errors, rounding, np.full(count, step), np.full(count, shift))


def curvatures(
    f: Function, x: np.ndarray, columns: Sequence[int], found: Sequence[Slopes], precision: float
) -> np.ndarray:
    """(outputs, columns, columns, points), of second order, by the steps of the columns' slopes."""
    n, centre = len(columns), x.copy()
    moves = np.zeros((n, *x.shape))
    for i, (column, own) in enumerate(zip(columns, found, strict=True)):
        moves[i, column] = own.steps
        centre[column] += own.shifts * own.steps
    middle = f(centre)

    def bend(move: np.ndarray) -> np.ndarray:
        ahead, behind = np.split(f(np.hstack([centre + move, centre - move])), 2, axis=1)
        return (ahead - middle) + (behind - middle)

    bends = np.empty((len(middle), n, n, x.shape[1]))
    for i in range(n):
        bends[:, i, i] = bend(moves[i])
    for i, j in combinations(range(n), 2):
        mixed = bend(moves[i] + moves[j]) - bends[:, i, i] - bends[:, j, j]
        bends[:, i, j] = bends[:, j, i] = mixed / 2
    # What is lost in rounding, or in a corner of the domain, is no curvature to steer by.
    seen = np.isfinite(bends) & (np.abs(bends) > NOISE * precision * np.abs(middle)[:, None, None])
    steps = np.array([own.steps for own in found])
    return np.where(seen, bends, 0.0) / (steps[:, None] * steps)
