"""The list of continuations, and all of them applied at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipfem.accuracy.switches.tracking import Switch
from ipfem.accuracy.verify.estimate import Estimate, estimate
from ipfem.accuracy.verify.outcome import Outcome
from ipfem.accuracy.verify.verification import Verification
from ipfem.fem.fields import Fields
from ipfem.fem.penalty import Penalty

from .depth import Depth
from .interface import Continuation
from .kinks import Kinks
from .products import Products
from .ramps import Ramps
from .roots import Roots
from .weights import Weights
from .zones import Zones

CONTINUATIONS: tuple[Continuation, ...] = (
    Weights(),
    Depth(),
    Roots(),
    Zones(),
    Products(),
    Ramps(),
    Kinks(),
)


def relaxed(penalty: Penalty, fields: Fields, failed: bool = False) -> Penalty:
    for continuation in CONTINUATIONS:
        penalty = continuation.relaxed(penalty, fields, failed)
    return penalty


def tightened(penalty: Penalty, seen: Verification) -> Penalty:
    for continuation in CONTINUATIONS:
        penalty = continuation.tightened(penalty, seen)
    return penalty


def narrowed(penalty: Penalty, factor: float) -> Penalty:
    for continuation in CONTINUATIONS:
        penalty = continuation.narrowed(penalty, factor)
    return penalty


def is_smoothed(penalty: Penalty) -> bool:
    """Whether something is left whose bias no single solution shows."""
    relaxes = bool(penalty.ramps or penalty.kinks or penalty.zones or penalty.products)
    return relaxes and narrowed(penalty, 2.0) != penalty


def required_nodes(fields: Fields) -> list[np.ndarray]:
    """Per phase: those of the model and those of the continuations."""
    return [
        np.concatenate(
            [
                fields.instance.nodes(phase.equations, fields.clocks[p], True),
                *(continuation.nodes(fields, p) for continuation in CONTINUATIONS),
            ]
        )
        for p, phase in enumerate(fields.phases)
    ]


def whole_estimate(outcome: Outcome, switches: Sequence[list[Switch]] = ()) -> Estimate:
    biases = {continuation.name: continuation.bias(outcome) for continuation in CONTINUATIONS}
    return replace(estimate(outcome, switches), relaxations=biases)
