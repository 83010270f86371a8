"""What every continuation offers. One overrides only what applies to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.accuracy.verify.verification import Verification
from ipfem.fem.fields import Fields
from ipfem.fem.penalty import Penalty


class Continuation:
    """Its state is a part of the `Penalty`. If one solution shows its bias, it has `bias` and
    `tightened`. If not, it has `narrowed`, and the bias is extrapolated from several."""

    name: str
    advice = ""  # for the message of a failure, with {} for the relations that it relaxes

    def relaxed(self, penalty: Penalty, fields: Fields, failed: bool) -> Penalty:
        """Another penalty, if this iterate shows that the solve must start again with that. The
        first iterate shown is the guess."""
        return penalty

    def nodes(self, fields: Fields, p: int) -> np.ndarray:
        """The positions that the next mesh of a phase must have as nodes."""
        return np.zeros(0)

    def bias(self, outcome: Outcome) -> float:
        """The error that it causes in the objective."""
        return 0.0

    def tightened(self, penalty: Penalty, seen: Verification) -> Penalty:
        """For the next mesh."""
        return penalty

    def narrowed(self, penalty: Penalty, factor: float) -> Penalty:
        """For the next round, once a solution meets the tolerance but for this."""
        return penalty

    def constructs(self, penalty: Penalty) -> list[int]:
        """The nodes of the model that are smoothed, and wait to be narrowed."""
        return []


def narrower(widths: Mapping[Any, float], factor: float) -> dict[Any, float]:
    return {key: width / factor for key, width in widths.items()}
