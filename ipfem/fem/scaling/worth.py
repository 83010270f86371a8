"""What a move of each variable is worth, by the costates and the Hamiltonian's curvature.

All is in the user's units, for a move by one of them.
"""

from typing import NamedTuple

import numpy as np

from ..fields import Fields, PhaseFields
from ..transcription import Transcription
from .objective import RISE, curvatures
from .slopes import LocalSlopes, Slopes
from .valleys import eased


class LocalWorth(NamedTuple):
    """Of one phase, as (variables, elements) and per unit of its coordinate."""

    prices: np.ndarray
    bends: np.ndarray


class Worth:
    """A price adds up the magnitudes of the multipliers' terms in the Lagrangian's slope, which
    cancel at an optimum. A wall is half its curvature, and a bend is that along any valley. Leaves
    the program linearised."""

    def __init__(self, program: Transcription, fields: Fields, slopes: Slopes) -> None:
        instance, point, unit = program.instance, fields.point, program.scales.objective
        count, self.instance = len(instance.variables), instance
        self.gradient = unit * program.linearise(point.x, point.y)  # with the bounds' forces
        self.prices, bends = np.zeros((2, count))
        if point.dual is not None:
            self.gradient -= unit * (point.dual[0] - point.dual[1])
            self.prices += unit * np.bincount(program.variable, point.dual.sum(0), count)
        self.gradient *= program.lower < program.upper
        self.phases, bent_parts, shares = [], curvatures(program), eased(program)
        if program.ends in program.parts:  # that of an end value does not hold the whole state
            ends = np.array(instance.end_numbers(), int)
            bends += np.bincount(
                ends, bent_parts[-1][:, 0] * (ends >= instance.unknowns.start), count
            )
        for phase, own, bent in zip(fields.phases, slopes.phases, bent_parts, strict=False):
            prices, widths = local_prices(phase, own, own.size), phase.mesh.widths
            self.prices[phase.numbers] += prices @ widths
            bends[phase.numbers] += bent.sum(1)
            moves = 1 - RISE * (1 - phase.mesh.edges[1:] + widths / 2)
            bent = unit * shares[phase.numbers, None] * np.abs(bent)
            self.phases.append(LocalWorth(prices, bent / (moves**2 * widths)))
        first = instance.first_relation[-1]
        ends = slopes.relation >= first
        prices = slopes.size[ends] * np.abs(fields.multipliers)[slopes.relation[ends] - first]
        self.prices += np.bincount(slopes.variable[ends], prices, count)
        self.walls = unit * np.abs(np.bincount(instance.leaders, bends, count))[instance.leaders]
        self.bends = shares * self.walls

    def affordable(self, budget: float, cancelling: float = 1.0) -> np.ndarray:
        """The largest move within the bounds that costs no more, if prices are too high by the
        factor `cancelling`."""
        moves = np.fmin(cancelling * budget / self.prices, np.sqrt(budget / self.bends))
        return np.fmin(moves, self.instance.upper - self.instance.lower)


def local_prices(phase: PhaseFields, slopes: LocalSlopes, size: np.ndarray) -> np.ndarray:
    """(variables, elements), for slopes of this size. The equations' higher modes are left out."""
    element, prices = phase.element, np.zeros((len(phase.numbers), len(phase.mesh)))
    if len(slopes.size):
        squares = (phase.multipliers * element.tight[:, None]) ** 2
        multipliers = np.sqrt(np.add.reduceat(squares, element.rows[:-1]))
        np.add.at(prices, slopes.variable, size * multipliers[slopes.relation])
    return prices
