"""The kernel that evaluates one term on a range of tiles, and assembles what it yields.

A *move* (register, table, slot, count, thin) links a register, which holds one quantity at the
term's points q, to consecutive slots of an element's array, through a table T[k, q]. A thin table
has one entry in each row k, and is stored as pairs (entry, q).
"""

from typing import Any

import numpy as np

from ipfem.core.compiled.arrays import Flags, Floats, Floats3, Int32s, Ints, Ints2, UInts2, UInts3
from ipfem.core.compiled.jit import kernel
from ipfem.core.compiled.lanes import (
    LANES,
    add_to,
    first_aligned,
    gather,
    load,
    prefetch,
    splat,
    store,
)
from ipfem.symbolic.interpreter import run

# The moves of a term come in this order; `marks` holds where each kind starts.
INPUTS, WEIGHTS, COST, ROWS, GRADIENT, JACOBIAN, HESSIAN, END = range(8)
# An element's data: its edges, 1/h, √h and 1; then their number.
LEFT, RIGHT, DENSITY, ROOT, UNIT, DATA = range(6)
at = np.uint64  # an unsigned index needs no test for counting from the end


def _interpolate(
    moves: np.ndarray, start: int, stop: int, tables: np.ndarray, local: np.ndarray,
    registers: np.ndarray, points: int,
) -> None:  # fmt: skip
    """register[q] = Σ_k T[k, q] local[slot + k]."""
    for move in range(start, stop):
        target, table, slot = moves[move, 0] * points, moves[move, 1], moves[move, 2]
        if moves[move, 4]:
            _clear(registers, target, points)
            for k in range(moves[move, 3]):
                q = int(tables[at(table + 2 * k + 1)])
                add_to(
                    registers, target + q, splat(tables[at(table + 2 * k)]) * load(local, slot + k)
                )
            continue
        if moves[move, 3] <= 2:  # constants and lines, for which a loop over k costs the most
            last = np.int64(moves[move, 3]) - 1
            one, two = load(local, slot), load(local, slot + 1) if last else splat(0.0)
            for q in range(points):
                value = splat(tables[at(table + last * points + q)]) * two
                store(registers, target + q, value + splat(tables[at(table + q)]) * one)
            continue
        for q in range(0, points, 2):
            second = min(q + 1, points - 1)
            one = two = splat(0.0)
            for k in range(moves[move, 3]):
                value = load(local, slot + k)
                one = one + splat(tables[at(table + k * points + q)]) * value
                two = two + splat(tables[at(table + k * points + second)]) * value
            store(registers, target + q, one)
            store(registers, target + second, two)


def _integrate(
    moves: np.ndarray, start: int, stop: int, tables: np.ndarray, registers: np.ndarray,
    points: int, out: np.ndarray, first: Any,
) -> None:  # fmt: skip
    """out[first + slot + k] += Σ_q T[k, q] register[q], four k at a time to hide latency."""
    for move in range(start, stop):
        source, table, slot = moves[move, 0] * points, moves[move, 1], first + moves[move, 2]
        count = np.int64(moves[move, 3])
        if moves[move, 4]:
            for k in range(count):
                q = int(tables[at(table + 2 * k + 1)])
                add_to(
                    out, slot + k, splat(tables[at(table + 2 * k)]) * load(registers, source + q)
                )
            continue
        for k in range(0, count - 3, 4):
            row = table + k * points
            one = two = three = four = splat(0.0)
            for q in range(points):
                value = load(registers, source + q)
                one = one + splat(tables[at(row + q)]) * value
                two = two + splat(tables[at(row + points + q)]) * value
                three = three + splat(tables[at(row + 2 * points + q)]) * value
                four = four + splat(tables[at(row + 3 * points + q)]) * value
            add_to(out, slot + k, one)
            add_to(out, slot + k + 1, two)
            add_to(out, slot + k + 2, three)
            add_to(out, slot + k + 3, four)
        for k in range(count - count % 4, count):
            one = splat(0.0)
            for q in range(points):
                one = one + splat(tables[at(table + k * points + q)]) * load(registers, source + q)
            add_to(out, slot + k, one)


def _clear(out: np.ndarray, first: int, count: int) -> None:
    for slot in range(first, first + count):
        store(out, slot, splat(0.0))
        prefetch(out, slot + count)  # the next tile's


