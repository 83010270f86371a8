"""No derivative tells what lies beyond a threshold that a solution stays short of. So a start is
made there, and followed if its first mesh does better."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ipfem.fem.fields import Fields

from ..start.guess import Guesses
from .paths import Path
from .ramps import jumps_at, projected

MOST_THRESHOLDS = 3  # the nearest
BEYOND = 0.1  # of the way to the threshold


def guesses_beyond(fields: Fields) -> Iterator[Guesses]:
    """For the variables of one condition at a time: their paths, moved across its threshold."""
    found = []
    for p, phase in enumerate(fields.phases):
        for jump in phase.equations.discontinuities:
            path = Path(fields, p)
            offset, spread = path(jump.offset), path.spread(jump.offset)
            if spread and (offset.min() > 0 or offset.max() < 0) and jumps_at(path, jump, spread):
                found.append((np.abs(offset).min() / spread, path, jump.offset, spread))
    for _, path, node, spread in sorted(found, key=lambda entry: entry[0])[:MOST_THRESHOLDS]:
        on, arrived = projected(path, node, spread)
        used = path.graph.symbols([node])
        moved: dict[int, Any] = {}
        for number, variable in enumerate(fields.instance.variables):
            if variable and variable.symbol in used and arrived.all():
                values = on[variable.symbol]
                values = values + BEYOND * (values - path.inputs[variable.symbol])
                moved[number] = partial(np.interp, xp=path.positions, fp=values)
        if moved:
            yield moved
