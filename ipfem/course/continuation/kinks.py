"""Kinks are rounded once a solve has failed with them. One that is only passed needs nothing."""

from dataclasses import replace

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.fem.penalty import Penalty
from ipfem.symbolic.graph import ZERO

from .interface import Continuation, narrower
from .paths import FIRST_WIDTH, Path


class Kinks(Continuation):
    name = "kinks"
    advice = (
        "The kink in {} could not be made sharp. If only one side of that equation binds, write an"
        " inequality. Or use ipfem.smooth_abs and its kin."
    )

    def relaxed(self, penalty: Penalty, fields: Fields, failed: bool) -> Penalty:
        widths = {}
        for p, phase in enumerate(fields.phases if failed else ()):
            if kinks := [k for k in phase.equations.kinks if k.key not in penalty.kinks]:
                path = Path(fields, p)
                for kink in kinks:
                    jumps = kink.switch != ZERO and kink.switch in penalty.ramps
                    defined = np.isfinite(path(kink.bend)).all()  # else it guards a domain
                    if defined and not jumps and (spread := path.spread(kink.offset, 0.5)):
                        widths[kink.key] = FIRST_WIDTH * spread
        return replace(penalty, kinks={**penalty.kinks, **widths}) if widths else penalty

    def narrowed(self, penalty: Penalty, factor: float) -> Penalty:
        return replace(penalty, kinks=narrower(penalty.kinks, factor))

    def constructs(self, penalty: Penalty) -> list[int]:
        return [node for _, node in penalty.kinks]
