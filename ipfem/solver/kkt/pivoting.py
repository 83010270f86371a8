"""Sparse LU with partial pivoting, for saddle-point matrices that no symmetric order suits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

LAST = 2.0**-100  # on dense rows: as early pivots they would fill the factors


def lu_solver(matrix: Any, dense_rows: Any) -> Callable[[np.ndarray], np.ndarray]:
    """For one right side or several. A matrix that is exactly singular raises RuntimeError."""
    scale = np.ones(matrix.shape[0])
    scale[dense_rows] = LAST
    factors = splu(sparse.csc_matrix(matrix.multiply(scale[:, None])))
    return lambda right: factors.solve((right.T * scale).T)
