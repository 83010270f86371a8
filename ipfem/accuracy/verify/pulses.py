"""What the objective could gain from a pulse that fits between the nodes of an element.

A control that is on its limit at every node leaves no residual. But where the limit's multiplier
turns negative between the nodes, the control should leave it.
"""

from functools import cache

import numpy as np

from ipfem.fem.fields import PhaseFields, sampler
from ipfem.fem.spaces.basis import Basis, on_gauss

POINTS = on_gauss(16)
ON_LIMIT = 1e-2  # of the control's range


def missed_pulses(phase: PhaseFields) -> np.ndarray:
    """Per element: the negative part of the multiplier times how far the control can go, scaled."""
    e, point, gains = phase.equations, phase.point, np.zeros(len(phase.mesh))
    if point.gap is None:
        return gains
    lower, upper, curved = phase.instance.lower, phase.instance.upper, e.curved_controls
    nodal = not e.on_states[e.slacks].all()  # inequalities on controls act at the nodes alone
    for variable in (~e.on_states[: e.statics.start]).nonzero()[0].tolist():
        number = phase.numbers[variable]
        limited = -np.inf < lower[number] or upper[number] < np.inf
        if not (limited and lower[number] < upper[number]) or variable in e.determined_controls:
            continue
        reach = min(upper[number] - lower[number], 2 * phase.scales.variables[number])
        columns = slice(*phase.element.columns[variable : variable + 2])
        basis, duals = phase.element.bases[variable], phase.duals[:, columns]
        held = point.gap[:, phase.index[columns]].max(1) < ON_LIMIT * reach
        if not held.any():
            continue
        if held.all(1).any() and np.isfinite(width := upper[number] - lower[number]):
            reach = width  # the size of a control that never leaves its limit says nothing
        density = (sampler(basis, POINTS, 0) if nodal else _density(basis)) @ duals
        pull = np.maximum(-density, 0.0) * held[:, None]
        if variable in curved or (curved and variable >= e.slacks.start):
            pull *= np.minimum(
                pull / (duals.max() + 1e-300), 1.0
            )  # it leaves only as far as pulled
        gains += reach * (POINTS.weights @ pull).sum(0) * phase.mesh.widths
    return gains


@cache
def _density(basis: Basis) -> np.ndarray:
    """Takes the nodes' multipliers to the values of the polynomial that exerts the same forces."""
    values = sampler(basis, POINTS, 0)
    return values @ np.linalg.solve((values.T * POINTS.weights) @ values, np.diag(basis.weights))
