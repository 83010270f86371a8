"""The left-looking factorisation, one supernode at a time.

A supernode is summed in a *front*, column by column. Its factor is a *panel*: tiles of eight rows,
each stored column by column, with zeros on and above the diagonal. The products run in vector
registers; most are too small for a call of BLAS to pay, whose threads could not be limited either.
"""

from typing import Any

import numpy as np

from ipfem.core.compiled.arrays import Floats, Int32s, Ints, Ints2
from ipfem.core.compiled.jit import kernel
from ipfem.core.compiled.lanes import LANES, add_to, load, splat, store

from .analysis import COLUMN, PAIR, PANEL, ROW, RUN, UPDATE

NEGLIGIBLE = 1e-150  # entries decay along the mesh, and subnormal numbers are slow
# A pivot this little below zero, as a share of its entry in the matrix, is the rounding of a
# cancellation, as at a tiny element. It is turned positive, and refinement repairs the step.
ROUNDING = 256 * 2.0**-52
at = np.uint64  # an unsigned index needs no test for counting from the end


def _stride(height: Any) -> Any:
    """Of a front's columns. The last entry of each takes what belongs nowhere."""
    return (height + 2 * LANES - 1) // LANES * LANES


def _subtract(
    L: np.ndarray, panel: Any, width: Any, depth: Any, D: np.ndarray, first: Any, count: Any,
    tiles: Any, places: np.ndarray, front: np.ndarray, stride: Any, work: np.ndarray,
) -> None:  # fmt: skip
    """Take L D Lᵀ, summed over `depth` columns of a panel, from the front: the columns of up to
    eight rows from `first` on. `places` are those of the panel's rows in the front."""
    for c in range(LANES):
        row = first + min(c, count - 1)
        source = (panel + (row >> 3) * width) * LANES + (row & 7)
        for k in range(depth):
            work[at((k + LANES) * LANES + c)] = -L[at(source + k * LANES)] * D[at(k)]
    for tile in range(first >> 3, tiles):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
        for k in range(depth):
            a, b = load(L, panel + tile * width + k), (k + LANES) * LANES
            s0 = s0 + a * splat(work[at(b)])
            s1 = s1 + a * splat(work[at(b + 1)])
            s2 = s2 + a * splat(work[at(b + 2)])
            s3 = s3 + a * splat(work[at(b + 3)])
            s4 = s4 + a * splat(work[at(b + 4)])
            s5 = s5 + a * splat(work[at(b + 5)])
            s6 = s6 + a * splat(work[at(b + 6)])
            s7 = s7 + a * splat(work[at(b + 7)])
        store(work, 0, s0)
        store(work, 1, s1)
        store(work, 2, s2)
        store(work, 3, s3)
        store(work, 4, s4)
        store(work, 5, s5)
        store(work, 6, s6)
        store(work, 7, s7)
        top = places[at(tile * LANES)]
        if places[at(tile * LANES + 7)] == top + 7:
            for c in range(count):
                to = places[at(first + c)] * stride + top
                add_to(front[at(to) : at(to + LANES)], 0, load(work, c))
        else:
            for lane in range(LANES):
                to = places[at(tile * LANES + lane)]
                for c in range(count):
                    front[at(places[at(first + c)] * stride + to)] += work[at(c * LANES + lane)]


