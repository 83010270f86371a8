"""The approximate minimum degree order of Amestoy, Davis and Duff, for weighted nodes.

An eliminated node becomes a *clique* of its neighbours. A node's list holds its cliques, then the
nodes that it is still linked to directly. A *late* node is no pivot and keeps no list, but it
counts in the degrees of the others.
"""

from typing import Any

import numpy as np

from ipfem.core.compiled.arrays import Int32s, Ints, Ints2
from ipfem.core.compiled.jit import kernel
from ipfem.core.deadline import check_deadline

from .graph import Graph

# The columns of a node's record. A clique's DEGREE is its weight, and its MARK is 0 once absorbed.
START, LENGTH, CLIQUES, WEIGHT, DEGREE, MARK, NEXT, BEFORE, LEADER, STEP, LATE = range(11)


def _enlist(node: np.ndarray, heads: np.ndarray, i: Any) -> None:
    first = heads[node[i, DEGREE]]
    node[i, NEXT], node[i, BEFORE] = first, -1
    if first >= 0:
        node[first, BEFORE] = i
    heads[node[i, DEGREE]] = i


def _delist(node: np.ndarray, heads: np.ndarray, i: Any) -> None:
    after, before = node[i, NEXT], node[i, BEFORE]
    if after >= 0:
        node[after, BEFORE] = before
    if before >= 0:
        node[before, NEXT] = after
    else:
        heads[node[i, DEGREE]] = after


def _form_clique(node: np.ndarray, heads: np.ndarray, pool: np.ndarray, k: Any, free: Any) -> Any:
    """List the pivot's neighbours from `free` on, flagged by negative weights. Returns the end."""
    own, cliques = node[k, START], node[k, CLIQUES]
    for c in range(cliques + 1):
        first, last = own + cliques, own + node[k, LENGTH]
        if c < cliques:
            e = pool[own + c]
            first, last, node[e, MARK] = node[e, START], node[e, START] + node[e, LENGTH], 0
        for p in range(first, last):
            i = pool[p]
            if node[i, WEIGHT] > 0:
                node[i, WEIGHT] = -node[i, WEIGHT]
                pool[free] = i
                free += 1
                if not node[i, LATE]:
                    _delist(node, heads, i)
    return free


def _prune(node: np.ndarray, pool: np.ndarray, i: Any, k: Any, mark: Any) -> Any:
    """Put the clique k in place of all that it covers in i's list. Returns the weight outside it,
    and leaves a checksum of the list in BEFORE."""
    first = end = node[i, START]
    outside = checksum = 0
    for p in range(first, first + node[i, CLIQUES]):
        e = pool[p]
        if node[e, MARK] > mark:
            outside += node[e, MARK] - mark
            pool[end] = e
            end += 1
            checksum += e
        else:
            node[e, MARK] = 0
    middle = end
    for p in range(first + node[i, CLIQUES], first + node[i, LENGTH]):
        j = pool[p]
        if node[j, WEIGHT] > 0:
            outside += node[j, WEIGHT]
            pool[end] = j
            end += 1
            checksum += j
    pool[end] = pool[middle]  # there is room: i has lost the pivot, or one of its cliques
    pool[middle] = pool[first]
    pool[first] = k
    node[i, CLIQUES], node[i, LENGTH] = middle - first + 1, end - first + 1
    node[i, BEFORE] = checksum % len(node)
    return outside


def _merge_twins(node: np.ndarray, pool: np.ndarray, i: Any, mark: Any) -> None:
    """Among nodes with one checksum, chained from i on, merge those with equal lists."""
    while i >= 0 and node[i, NEXT] >= 0:
        for p in range(node[i, START] + 1, node[i, START] + node[i, LENGTH]):
            node[pool[p], MARK] = mark + i
        last, j = i, node[i, NEXT]
        while j >= 0:
            same = node[j, LENGTH] == node[i, LENGTH] and node[j, CLIQUES] == node[i, CLIQUES]
            p = node[j, START] + 1
            while same and p < node[j, START] + node[j, LENGTH]:
                same = node[pool[p], MARK] == mark + i
                p += 1
            if same:
                node[i, WEIGHT] += node[j, WEIGHT]
                node[j, WEIGHT], node[j, LEADER], node[last, NEXT] = 0, i, node[j, NEXT]
            else:
                last = j
            j = node[j, NEXT]
        i = node[i, NEXT]


