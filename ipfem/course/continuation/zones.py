"""The corners of conditional limits are rounded from the start, and have nodes around them."""

from dataclasses import replace

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.fem.penalty import Penalty
from ipfem.transform.nonsmooth.zones import Zone

from .interface import Continuation, narrower
from .paths import FIRST_WIDTH, RESTING, Path, limit_size

# So far into a zone, as a share of its operand's range, a point is nearer to meeting the limit than
# to leaving the zone. Else a path that must cross the zone would be pushed out at both ends.
DEPTH = 0.25
LEVELS = np.array([-9, -3, -1, 0, 1, 3, 9])  # in widths


class Zones(Continuation):
    name = "zones"
    advice = (
        "It could not be settled when the condition in {} holds. Give that stretch a phase of its"
        " own, or give a guess that passes through it."
    )

    def relaxed(self, penalty: Penalty, fields: Fields, failed: bool) -> Penalty:
        widths, slopes = {}, {}
        for p, phase in enumerate(fields.phases):
            for zone in phase.equations.zones:
                if zone.key in penalty.zones:
                    continue
                path = Path(fields, p)
                size = limit_size(path, zone.cases)
                widths[zone.key] = FIRST_WIDTH * size
                for jump in zone.conditions:
                    slopes[zone.slope_key(jump.node)] = size / _depth(path, zone, jump.offset)
        if not widths:
            return penalty
        return replace(
            penalty, zones={**penalty.zones, **widths}, slopes={**penalty.slopes, **slopes}
        )

    def narrowed(self, penalty: Penalty, factor: float) -> Penalty:
        return replace(penalty, zones=narrower(penalty.zones, factor))

    def nodes(self, fields: Fields, p: int) -> np.ndarray:
        """A limit holds at nodes, so without these a path could cut the corner."""
        penalty, found = fields.penalty, [np.zeros(0)]
        for zone in fields.phases[p].equations.zones:
            if width := penalty.zones.get(zone.key):
                path = Path(fields, p)
                for jump in zone.conditions:
                    unit = width / penalty.slopes[zone.slope_key(jump.node)]
                    found.append(path.nodes(jump.offset, unit * LEVELS))
        return np.concatenate(found)

    def constructs(self, penalty: Penalty) -> list[int]:
        return [node for _, node in penalty.zones]


def _depth(path: Path, zone: Zone, offset: int) -> float:
    """In the offset's units. It is less in a narrow zone, as between two parallel thresholds."""
    values, spread = path(offset), path.spread(offset, 0.5) or 1.0
    others = [sign * path(jump.offset) for jump in zone.conditions for sign in (1, -1)]
    rooms = [
        abs(gap[0]) / 4 for other in others if np.ptp(gap := values - other) < RESTING * spread
    ]
    if values.min() < 0 < values.max():
        rooms += [-values.min(), values.max()]
    return float(min([DEPTH * spread, *(room for room in rooms if room > RESTING * spread)]))
