"""How far the first-order correction of the penalty's bias can be trusted.

It is exact if the multipliers do not depend on ω. On a problem that is only just feasible they grow
as fast as the correction falls, and as much bias remains as is removed.
"""

import numpy as np

from ipfem.fem.fields import Fields

from .outcome import Outcome


def uncertainty(outcome: Outcome, earlier: Outcome) -> float:
    """The share of the correction that counts as error, judged by a solve with a larger ω."""
    new, old = (_norms(o.fields) * outcome.fields.scales.relations for o in (outcome, earlier))
    change = np.abs(new - old).sum() / (new.sum() + 1e-300)
    fall = np.log((earlier.correction + 1e-300) / (outcome.correction + 1e-300))
    return float(min(3 * change / (abs(fall) + 1e-3), 1.0))


def _norms(fields: Fields) -> np.ndarray:
    """Of each relation's multiplier, in the user's units."""
    scales = fields.scales
    squares = np.bincount(fields.relation, fields.tight * fields.point.y**2, len(scales.relations))
    return np.sqrt(squares) * scales.objective / scales.relations