@kernel
def collect(
    start: int, stop: int, s: int, nodes: Ints2, rows: Int32s, updates: Ints2, run_list: Int32s,
    pairs: Int32s, runs: Ints2, columns: Int32s, left: Int32s, right: Int32s, J: Floats,
    weights: Floats, H: Floats, diagonal: Floats, L: Floats, D: Floats, front: Floats,
    local: Int32s, places: Ints, work: Floats,
) -> None:  # fmt: skip
    """Sum the matrix and all earlier supernodes' updates, in these eights of a front's columns."""
    own, height = nodes[s, COLUMN], nodes[s + 1, ROW] - nodes[s, ROW]
    low, high = own + start * LANES, min(own + stop * LANES, nodes[s + 1, COLUMN])
    stride = _stride(height)
    for i in range(height):
        local[at(rows[at(nodes[s, ROW] + i)])] = i
    for slot in range((low - own) * stride // LANES, (high - own) * stride // LANES):
        store(front, slot, splat(0.0))
    for j in range(low, high):
        front[at((j - own) * (stride + 1))] = diagonal[at(j)]
    for p in range(nodes[s, PAIR], nodes[s + 1, PAIR]):
        pair = at(pairs[at(p)])
        if low <= right[pair] < high:
            front[at((right[pair] - own) * stride + local[at(left[pair])])] += H[pair]
    for p in range(nodes[s, RUN], nodes[s + 1, RUN]):
        run = run_list[at(p)]
        first, length, row = runs[run, 0], runs[run + 1, 0] - runs[run, 0], runs[run, 1]
        for b in range(length):
            i = columns[at(first + b)]
            places[at(b)] = local[at(i)] if i >= own else stride - 1
        for a in range(length):
            j = columns[at(first + a)]
            if not low <= j < high:
                continue
            for b in range(0, length, LANES):
                total, entry = splat(0.0), runs[run, 2]
                for q in range(row, runs[run + 1, 1]):
                    scale = splat(J[at(entry + a)] * weights[at(q)])
                    total = total + scale * load(J[at(entry + b) : at(entry + b + LANES)], 0)
                    entry += length
                store(work, 0, total)
                for lane in range(min(LANES, length - b)):
                    front[at((j - own) * stride + places[at(b + lane)])] += work[at(lane)]
    for j in range(low, high):  # kept here until the pivot takes its place
        D[at(j)] = front[at((j - own) * (stride + 1))]
    for p in range(nodes[s, UPDATE], nodes[s + 1, UPDATE]):
        d, first, last = updates[p, 0], updates[p, 1], updates[p, 2]
        base, width = nodes[d, ROW], nodes[d + 1, COLUMN] - nodes[d, COLUMN]
        while first < last and rows[at(base + first)] < low:
            first += 1
        while first < last and rows[at(base + last - 1)] >= high:
            last -= 1
        length = nodes[d + 1, ROW] - base
        tiles = (length + 7) >> 3
        for i in range(first & -LANES, tiles * LANES):
            places[at(i)] = local[at(rows[at(base + i)])] if first <= i < length else stride - 1
        panel, pivots = nodes[d, PANEL], D[nodes[d, COLUMN] :]
        for c in range(first, last, LANES):
            n = min(LANES, last - c)
            _subtract(L, panel, width, width, pivots, c, n, tiles, places, front, stride, work)


@kernel
def decompose(
    s: int, nodes: Ints2, L: Floats, D: Floats, front: Floats, places: Ints, work: Floats
) -> int:
    """Turn a front into its panel and pivots. Counts those that are not positive."""
    width, height = nodes[s + 1, COLUMN] - nodes[s, COLUMN], nodes[s + 1, ROW] - nodes[s, ROW]
    panel, pivots, stride = nodes[s, PANEL], D[nodes[s, COLUMN] :], _stride(height)
    tiles, wrong = (height + 7) >> 3, 0
    for i in range(tiles * LANES):
        places[at(i)] = i
    for first in range(0, width, LANES):
        count, top = min(LANES, width - first), first >> 3
        if first:
            _subtract(
                L, panel, width, first, pivots, first, count, tiles, places, front, stride, work
            )
        for c in range(first, first + count):
            for k in range(first, c):
                entry = L[at((panel + top * width + k) * LANES + c - first)]
                work[at(LANES + k - first)] = entry * pivots[at(k)]
            inverse = 0.0
            for tile in range(top, tiles):
                slot, value = panel + tile * width, load(front, c * (tiles + 1) + tile)
                for k in range(first, c):
                    value = value - load(L, slot + k) * splat(work[at(LANES + k - first)])
                if tile == top:
                    store(work, 0, value)
                    pivot, noise = work[at(c - first)], ROUNDING * pivots[at(c)]
                    pivots[at(c)] = pivot = noise if -noise < pivot <= 0 else pivot
                    wrong += not 0 < pivot < np.inf
                    inverse = 1 / pivot
                    for lane in range(c - first + 1):
                        work[at(lane)] = 0.0
                    value = load(work, 0)
                store(L, slot + c, value * splat(inverse))
    for p in range(panel * LANES, nodes[s + 1, PANEL] * LANES):
        L[at(p)] = 0.0 if abs(L[at(p)]) < NEGLIGIBLE else L[at(p)]
    return wrong


@kernel
def factor(
    start: int, stop: int, definite: bool, nodes: Ints2, rows: Int32s, updates: Ints2,
    run_list: Int32s, pairs: Int32s, runs: Ints2, columns: Int32s, left: Int32s, right: Int32s,
    J: Floats, weights: Floats, H: Floats, diagonal: Floats, L: Floats, D: Floats, front: Floats,
    local: Int32s, places: Ints, work: Floats,
) -> int:  # fmt: skip
    """Both steps for a range of supernodes. If `definite`, it ends at the first wrong pivot."""
    wrong = 0
    for s in range(start, stop):
        collect(
            np.int64(0), len(diagonal), s, nodes, rows, updates, run_list, pairs, runs, columns,
            left, right, J, weights, H, diagonal, L, D, front, local, places, work,
        )  # fmt: skip
        wrong += decompose(s, nodes, L, D, front, places, work)
        if wrong and definite:
            break
    return wrong
