"""The order of elimination within an element, worked out once per pattern."""

from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.arrays import Flags2, Ints
from ipfem.core.compiled.jit import kernel
from ipfem.core.deadline import check_deadline

from ..program import Pattern


class Plan(NamedTuple):
    """Index lists for the tile kernels. Columns are renumbered by `order`, interior ones first.

    `starts` has four rows of offsets: per column into `below`, `by_row` and `by_column`, and per
    row of J into `jacobian`.
    """

    order: np.ndarray
    interior: int
    starts: np.ndarray
    below: np.ndarray  # the row of each entry of the factor; a column starts with its diagonal
    jacobian: np.ndarray  # (slot, column), sorted by row and column
    hessian: np.ndarray  # (row, column, entry of the factor)
    by_row: np.ndarray  # (from, to, row): the stretches of `jacobian` that update a column
    by_column: np.ndarray  # (from, to, column): the stretches of the factor that do


@kernel
def minimum_degree(linked: Flags2, waiting: Ints, order: Ints, degree: Ints) -> None:
    """Order the columns with waiting == 2, and add their fill to the matrix `linked`."""
    n = len(waiting)
    for step in range(len(order)):
        pivot = -1
        for j in range(n):
            if waiting[j] == 2 and (pivot < 0 or degree[j] < degree[pivot]):
                pivot = j
        order[step], waiting[pivot] = pivot, 0
        for i in range(n):
            if waiting[i] and linked[pivot, i]:
                count = 0
                for j in range(n):
                    alive = waiting[j] != 0
                    linked[i, j] |= linked[pivot, j] & alive
                    count += linked[i, j] & alive
                degree[i] = count


def plan_for(pattern: Pattern) -> Plan:
    if "plan" not in pattern.cache:
        pattern.cache["plan"] = _analyse(pattern)
    return pattern.cache["plan"]


def _analyse(pattern: Pattern) -> Plan:
    n, interior = len(pattern.interior), int(pattern.interior.sum())
    (rows, columns), (hi, hj) = pattern.jacobian, pattern.hessian
    incidence = np.zeros((pattern.rows, n), np.float32)
    incidence[rows, columns] = 1
    linked = incidence.T @ incidence > 0
    linked[hi, hj] = linked[hj, hi] = True
    linked.flat[:: n + 1] = True
    order = np.concatenate([np.empty(interior, np.int64), (~pattern.interior).nonzero()[0]])
    minimum_degree(linked, pattern.interior + 1, order[:interior], linked.sum(1))
    rank = order.argsort()
    check_deadline()

    column, below = np.triu(linked[order][:, order]).nonzero()
    hi, hj = np.maximum(rank[hi], rank[hj]), np.minimum(rank[hi], rank[hj])
    place = np.searchsorted(column * n + below, hj * n + hi)
    slots = np.argsort(rows * n + rank[columns])
    rows, columns = rows[slots], rank[columns[slots]]
    in_jacobian = columns.argsort(kind="stable")
    in_factor = ((column < interior) & (below > column)).nonzero()[0]
    in_factor = in_factor[below[in_factor].argsort(kind="stable")]
    span = np.arange(max(n, pattern.rows) + 1)
    lists = (column, columns[in_jacobian], below[in_factor], rows)
    starts = np.array([keys.searchsorted(span) for keys in lists], np.uint32)
    row, pivot = rows[in_jacobian], column[in_factor]
    return Plan(
        order,
        interior,
        starts,
        below.astype(np.uint32),
        jacobian=_table(slots, columns),
        hessian=_table(hi, hj, place),
        by_row=_table(in_jacobian, starts[3, row + 1], row),
        by_column=_table(in_factor, starts[0, pivot + 1], pivot),
    )


def _table(*columns: np.ndarray) -> np.ndarray:
    return np.array(columns, np.uint32).T.copy()
