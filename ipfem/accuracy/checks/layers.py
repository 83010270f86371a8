"""Layers at the ends that are far thinner than the elements there.

Where a state is dear and the control that drives it is cheap, the costate falls to its end value
within an instant. A wide element shows only the part of that gain which its polynomials can reach.
"""

from collections.abc import Sequence

import numpy as np

from ipfem.fem.scaling.balance import ENDLESS, Terms
from ipfem.fem.scaling.worth import Worth
from ipfem.fem.spaces.mesh import nearest

from ..verify.estimate import Estimate
from ..verify.outcome import Outcome


def thickness(terms: Terms, worth: Worth, budget: float) -> float:
    """As a share of a phase: the least time in which the controls move a state so far that its own
    curvature costs as much as they do. One, if there is no shorter."""
    steep = np.sqrt(budget / worth.walls)
    driven = terms.pushed(worth.affordable(budget, np.inf))
    return float(np.fmin.reduce((steep / driven)[driven < np.sqrt(ENDLESS)], initial=1.0))


def with_layers(outcome: Outcome, errors: Estimate, nodes: Sequence[np.ndarray]) -> Estimate:
    """With what the estimate lacks in the elements beside the ends and each phase's `nodes`."""
    meshes, more = outcome.fields.meshes, []
    wider = [mesh.widths / (mesh.space.degree * outcome.layer) for mesh in meshes]
    if all(factors.max() <= 1 for factors in wider):
        return errors
    for mesh, factors, own, positions in zip(meshes, wider, errors.phases, nodes, strict=True):
        marked = np.zeros(len(mesh.edges), bool)
        marked[nearest(mesh.edges, np.append(positions, [0.0, 1.0]))] = True
        more.append(own.objective * np.maximum(factors - 1, 0.0) * (marked[1:] | marked[:-1]))
    return errors.with_more(more)
