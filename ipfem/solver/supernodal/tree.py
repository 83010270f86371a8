"""The elimination tree of an order, and its supernodes: runs of columns with about equal rows."""

from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.arrays import Int32s, Ints
from ipfem.core.compiled.jit import kernel
from ipfem.core.deadline import check_deadline

from .degree import minimum_degree
from .graph import Graph

WIDEST = 64  # columns of a panel: enough to hide the scatter of an update, and within the cache
NARROW, FEW_ZEROS, MANY_ZEROS = 16, 0.1, 0.4  # the share of zeros that a panel may take in
CROWDED = 10  # times the mean number of neighbours; such nodes would make the ordering quadratic
SOLID = 500  # operations per entry of L, from which on the graph is no longer like a sheet


class Tree(NamedTuple):
    """Groups are numbered by their place in `order`."""

    order: np.ndarray
    parent: np.ndarray
    below: np.ndarray  # the unknowns in the rows under each group
    entries: float
    operations: float


@kernel
def _grow(
    starts: Ints, neighbours: Int32s, weight: Ints, order: Ints, rank: Ints, parent: Ints,
    below: Ints, seen: Ints,
) -> None:  # fmt: skip
    """Row k of L is the union of the paths from its entries in the matrix up to k."""
    for k in range(len(order)):
        seen[k], i = k, order[k]
        for p in range(starts[i], starts[i + 1]):
            j = rank[neighbours[p]]
            while j < k and seen[j] != k:
                seen[j] = k
                below[j] += weight[i]
                if parent[j] < 0:
                    parent[j] = k
                j = parent[j]


@kernel
def _postorder(parent: Ints, size: Ints, free: Ints, place: Ints) -> None:
    """Number each subtree consecutively, with children in their old order."""
    for j in range(len(parent)):
        if parent[j] >= 0:
            size[parent[j]] += size[j]
    free[-1] = len(parent)  # the spare last entry is the parent of all roots
    for j in range(len(parent) - 1, -1, -1):
        place[j] = free[j] = free[parent[j]] - 1
        free[parent[j]] -= size[j]


def _tree(graph: Graph, late: np.ndarray) -> Tree:
    order, n = minimum_degree(graph, late), len(late)
    check_deadline()
    parent, below, place = np.full(n, -1), np.zeros(n, np.int64), np.full(n + 1, -1)
    lists = graph.starts, graph.neighbours, graph.weight
    _grow(*lists, order, order.argsort(), parent, below, np.full(n, -1))
    _postorder(parent, np.ones(n, np.int64), np.empty(n + 1, np.int64), place)
    old, weight = place[:n].argsort(), graph.weight[order]
    height = below + (weight + 1) / 2
    sums = float((weight * height).sum()), float((weight * height**2).sum())
    return Tree(order[old], place[parent[old]], below[old], *sums)


def best_tree(graph: Graph, chain: int) -> Tree:
    """By minimum degree. That is poor for states on a grid of their own, so there it competes with
    the order that keeps the first `chain` unknowns, the mesh nodes, to the end."""
    links = np.diff(graph.starts)
    late = links > max(CROWDED * links.mean(), 2 * len(links) ** 0.5)
    tree = _tree(graph, late)
    if chain and tree.operations > SOLID * tree.entries:
        late[graph.group[:chain]] = True
        return min(tree, _tree(graph, late), key=lambda one: one.operations)
    return tree


@kernel
def amalgamate(parent: Ints, below: Ints, weight: Ints, node: Ints) -> None:
    """Give each group its supernode. It joins that of its last child if few zeros come of it."""
    count, width, entries = -1, 0, 0
    for j in range(len(parent)):
        own = weight[j] * below[j] + weight[j] * (weight[j] + 1) // 2
        width, entries = width + weight[j], entries + own
        stored = width * below[j] + width * (width + 1) // 2
        allowed = MANY_ZEROS if width <= NARROW else FEW_ZEROS
        if j == 0 or parent[j - 1] != j or width > WIDEST or stored - entries > allowed * stored:
            count, width, entries = count + 1, weight[j], own
        node[j] = count


@kernel
def list_rows(
    starts: Ints, neighbours: Int32s, order: Ints, rank: Ints, first: Ints, node: Ints,
    parent: Ints, seen: Ints, free: Ints, rows: Int32s,
) -> None:  # fmt: skip
    """Each supernode's rows in ascending order, its own columns first. `parent` is theirs too."""
    for k in range(len(order)):
        i = order[k]
        for p in range(starts[i] - 1, starts[i + 1]):
            j = k if p < starts[i] else rank[neighbours[p]]
            s = node[j]
            while j <= k and 0 <= s <= node[k] and seen[s] != k:
                seen[s] = k
                for row in range(first[k], first[k + 1]):
                    rows[free[s]] = row
                    free[s] += 1
                s = parent[s]
