"""What a timed sequence says about itself: stages that vanish, and switches that are held up.

A switch cannot pass a node with a fixed time, such as a breakpoint or a sample, within one solve.
One that presses against such a node is put beyond it. If it comes straight back, it belongs there.
"""

import math

import numpy as np

from ipfem.course.staging import COLLAPSED
from ipfem.transform.equations.clock import Clock
from ipfem.transform.nonsmooth.stages import Staging

from .rounding import Schedule

GROWTH = 1.5  # of a stride that repeats its direction; with 2, it could undo the halving for ever


def revised(schedule: Schedule, staging: Staging, clock: Clock, solved: bool) -> Schedule | None:
    """None if nothing changes. A failed solve says nothing about which stages are needless."""
    places = np.r_[0.0, staging.events, 1.0]
    ends = clock.times(places)
    kept = (np.diff(ends) > COLLAPSED * np.diff(places) * np.ptp(ends)) | (not solved)
    if kept.all():
        return _moved(schedule, ends, clock.times(np.array(sorted(staging.fixed))))
    modes = schedule.modes[kept]
    switches = np.diff(modes).nonzero()[0] + 1
    return Schedule(modes[np.r_[0, switches]], ends[:-1][kept][switches], np.zeros(len(switches)))


def _moved(schedule: Schedule, ends: np.ndarray, nodes: np.ndarray) -> Schedule | None:
    ends, strides, changed = ends.copy(), schedule.strides.copy(), False
    for k in (~schedule.pinned).nonzero()[0]:
        time, last = ends[k + 1], strides[k]
        n = int(np.abs(nodes - time).argmin())
        if not 0 < n < len(nodes) - 1:
            continue
        way = 1 if schedule.times[k] < nodes[n] else -1
        if abs(time - nodes[n]) > COLLAPSED * abs(nodes[n] - nodes[n - way]):
            continue
        changed = True
        if last == -way:
            ends[k + 1], strides[k] = nodes[n], math.inf
            continue
        stride = math.ceil(GROWTH * abs(last)) if last * way > 0 else max(1, int(abs(last)) // 2)
        far = min(max(n + way * stride, 0), len(nodes) - 1)
        targets = (nodes[far] + nodes[far - way]) / 2, (nodes[n] + ends[k + 1 + way]) / 2
        ends[k + 1] = min(targets) if way > 0 else max(targets)
        strides[k] = way * max(1, int((way * (ends[k + 1] - nodes[n::way]) > 0).sum()))
    return Schedule(schedule.modes, ends[1:-1], strides) if changed else None
