"""How far down local sizes follow the states. At first, as far as the problem's own numbers go.

A state that dips further and matters there shows only in the projection on the dynamics.
"""

from dataclasses import replace

from ipfem.accuracy.verify.verification import Verification
from ipfem.fem.penalty import Penalty

from .interface import Continuation

DEEPER, SMALLER = 1e-6, 10.0  # the depth, and the small weight, after each failed check


class Depth(Continuation):
    name = "depth"

    def tightened(self, penalty: Penalty, seen: Verification) -> Penalty:
        if seen.distance <= 1:
            return penalty
        return replace(penalty.with_smaller_low(SMALLER), depth=penalty.depth * DEEPER)
