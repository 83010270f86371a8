"""Cuts the supernodes into ranges that threads can take at the same time."""

from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.arrays import Floats, Ints
from ipfem.core.compiled.jit import kernel
from ipfem.core.compiled.threads import MAX_WORK, MIN_WORK

from .rows import offsets

SHARES = 8  # no range has more than one of so many shares of the work, so that threads end alike
BRANCH, TRUNK, SHARED = range(3)  # a whole subtree; what joins those; one large supernode
Range = tuple[int, int]


class Wave(NamedTuple):
    """Work that depends only on earlier waves."""

    ranges: list[Range]  # the dearest first
    cost: int  # their mean
    shared: list[int]  # supernodes that are worth all threads


class Schedule(NamedTuple):
    waves: list[Wave]
    branches: list[Range]
    trunk: list[Range]  # all the rest, in order


@kernel
def _classify(parent: Ints, whole: Floats, most: float, least: float, kind: Ints) -> None:
    """Sum the costs of subtrees, and mark the largest up to `most`, if they are worth a call."""
    for s in range(len(parent)):
        if parent[s] >= 0:
            whole[parent[s]] += whole[s]
    for s in range(len(parent) - 1, -1, -1):
        inside = parent[s] >= 0 and kind[parent[s]] == BRANCH
        if inside or least <= whole[s] <= most:
            kind[s] = BRANCH


def schedule(parent: np.ndarray, cost: np.ndarray) -> Schedule:
    most = min(max(cost.sum() / SHARES, MIN_WORK), MAX_WORK)
    kind = np.where(cost < 4 * MIN_WORK, TRUNK, SHARED)
    _classify(parent, cost.copy(), float(most), MIN_WORK / 8, kind)
    done = offsets(cost.astype(np.int64))
    ends = ((kind != BRANCH) | (np.append(kind, TRUNK)[parent] != BRANCH)).nonzero()[0] + 1
    # Small neighbours of one kind go together, to save calls.
    kinds, new_share = kind[ends - 1], np.diff(done[ends] // (most / 4)) != 0
    ends = ends[np.append((kinds[1:] != kinds[:-1]) | (kinds[1:] == SHARED) | new_share, True)]
    starts = np.append(0, ends[:-1])
    ranges = list(zip(starts.tolist(), ends.tolist(), strict=True))
    owner = np.repeat(np.arange(len(ends)), ends - starts)
    leaving = (parent >= ends[owner]).nonzero()[0]
    level = [0] * len(ranges)
    for child, above in np.unique([owner[leaving], owner[parent[leaving]]], axis=1).T.tolist():
        level[above] = max(level[above], level[child] + 1)
    levels: list[list[Range]] = [[] for _ in range(max(level) + 1)]
    for k in np.argsort(done[starts] - done[ends]):
        levels[level[k]].append(ranges[k])
    waves = []
    for members in levels:
        own = [(a, b) for a, b in members if kind[a] != SHARED]
        mean = sum(int(done[b] - done[a]) for a, b in own) // max(len(own), 1)
        waves.append(Wave(own, mean, [a for a, _ in members if kind[a] == SHARED]))
    branches = [(a, b) for a, b in ranges if kind[a] == BRANCH]
    return Schedule(waves, branches, [(a, b) for a, b in ranges if kind[a] != BRANCH])
