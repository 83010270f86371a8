"""Layers at the ends that are far thinner than the elements there.

Where a state is dear and the control that drives it is cheap, the costate falls to its end value
within an instant. A wide element shows only the part of that gain which its polynomials can reach.
"""

from collections.abc import Sequence

import numpy as np

from ipfem.fem.scaling.balance import ENDLESS, Terms
from ipfem.fem.scaling.worth import Worth
from ipfem.fem.spaces.mesh import Mesh, nearest


def thickness(terms: Terms, worth: Worth, budget: float) -> float:
    """As a share of a phase: the least time in which the controls move a state so far that its own
    curvature costs as much as they do. One, if there is no shorter."""
    steep = np.sqrt(budget / worth.walls)
    driven = terms.pushed(worth.affordable(budget, np.inf), steep)
    return float(np.fmin.reduce((steep / driven)[driven < np.sqrt(ENDLESS)], initial=1.0))


def unseen(mesh: Mesh, errors: np.ndarray, nodes: np.ndarray, layer: float) -> np.ndarray:
    """What the estimated `errors` lack in the elements beside the ends and the `nodes`."""
    beside = np.zeros(len(mesh.edges), bool)
    beside[nearest(mesh.edges, np.append(nodes, [0.0, 1.0]))] = True
    wider = mesh.widths / (mesh.space.degree * layer)
    return errors * np.maximum(wider - 1, 0.0) * (beside[1:] | beside[:-1])
