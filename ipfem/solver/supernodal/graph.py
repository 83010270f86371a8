"""The graph of the condensed matrix, on groups of unknowns that appear in the same rows."""

from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.arrays import Int32s, Ints
from ipfem.core.compiled.jit import kernel

from .rows import Structure, offsets

LARGEST_GROUP = 32  # a group must fit into a panel


class Graph(NamedTuple):
    group: np.ndarray  # per unknown
    weight: np.ndarray  # per group: its unknowns
    starts: np.ndarray
    neighbours: np.ndarray


@kernel
def _bucket(keys: Int32s, values: Int32s, free: Ints, out: Int32s) -> None:
    for p in range(len(keys)):
        out[free[keys[p]]] = values[p]
        free[keys[p]] += 1


def bucketed(keys: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each key's values start, and the values in the order of their keys."""
    starts, out = offsets(np.bincount(keys, minlength=count)), np.empty(len(keys), np.int32)
    _bucket(np.asarray(keys, np.int32), np.asarray(values, np.int32), starts.copy(), out)
    return starts, out


def distinct(owner: np.ndarray, member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs without those that repeat the one before."""
    new = np.ones(len(owner), bool)
    new[1:] = (owner[1:] != owner[:-1]) | (member[1:] != member[:-1])
    return owner[new], member[new]


@kernel
def _link(
    in_starts: Ints, inside: Int32s, starts: Ints, members: Int32s, pair_starts: Ints,
    pairs: Int32s, seen: Ints, ends: Ints, out: Int32s,
) -> int:  # fmt: skip
    """Count the neighbours through runs and pairs, and list as many as `out` holds."""
    count = 0
    for i in range(len(seen)):
        seen[i] = i
        for p in range(in_starts[i], in_starts[i + 1] + 1):
            source, first, last = pairs, pair_starts[i], pair_starts[i + 1]
            if p < in_starts[i + 1]:
                source, first, last = members, starts[inside[p]], starts[inside[p] + 1]
            for q in range(first, last):
                j = source[q]
                if seen[j] != i:
                    seen[j] = i
                    if count < len(out):
                        out[count] = j
                    count += 1
        ends[i + 1] = count
    return count


def _groups(structure: Structure, run: np.ndarray) -> np.ndarray:
    """By a random sum over the rows. Unknowns grouped by chance would only cost some fill."""
    random, n = np.random.default_rng(0).random, structure.size
    mark = np.bincount(structure.columns, random(len(structure.runs))[run], n)
    order = mark.argsort(kind="stable")
    new = (np.diff(mark[order], prepend=-1) != 0) | (mark[order] == 0)
    new = (np.arange(n) - new.nonzero()[0][new.cumsum() - 1]) % LARGEST_GROUP == 0
    group = np.empty(n, np.int32)  # numbered like their first unknowns, which keeps them local
    group[order] = order[new].argsort().argsort()[new.cumsum() - 1]
    return group


def graph_of(structure: Structure) -> Graph:
    count = len(structure.runs) - 1
    run = np.repeat(np.arange(count, dtype=np.int32), np.diff(structure.runs[:, 0]))
    group = _groups(structure, run)
    weight = np.bincount(group)
    n = len(weight)
    run, members = distinct(run, group[structure.columns])
    a, b = distinct(group[structure.left], group[structure.right])
    lists = (
        *bucketed(members, run, n),
        offsets(np.bincount(run, minlength=count)),
        members,
        *bucketed(np.append(a, b), np.append(b, a), n),
    )
    starts = np.zeros(n + 1, np.int64)
    out = np.empty(_link(*lists, np.full(n, -1), starts, np.empty(0, np.int32)), np.int32)
    _link(*lists, np.full(n, -1), starts, out)
    return Graph(group, weight, starts, out)
