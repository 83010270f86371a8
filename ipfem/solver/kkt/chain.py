"""LDLᵀ of what the elements share, in envelope storage.

Row i runs from its first entry to the diagonal, which lies at ends[i + 1] - 1. The mesh nodes give
short rows. Unknown numbers and the far ends of periodic conditions give a few long ones: the
border. No fill falls outside the envelope, so the cost is linear in the number of elements.
"""

import numpy as np

from ipfem.core.compiled.arrays import Floats, Ints, UInts, UInts2, UInts3
from ipfem.core.compiled.jit import kernel, reduction
from ipfem.core.compiled.lanes import LANES

NEGLIGIBLE = 1e-150  # border entries decay along the chain, and subnormal numbers are slow


@kernel
def widen(index: UInts3, interior: int, starts: UInts2, below: UInts, lengths: Ints) -> None:
    """Lengthen the rows to hold a block's Schur complements."""
    for tile in range(len(index)):
        for j in range(interior, index.shape[1]):
            for p in range(starts[0, j], starts[0, j + 1]):
                for lane in range(LANES):
                    a, b = np.int64(index[tile, j, lane]), np.int64(index[tile, below[p], lane])
                    row = np.uint64(max(a, b))
                    lengths[row] = max(lengths[row], abs(a - b) + 1)


@kernel
def locate(
    index: UInts3, interior: int, starts: UInts2, below: UInts, ends: Ints, places: UInts3
) -> None:
    """Where in the matrix each entry of a block's Schur complements belongs."""
    for tile in range(len(index)):
        for j in range(interior, index.shape[1]):
            for p in range(starts[0, j], starts[0, j + 1]):
                for lane in range(LANES):
                    a, b = np.int64(index[tile, j, lane]), np.int64(index[tile, below[p], lane])
                    place = ends[np.uint64(max(a, b) + 1)] - 1 - abs(a - b)
                    places[tile, p - starts[0, interior], lane] = place


@reduction
def factor(ends: Ints, L: Floats, diagonal: Floats) -> int:
    """Overwrite the matrix plus `diagonal` with L and D⁻¹. Counts pivots that are not positive."""
    at, wrong = np.uint64, 0
    for i in range(len(ends) - 1):
        row = ends[i + 1] - 1 - i  # where column 0 would be
        first = ends[i] - row
        for j in range(first + 1, i):
            other = ends[at(j + 1)] - 1 - j
            total = 0.0
            for k in range(max(first, ends[at(j)] - other), j):
                total += L[at(row + k)] * L[at(other + k)]
            entry = L[at(row + j)] - total
            L[at(row + j)] = 0.0 if abs(entry) < NEGLIGIBLE else entry
        total = 0.0
        for j in range(first, i):
            entry = L[at(row + j)]
            scaled = entry * L[at(ends[at(j + 1)] - 1)]
            total += entry * scaled
            L[at(row + j)] = scaled
        pivot = L[at(row + i)] + diagonal[i] - total
        wrong += not pivot > 0
        L[at(row + i)] = 1 / pivot
    return wrong


@reduction
def solve(ends: Ints, L: Floats, diagonal: Floats, step: Floats, g: Floats, dx: Floats) -> None:
    """step = -(LDLᵀ)⁻¹(step + g). Adds it to dx, and diagonal · step to g."""
    at = np.uint64
    for i in range(len(step)):
        row = ends[i + 1] - 1 - i
        total = step[i] + g[i]
        for k in range(ends[i] - row, i):
            total += L[at(row + k)] * step[at(k)]
        step[i] = -total
    for i in range(len(step)):
        step[i] *= L[at(ends[i + 1] - 1)]
    for i in range(len(step) - 1, -1, -1):
        row, value = ends[at(i + 1)] - 1 - i, step[at(i)]
        for k in range(ends[at(i)] - row, i):
            step[at(k)] -= L[at(row + k)] * value
        dx[at(i)] += value
        g[at(i)] += diagonal[at(i)] * value