@kernel
def assemble(
    start: int, stop: int, code: UInts2, splines: Floats, sizes: Ints, moves: UInts2, marks: Ints,
    tables: Floats, targets: Ints, leaves: Floats, sampled: Floats3, chunks: Ints, index: UInts3,
    data: Floats3, first: int, rows: int, gradient: Floats3, J: Floats3, H: Floats3, x: Floats,
    y: Floats, derive: bool, clear: bool, scratch: Floats,
) -> float:  # fmt: skip
    """Add the term to c, which `y` stands for, and return its cost. With `derive`, add it to the
    Lagrangian's derivatives at the multipliers y instead.

    A tile is evaluated once for each of its chunks of `sampled`, which fill the `targets`.
    """
    points, size, invariant, valued = sizes[0], sizes[1], sizes[2], sizes[3]
    n, cost = index.shape[1], scratch[first_aligned(scratch) :]
    registers = cost[LANES:]
    local = registers[size * points * LANES :]  # the data, the unknowns, -y
    store(cost, 0, splat(0.0))
    for leaf in range(len(leaves)):
        for q in range(points):
            store(registers, leaf * points + q, splat(leaves[leaf]))
    run(code, np.int64(0), invariant, splines, registers, points)
    for tile in range(start, stop):
        c, j0, h0 = first + tile * rows, tile * J.shape[1], tile * H.shape[1]
        for slot in range(DATA):
            store(local, slot, load(data, tile * DATA + slot))
            prefetch(data, (tile + 1) * DATA + slot)
        for j in range(n):
            store(local, DATA + j, gather(x, index, tile * n + j))
        for row in range(rows if derive else 0):
            store(local, DATA + n + row, splat(0.0) - load(y, c + row))
            prefetch(y, c + rows + row)
        if clear and derive:
            _clear(gradient, tile * n, n)
            _clear(J, j0, J.shape[1])
            _clear(H, h0, H.shape[1])
        elif clear:
            _clear(y, c, rows)
        loaded = marks[COST] if derive else marks[WEIGHTS]
        _interpolate(moves, marks[INPUTS], loaded, tables, local, registers, points)
        for chunk in range(chunks[tile], chunks[tile + 1]):
            for k in range(len(targets)):
                for q in range(points):
                    slot = (chunk * len(targets) + k) * points + q
                    store(registers, targets[k] * points + q, load(sampled, slot))
                    prefetch(sampled, slot + len(targets) * points)
            run(code, invariant, len(code) if derive else valued, splines, registers, points)
            r, m = registers, marks
            if derive:
                _integrate(moves, m[GRADIENT], m[JACOBIAN], tables, r, points, gradient, tile * n)
                _integrate(moves, m[JACOBIAN], m[HESSIAN], tables, r, points, J, j0)
                _integrate(moves, m[HESSIAN], m[END], tables, r, points, H, h0)
            else:
                _integrate(moves, m[COST], m[ROWS], tables, r, points, cost, np.int64(0))
                _integrate(moves, m[ROWS], m[GRADIENT], tables, r, points, y, c)
    total = 0.0
    for lane in range(LANES):
        total += cost[lane]
    return total


@kernel
def lay_out(index: Ints2, edges: Floats, tiled: UInts3, data: Floats3) -> None:
    """The places in x and the mesh's data, tile by tile. Spare lanes repeat the last element, but
    with no weight."""
    last = len(edges) - 2
    for tile in range(len(data)):
        for lane in range(LANES):
            e = min(tile * LANES + lane, last)
            width = edges[e + 1] - edges[e]
            data[tile, LEFT, lane], data[tile, RIGHT, lane] = edges[e], edges[e + 1]
            data[tile, DENSITY, lane], data[tile, UNIT, lane] = 1 / width, 1.0
            data[tile, ROOT, lane] = np.sqrt(width) if tile * LANES + lane <= last else 0.0
        for j in range(len(index)):
            for lane in range(LANES):
                tiled[tile, j, lane] = index[j, min(tile * LANES + lane, last)]


@kernel
def place_limits(
    least: Floats, most: Floats, initial: Floats, final: Floats, variable: Int32s, own: Flags,
    firsts: Ints, lasts: Ints, with_ends: Ints, lower: Floats, upper: Floats,
) -> None:  # fmt: skip
    """Each unknown's bounds, from those of its variable and the end values that are not NaN."""
    for i in range(len(variable)):
        lower[i], upper[i] = least[variable[i]], most[variable[i]]
        if not own[i] and lower[i] < upper[i]:  # the extra nodes of a richer space are free
            lower[i], upper[i] = -np.inf, np.inf
    for k in range(len(with_ends)):
        if not np.isnan(initial[with_ends[k]]):
            lower[firsts[k]] = upper[firsts[k]] = initial[with_ends[k]]
        if not np.isnan(final[with_ends[k]]):
            lower[lasts[k]] = upper[lasts[k]] = final[with_ends[k]]
