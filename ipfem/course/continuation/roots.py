"""Roots start with a wide rounding near zero, which is narrowed until it no longer matters."""

from dataclasses import replace

from ipfem.accuracy.verify.defects import SAFETY
from ipfem.accuracy.verify.outcome import Outcome
from ipfem.accuracy.verify.verification import Verification
from ipfem.fem.fields import Fields
from ipfem.fem.penalty import Penalty
from ipfem.fem.transcription import Transcription

from .interface import Continuation

NARROWEST = 1e-12
TOO_MUCH, AIM = 0.2, 0.1  # of the allowed error
LEAST_FACTOR, MOST_FACTOR = 3.0, 10.0  # worth a solve, and within reach of a warm start


class Roots(Continuation):
    name = "roots"

    def bias(self, outcome: Outcome) -> float:
        return SAFETY * rounding_bias(outcome.fields)

    def tightened(self, penalty: Penalty, seen: Verification) -> Penalty:
        share = seen.relaxations.get(self.name, 0.0) / seen.allowed
        return less_rounded(penalty, share / AIM) if share > TOO_MUCH else penalty


def rounding_bias(fields: Fields) -> float:
    """What a far narrower rounding changes in the Lagrangian, in the objective's units."""
    if not fields.instance.roots:
        return 0.0
    program, values = Transcription(fields.instance, fields.meshes, fields.clocks), []
    for rounding in (fields.penalty.rounding, fields.penalty.rounding / 100):
        penalty = replace(fields.penalty, rounding=rounding)
        program.bind(fields.instance, fields.clocks, fields.scales, penalty)
        f, c = program.values(fields.point.x)
        # Without an objective there are no multipliers, and the residuals themselves count.
        values.append(f - (fields.point.y * fields.tight) @ c if fields.instance.form.sense else c)
    return fields.scales.objective * float((abs(values[1] - values[0]) ** 2).sum() ** 0.5)


def less_rounded(penalty: Penalty, excess: float) -> Penalty:
    """For a bias that is so many times too large. A square root's goes with the width^(3/2)."""
    factor = min(max(excess ** (2 / 3), LEAST_FACTOR), MOST_FACTOR)
    return replace(penalty, rounding=max(penalty.rounding / factor, NARROWEST))