@kernel
def _eliminate(node: Ints2, pool: Int32s, free: int, heads: Ints, twins: Ints) -> int:
    """Fill in STEP for the pivots. Returns 0 if the pool is too small."""
    n, left, late, least, mark, step = len(node), 0, 0, 0, 2, 0
    for j in range(n):
        left += node[j, WEIGHT]
        if node[j, LATE]:
            late += node[j, WEIGHT]
        else:
            for p in range(node[j, START], node[j, START] + node[j, LENGTH]):
                node[j, DEGREE] += node[pool[p], WEIGHT]
            _enlist(node, heads, j)
    while left > late:
        if free + n > len(pool):
            return 0
        while heads[least] < 0:
            least += 1
        k = heads[least]
        _delist(node, heads, k)
        left -= node[k, WEIGHT]
        node[k, WEIGHT], node[k, STEP] = 0, step
        step += 1
        end, size = _form_clique(node, heads, pool, k, free), 0
        for p in range(free, end):  # MARK - mark becomes a clique's weight outside the new one
            i = np.int64(pool[p])
            size -= node[i, WEIGHT]
            for q in range(node[i, START], node[i, START] + node[i, CLIQUES]):
                e = pool[q]
                if node[e, MARK]:
                    whole = node[e, MARK] if node[e, MARK] >= mark else node[e, DEGREE] + mark
                    node[e, MARK] = whole + node[i, WEIGHT]
        for p in range(free, end):
            i = np.int64(pool[p])
            if node[i, LATE]:
                continue
            outside = _prune(node, pool, i, k, mark)
            if outside:
                node[i, DEGREE] = min(node[i, DEGREE], outside)
                node[i, NEXT], twins[node[i, BEFORE]] = twins[node[i, BEFORE]], i
            else:  # it goes with the pivot, at no further fill
                size += node[i, WEIGHT]
                left += node[i, WEIGHT]
                node[i, WEIGHT], node[i, LEADER] = 0, k
        mark += len(heads)
        for p in range(free, end):
            if node[pool[p], WEIGHT] and not node[pool[p], LATE]:
                checksum = node[pool[p], BEFORE]
                _merge_twins(node, pool, twins[checksum], mark)
                twins[checksum] = -1
        mark += n
        first = free
        for p in range(first, end):
            i = np.int64(pool[p])
            weight = -node[i, WEIGHT]
            if weight:
                node[i, WEIGHT] = weight
                pool[free] = i
                free += 1
            if weight and not node[i, LATE]:
                node[i, DEGREE] = min(node[i, DEGREE] + size, left) - weight
                _enlist(node, heads, i)
                least = min(least, node[i, DEGREE])
        node[k, START], node[k, LENGTH] = first, free - first
        node[k, DEGREE], node[k, MARK] = size, 1
    return 1


def minimum_degree(graph: Graph, late: np.ndarray) -> np.ndarray:
    """The groups in their order of elimination. The `late` ones come last, as they are numbered."""
    n, used, room = len(late), len(graph.neighbours), 3
    while True:
        check_deadline()
        node, pool = np.zeros((n, LATE + 1), np.int64), np.empty(room * (used + n), np.int32)
        node[:, START], node[:, LENGTH] = graph.starts[:-1], np.diff(graph.starts)
        node[:, WEIGHT], node[:, MARK], node[:, LATE] = graph.weight, 1, late
        node[:, LEADER], node[:, STEP], pool[:used] = np.arange(n), n, graph.neighbours
        if _eliminate(node, pool, used, np.full(len(graph.group) + 1, -1), np.full(n, -1)):
            break
        room *= 4
    leader = node[:, LEADER].copy()
    while not np.array_equal(further := leader[leader], leader):
        leader = further
    return node[leader, STEP].argsort(kind="stable")
