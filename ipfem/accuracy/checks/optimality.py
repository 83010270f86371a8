"""The minimum principle, tested on the curves and their multipliers, in the user's units.

The solver measures the Lagrangian's gradient by its sizes, and so does the estimate's Newton step.
A size that is far too small hides a variable from both. Here the gradient is weighed by how far
each variable could really go: its reach, within the bounds, the equations and a budget of cost.
No Newton step is taken, so wrong multipliers can only fail the test.
"""

from typing import NamedTuple

import numpy as np

from ipfem.fem.fields import Fields, PhaseFields
from ipfem.fem.scaling.balance import ENDLESS, Terms
from ipfem.fem.scaling.shown import extremes
from ipfem.fem.scaling.slopes import slopes_at
from ipfem.fem.scaling.worth import LocalWorth, Worth
from ipfem.fem.transcription import Transcription

from .layers import thickness

NOTABLE = 1e-2  # of the largest gain
SHARE = 1 / 3  # of its reach: the size that a variable needs


class Gains(NamedTuple):
    """Per variable: what the objective could still gain by it, and its reach."""

    gains: np.ndarray
    reach: np.ndarray
    layer: float  # the thinnest that the costates may have, as a share of a phase

    @property
    def total(self) -> float:
        return float(self.gains.sum())

    @property
    def notable(self) -> np.ndarray:
        return self.gains >= NOTABLE * self.gains.max()

    def exposing(self, sizes: np.ndarray) -> np.ndarray:
        """Sizes that hide none of this. A variable moves only with those that it drives, so all
        grow, though none by more than the gains call for."""
        growth = (self.reach / sizes)[self.notable].max()
        return np.maximum(sizes, SHARE * np.minimum(self.reach, growth * sizes))


@np.errstate(all="ignore")
def gains(program: Transcription, fields: Fields, budget: float) -> Gains:
    """Of moves that cost no more than the budget. Leaves the program linearised."""
    instance, slopes = program.instance, slopes_at(fields)
    worth, moved = Worth(program, fields, slopes), np.ptp(extremes(program, fields.point.x), axis=0)
    defects = np.bincount(program.variable, np.abs(worth.gradient), len(moved))
    defects[instance.slacks] = 0.0  # their multipliers are their duals
    for phase in fields.phases:
        states = slice(phase.equations.totals.stop)
        defects[phase.numbers[states]] = _of_costates(phase, worth.gradient)[states]
    worth.prices = np.maximum(worth.prices, defects)
    terms = Terms(instance, slopes, None)
    reach = terms.reach(worth.affordable(budget), moved)
    found = _gain(defects, worth.prices, worth.bends, reach, budget)
    for phase, local in zip(fields.phases, worth.phases, strict=True):
        if len(own := phase.numbers[phase.equations.controls]):
            found[own], reach[own] = _of_controls(
                phase, worth.gradient, local, moved[own, None], reach[own, None], budget
            )
    return Gains(np.where(found == found, found, np.inf), reach, thickness(terms, worth, budget))


@np.errstate(all="ignore")
def unconfined(program: Transcription, fields: Fields) -> np.ndarray:
    """Per variable: whether only its multipliers limit its reach, and no bound or curvature."""
    slopes = slopes_at(fields)
    caps = Worth(program, fields, slopes).affordable(1.0, np.inf)
    return Terms(program.instance, slopes, None).reach(caps, np.zeros(len(caps))) > ENDLESS**0.5


def _gain(
    defects: np.ndarray, prices: np.ndarray, bends: np.ndarray, reach: np.ndarray, budget: float
) -> np.ndarray:
    """defect² / (2 curvature). Without a curvature of its own, a variable has that at which its
    price is used up within its reach. None is credited with more than the budget allows."""
    curvatures = np.fmin(np.maximum(prices / reach, 2 * bends), 2 * budget / reach**2)
    return np.where(defects * reach == 0, 0.0, defects**2 / (2 * curvatures))


def _of_costates(phase: PhaseFields, gradient: np.ndarray) -> np.ndarray:
    """By how much each is off: the largest integral of its adjoint equation's defect."""
    element = phase.element
    shares = gradient[phase.index] * np.where(element.ends, 0.5, 1.0)[:, None]
    return np.abs(np.add.reduceat(shares, element.columns[:-1]).cumsum(1)).max(1)


def _of_controls(
    phase: PhaseFields, gradient: np.ndarray, worth: LocalWorth, moved: np.ndarray,
    reach: np.ndarray, budget: float,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """∫ H_u² / (2 H_uu) dt, element by element, and the reach where most of it arises."""
    controls, widths, instance = phase.equations.controls, phase.mesh.widths, phase.instance
    places = phase.element.variable_columns(phase.index, controls)
    defects, bends = np.abs(gradient[places]).sum(1) / widths, worth.bends[controls]
    prices = np.maximum(worth.prices[controls], defects)
    if (dual := phase.point.dual) is not None:
        prices += phase.scales.objective * dual[:, places].sum((0, 2)) / widths
    room = (instance.upper - instance.lower)[phase.numbers[controls], None]
    # A gain or a weight may change by decades in time, and the overall reach knows only the least.
    local = np.sqrt(np.minimum(reach**2 * (bends @ widths)[:, None], budget) / bends)
    reach = np.minimum(np.where(bends > 0, np.maximum(local, moved), reach), room)
    found = _gain(defects, prices, bends, reach, budget) * widths
    return found.sum(1), reach[np.arange(len(found)), found.argmax(1)]
