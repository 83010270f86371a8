"""Elimination within elements, a tile at a time. `ordering.Plan` explains the index lists.

Each element's matrix H + JᵀJ/μ becomes U D⁻¹ Uᵀ on its interior columns, with D⁻¹ stored on the
diagonal, and leaves its Schur complement in the other columns.

On a mesh that outgrows the cache, the processor cannot foresee these indexed reads. So the loops
prefetch the next tile's share as they go; asking for all of it at once gains nothing.
"""

from ipfem.core.compiled.arrays import Floats, Floats3, UInts, UInts2, UInts3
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


@kernel
def factor(
    start: int, stop: int, count: int, index: UInts3, first: int, rows: int, interior: int,
    starts: UInts2, below: UInts, jacobian: UInts2, hessian: UInts2, by_row: UInts2,
    by_column: UInts2, J: Floats3, H: Floats3, U: Floats3, diagonal: Floats, mu: Floats,
    definite: bool, scratch: Floats,
) -> int:  # fmt: skip
    """Left-looking LDLᵀ. Returns the number of pivots that are not positive."""
    n, wrong = index.shape[1], 0
    column = scratch[first_aligned(scratch) :]  # the column in hand, then 1/μ
    for tile in range(start, stop):
        u, j0, valid = tile * U.shape[1], tile * J.shape[1], min(LANES, count - tile * LANES)
        for row in range(rows):
            store(column, n + row, splat(1.0) / load(mu, first + tile * rows + row))
        for p in range(len(below)):
            store(U, u + p, splat(0.0))
        for k in range(len(hessian)):
            store(U, u + hessian[k, 2], load(H, tile * H.shape[1] + k))
        for j in range(n):
            top = starts[0, j]
            for p in range(top, starts[0, j + 1]):
                store(column, below[p], load(U, u + p))
                prefetch(U, u + U.shape[1] + p)
            for task in range(starts[1, j], starts[1, j + 1]):
                head = by_row[task, 0]
                prefetch(J, j0 + J.shape[1] + task)
                times = load(J, j0 + jacobian[head, 0]) * load(column, n + by_row[task, 2])
                for k in range(head, by_row[task, 1]):
                    add_to(column, jacobian[k, 1], times * load(J, j0 + jacobian[k, 0]))
            for task in range(starts[2, j], starts[2, j + 1]):
                head = by_column[task, 0]
                times = splat(0.0) - load(U, u + head) * load(U, u + starts[0, by_column[task, 2]])
                for p in range(head, by_column[task, 1]):
                    add_to(column, below[p], times * load(U, u + p))
            for p in range(top, starts[0, j + 1]):
                store(U, u + p, load(column, below[p]))
            if j < interior:
                for lane in range(valid):
                    pivot = U[tile, top, lane] + diagonal[index[tile, j, lane]]
                    wrong += not pivot > 0
                    U[tile, top, lane] = 1 / pivot
        if wrong and definite:
            break
    return wrong


@kernel
def condense(
    start: int, stop: int, count: int, index: UInts3, first: int, rows: int, interior: int,
    starts: UInts2, below: UInts, jacobian: UInts2, J: Floats3, U: Floats3, work: Floats3,
    mu: Floats, g: Floats, r: Floats,
) -> None:  # fmt: skip
    """work = g + Jᵀr/μ, with the interior columns eliminated. g counts only on those."""
    n = index.shape[1]
    for tile in range(start, stop):
        u, j0, w = tile * U.shape[1], tile * J.shape[1], tile * n
        for j in range(n):
            store(work, w + j, splat(0.0))
            prefetch(work, w + n + j)
        for j in range(interior):
            prefetch(g, index[tile, j, 0] // LANES + interior + 1)
            for lane in range(min(LANES, count - tile * LANES)):
                work[tile, j, lane] = g[index[tile, j, lane]]
        for row in range(rows if len(r) else 0):
            slot = first + tile * rows + row
            prefetch(r, slot + rows)
            prefetch(mu, slot + rows)
            times = load(r, slot) / load(mu, slot)
            for k in range(starts[3, row], starts[3, row + 1]):
                prefetch(J, j0 + J.shape[1] + k)
                add_to(work, w + jacobian[k, 1], times * load(J, j0 + jacobian[k, 0]))
        for j in range(interior):
            times = splat(0.0) - load(work, w + j) * load(U, u + starts[0, j])
            prefetch(U, u + U.shape[1] + starts[0, j])
            for p in range(starts[0, j] + 1, starts[0, j + 1]):
                prefetch(U, u + U.shape[1] + p)
                add_to(work, w + below[p], times * load(U, u + p))


@kernel
def expand(
    start: int, stop: int, count: int, index: UInts3, first: int, rows: int, interior: int,
    starts: UInts2, below: UInts, jacobian: UInts2, J: Floats3, U: Floats3, work: Floats3,
    mu: Floats, g: Floats, r: Floats, hessian: UInts2, H: Floats3, diagonal: Floats, shared: Floats,
    dx: Floats, dy: Floats, scratch: Floats,
) -> None:  # fmt: skip
    """From the step on the shared unknowns, add the interior step to dx and the dual one to dy.

    H step - Jᵀ(dual step) is added to g on interior columns, and left in `work` on the others.
    """
    n = index.shape[1]
    step = scratch[first_aligned(scratch) :]
    for tile in range(start, stop):
        u, j0, w = tile * U.shape[1], tile * J.shape[1], tile * n
        for j in range(interior, n):
            store(step, j, gather(shared, index, w + j))
        for j in range(interior - 1, -1, -1):
            total = load(work, w + j)
            prefetch(U, u + U.shape[1] + starts[0, j])
            for p in range(starts[0, j] + 1, starts[0, j + 1]):
                prefetch(U, u + U.shape[1] + p)
                total = total + load(U, u + p) * load(step, below[p])
            store(step, j, splat(0.0) - total * load(U, u + starts[0, j]))
        for j in range(n):
            store(work, w + j, splat(0.0))
            prefetch(work, w + n + j)
        for k in range(len(hessian)):
            prefetch(H, (tile + 1) * H.shape[1] + k)
            entry, i, j = load(H, tile * H.shape[1] + k), hessian[k, 0], hessian[k, 1]
            add_to(work, w + i, entry * load(step, j))
            if i != j:
                add_to(work, w + j, entry * load(step, i))
        for row in range(rows):
            slot = first + tile * rows + row
            prefetch(mu, slot + rows)
            prefetch(dy, slot + rows)
            prefetch(r, slot + rows if len(r) else 0)
            total = load(r, slot) if len(r) else splat(0.0)
            for k in range(starts[3, row], starts[3, row + 1]):
                total = total + load(J, j0 + jacobian[k, 0]) * load(step, jacobian[k, 1])
            total = total / load(mu, slot)
            store(dy, slot, load(dy, slot) - total)
            for k in range(starts[3, row], starts[3, row + 1]):
                prefetch(J, j0 + J.shape[1] + k)
                add_to(work, w + jacobian[k, 1], total * load(J, j0 + jacobian[k, 0]))
        for j in range(interior):
            ahead = index[tile, j, 0] // LANES + interior + 1
            prefetch(dx, ahead)
            prefetch(g, ahead)
            prefetch(diagonal, ahead)
            for lane in range(min(LANES, count - tile * LANES)):
                place, change = index[tile, j, lane], step[j * LANES + lane]
                dx[place] += change
                g[place] += work[tile, j, lane] + diagonal[place] * change
