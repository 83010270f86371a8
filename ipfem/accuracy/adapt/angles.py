"""Takes whole turns out of periodic controls.

Every turn of an angle is as good as any other, so Newton's method leaves it on different turns from
element to element. Where it winds within one element, no refinement would ever unwind it.
"""

import math

import numpy as np

from ipfem.fem.spaces.basis import Basis, on_gauss
from ipfem.fem.transcription import Transcription

WOUND = 0.75  # of a turn, within one element


def joined(values: np.ndarray, period: float) -> np.ndarray:
    """(nodes, elements): the same angles, without whole turns between the elements."""
    turns = np.append(0.0, np.round((values[-1, :-1] - values[0, 1:]) / period).cumsum())
    return values + period * (turns - np.round(np.median(turns)))


def unwound(values: np.ndarray, period: float, basis: Basis) -> np.ndarray:
    """With its mean direction on each element in which the angle winds."""
    points = on_gauss(len(basis) + 3)
    directions = np.exp(2j * math.pi / period * basis.at(points.nodes).T @ values)
    means = np.angle(points.weights @ directions) * period / (2 * math.pi)
    return joined(np.where(np.ptp(values, axis=0) > WOUND * period, means, values), period)


def join_angles(program: Transcription, x: np.ndarray) -> None:
    for part in program.phases:
        e = part.element.equations
        for k, period in e.periods.items():
            places = part.element.variable_columns(part.index, e.controls)[k]
            x[places] = joined(x[places], period)
