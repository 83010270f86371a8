"""Controls that the model sees only through sines and cosines.

Every turn of such an angle is as good as any other, so Newton's method leaves it on different turns
from element to element. Where it winds within one element, no refinement would ever unwind it.
"""

import math

import numpy as np

from ..model.form import Phase
from ..symbolic.derivatives import gradient
from ..symbolic.graph import Graph
from ..symbolic.operations import COS, SIN, TAN
from .basis import Basis, on_gauss

WOUND = 0.75  # of a turn, within one element


def find_periods(graph: Graph, phase: Phase, outputs: list[int]) -> dict[int, float]:
    """The period of each unbounded control that has one, by its place among the controls."""
    waves, plain = [], set(outputs)
    for node in reversed(graph.below(outputs)):
        op, a, b, _ = graph.entries[node]
        if op in (SIN, COS, TAN):
            waves.append(a)
        elif node in plain:
            plain.update((a, b))
    periods = {}
    for k, u in enumerate(phase.controls):
        if waves and not (u.lower or u.upper or u.symbol in plain):
            slopes = [graph.value(gradient(graph, angle, [u.symbol])[0]) for angle in waves]
            rates = {abs(slope) for slope in slopes if slope}
            if rates and None not in slopes and not any(rate / min(rates) % 1 for rate in rates):
                periods[k] = 2 * math.pi / min(rates)
    return periods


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
