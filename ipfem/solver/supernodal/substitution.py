"""Solving with the panels, and the products with J and H that refinement needs."""

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats2, Floats3, Int32s, Ints, Ints2
from ipfem.core.compiled.jit import kernel, reduction
from ipfem.core.compiled.lanes import LANES, add_to, load, prefetch, splat, store

from .analysis import COLUMN, PANEL, ROW
from .rows import PLUS

AHEAD = 64  # cache lines; the panels are read once, from memory
at = np.uint64  # an unsigned index needs no test for counting from the end


@kernel
def forward(
    start: int, stop: int, nodes: Ints2, rows: Int32s, L: Floats, x: Floats, above: Floats,
    work: Floats,
) -> None:  # fmt: skip
    """x = L⁻¹x for a range of supernodes. What belongs to later ones is added to `above`."""
    end = nodes[stop, COLUMN]
    for s in range(start, stop):
        own, base = nodes[s, COLUMN], nodes[s, ROW]
        width, height = nodes[s + 1, COLUMN] - own, nodes[s + 1, ROW] - base
        for first in range(0, height, LANES):
            slot, total = nodes[s, PANEL] + (first >> 3) * width, splat(0.0)
            for c in range(min(first, width)):
                total = total + load(L, slot + c) * splat(x[at(own + c)])
                prefetch(L, slot + c + AHEAD)
            store(work, 0, total)
            for c in range(first, min(first + LANES, width)):
                x[at(own + c)] -= work[at(c - first)]
                add_to(work, 0, load(L, slot + c) * splat(x[at(own + c)]))
            for i in range(max(first, width), min(first + LANES, height)):
                row = rows[at(base + i)]
                if row < end:
                    x[at(row)] -= work[at(i - first)]
                else:
                    above[at(row)] -= work[at(i - first)]


@reduction
def backward(
    start: int, stop: int, nodes: Ints2, rows: Int32s, L: Floats, x: Floats, work: Floats
) -> None:
    """x = L⁻ᵀx for a range of supernodes."""
    for s in range(stop - 1, start - 1, -1):
        own, base = nodes[s, COLUMN], nodes[s, ROW]
        width, height = nodes[s + 1, COLUMN] - own, nodes[s + 1, ROW] - base
        for c in range(width):
            store(work, 2 + c, splat(0.0))  # a column's products so far, lane by lane
        for first in range((height - 1) & -LANES, -1, -LANES):
            slot = nodes[s, PANEL] + (first >> 3) * width
            for i in range(first, first + LANES):
                work[at(i - first)] = x[at(rows[at(base + i)])] if i < height else 0.0
            for c in range(min(first + LANES, width) - 1, first - 1, -1):
                store(work, 1, load(work, 2 + c) + load(L, slot + c) * load(work, 0))
                value = work[at(c - first)]
                for lane in range(LANES):
                    value -= work[LANES + lane]
                x[at(own + c)] = work[at(c - first)] = value
            known = load(work, 0)
            for c in range(min(first, width) - 1, -1, -1):
                add_to(work, 2 + c, load(L, slot + c) * known)
                prefetch(L, slot + c - AHEAD)


@kernel
def untile(start: int, stop: int, tiled: Floats3, slots: Ints, out: Floats2) -> None:
    """Copy these slots of some tiles to `out`, which has a row per element."""
    lanes = tiled.shape[2]
    for tile in range(start, stop):
        for p in range(len(slots)):
            slot = slots[p]
            for lane in range(min(lanes, len(out) - tile * lanes)):
                constant = 1.0 if slot == PLUS else -1.0
                value = tiled[at(tile), at(slot), at(lane)] if slot >= 0 else constant
                out[at(tile * lanes + lane), at(p)] = value


@reduction
def add_rows(
    start: int, stop: int, runs: Ints2, columns: Int32s, J: Floats, x: Floats, out: Floats
) -> None:
    """out += J x, for a range of runs."""
    for run in range(start, stop):
        first, length, entry = runs[run, 0], runs[run + 1, 0] - runs[run, 0], runs[run, 2]
        for row in range(runs[run, 1], runs[run + 1, 1]):
            total = 0.0
            for b in range(length):
                total += J[at(entry + b)] * x[at(columns[at(first + b)])]
            out[at(row)] += total
            entry += length


@kernel
def add_columns(
    runs: Ints2, columns: Int32s, J: Floats, y: Floats, out: Floats, work: Floats
) -> None:
    """out += Jᵀy."""
    for run in range(len(runs) - 1):
        first, length = runs[run, 0], runs[run + 1, 0] - runs[run, 0]
        for b in range(0, length, LANES):
            total, entry = splat(0.0), runs[run, 2] + b
            for row in range(runs[run, 1], runs[run + 1, 1]):
                total = total + splat(y[at(row)]) * load(J[at(entry) : at(entry + LANES)], 0)
                entry += length
            store(work, 0, total)
            for lane in range(min(LANES, length - b)):
                out[at(columns[at(first + b + lane)])] += work[at(lane)]


@kernel
def add_symmetric(left: Int32s, right: Int32s, H: Floats, x: Floats, out: Floats) -> None:
    """out += H x, given one half of H."""
    for p in range(len(H)):
        i, j = at(left[p]), at(right[p])
        out[i] += H[p] * x[j]
        if i != j:
            out[j] += H[p] * x[i]
