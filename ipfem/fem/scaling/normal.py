"""Damped least squares with a sparse matrix, at a cost that follows its entries."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ipfem.solver.program import Entries

DENSE = 200  # columns: up to here, a dense solve takes less time than importing the sparse one


def normal_solver(matrix: Entries, damping: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Solves with AᵀA + diag(damping)."""
    shape = (int(matrix.row.max(initial=0)) + 1, len(damping))
    if np.bincount(matrix.row).max(initial=0) <= 1:  # no row couples two columns
        diagonal = np.bincount(matrix.column, matrix.data**2, len(damping)) + damping
        return lambda right: (right.T / diagonal).T
    if shape[1] <= DENSE and shape[0] <= 10 * DENSE:
        dense = np.zeros(shape)
        np.add.at(dense, (matrix.row, matrix.column), matrix.data)
        return partial(np.linalg.solve, dense.T @ dense + np.diag(damping))
    from scipy import sparse
    from scipy.sparse.linalg import splu

    a = sparse.csc_array((matrix.data, (matrix.row, matrix.column)), shape)
    normal = sparse.csc_array(a.T @ a + sparse.diags(damping))
    return splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
