"""Where the solutions of ever less smoothed models are heading."""

import math
from dataclasses import dataclass

import numpy as np

from ipfem.accuracy.adapt.transfer import resampled
from ipfem.accuracy.verify.defects import SAFETY
from ipfem.accuracy.verify.outcome import Outcome

from .continuation.paths import FIRST_WIDTH

SLOWEST = 0.8  # ratio of two changes that the extrapolation allows for


@dataclass(frozen=True)
class Trend:
    width: float = FIRST_WIDTH  # of the smoothing, as a share of the range of what is smoothed
    changes: tuple[float, float] = (math.inf, math.inf)  # the last of the objective, and of a state
    bias: float = math.inf  # what is left of the objective's error
    moving: float = math.inf  # and of the states' scaled error
    limit: float = math.inf  # the objective, extrapolated to a width of zero
    doubt: float = math.inf  # the error of that

    def after(self, last: Outcome, outcome: Outcome, factor: float) -> "Trend":
        """Errors should fall in step with the width, but they may be seen to fall more slowly."""
        changes = _changes(outcome, last)
        ratios = np.maximum(np.minimum(changes / np.add(self.changes, 1e-300), SLOWEST), 1 / factor)
        bias, moving = (SAFETY * changes * ratios / (1 - ratios)).tolist()
        limit = outcome.objective + (outcome.objective - last.objective) / (factor - 1)
        doubt = SAFETY * abs(limit - self.limit)
        return Trend(self.width / factor, (changes[0], changes[1]), bias, moving, limit, doubt)


def _changes(outcome: Outcome, earlier: Outcome) -> np.ndarray:
    """That of the objective, and the largest scaled one of a state or an unknown number."""
    new, old = outcome.fields, earlier.fields
    sizes = new.scales.variables
    changes = [(new.unknowns - old.unknowns) / sizes[new.instance.unknowns]]
    for phase, before in zip(new.phases, old.phases, strict=True):
        states, basis = phase.equations.states, phase.mesh.space.states
        now, then = (p.element.variable_columns(p.values, states) for p in (phase, before))
        then = resampled(then, before.mesh.space.states, before.mesh, basis, phase.mesh)
        changes.append((now - then) / sizes[phase.numbers[states], None, None])
    largest = max(np.abs(change).max(initial=0.0) for change in changes)
    return np.array([abs(outcome.objective - earlier.objective), largest])
