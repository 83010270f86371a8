"""The penalty's small weight, which falls until neither its bias nor its residual matters."""

import math

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.accuracy.verify.success import AIM
from ipfem.accuracy.verify.verification import Verification
from ipfem.fem.penalty import Penalty

from .interface import Continuation

TRUSTED = 10.0  # times the allowed error: no larger correction is relied on, however certain
MOST_FALL = 1e3  # of ω, from one mesh to the next


class Weights(Continuation):
    name = "weights"

    def bias(self, outcome: Outcome) -> float:
        return outcome.uncertainty * outcome.correction

    def tightened(self, penalty: Penalty, seen: Verification) -> Penalty:
        bias = max(seen.relaxations.get(self.name, 0.0) / AIM, seen.correction / TRUSTED)
        if bias <= seen.allowed and seen.residual <= seen.tol:
            return penalty
        # A small ω can lock a coarse mesh, so it falls fast only while it is the larger error.
        dominant = seen.relaxations.get(self.name, 0.0) > seen.mesh_error
        decades = int(math.log10(min(max(bias / seen.allowed, 10), MOST_FALL))) if dominant else 1
        return penalty.with_smaller_low(10.0**decades)
