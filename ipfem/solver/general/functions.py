"""A user's function of x with its derivatives, which come from differences unless given."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ipfem.core.differences import ROOM, Slopes, curvatures, slopes
from ipfem.core.numbers import floats

from ..program import Entries

ROUNDS = 14  # of shrinking a step: nothing is scaled here, so an entry may be as small as 1e-16


def _entries(value: Any, shape: tuple[int, int], what: str) -> Entries:
    if isinstance(value, LinearOperator):
        value = value @ np.eye(value.shape[1])
    matrix: Any = value if sparse.issparse(value) else np.atleast_2d(floats(value, what))
    if 1 in shape and matrix.shape in (shape[::-1], (max(shape),)):  # a vector, either way round
        matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise ValueError(f"{what} has the shape {matrix.shape}, but it must be {shape}")
    if sparse.issparse(value):
        matrix = matrix.tocoo()
        return Entries(matrix.data.astype(float), matrix.row.astype(int), matrix.col.astype(int))
    return Entries(matrix[places := matrix.nonzero()], *places)


def transposed_product(matrix: Entries, vector: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(matrix.column, matrix.data * vector[matrix.row], size).astype(float)


class Function:
    """A vector function with its Jacobian, and the Hessian of a weighted sum of its entries."""

    def __init__(
        self, name: str, parts: tuple[Any, Any, Any], x: np.ndarray, box: np.ndarray
    ) -> None:
        self.name, (self.fun, self.jac, self.hess), self.box = name, parts, box
        self.allows: Callable[[np.ndarray], bool] = lambda _: True  # where it may be called
        self.room = box[1] - box[0]
        with np.errstate(invalid="ignore"):  # bounds that differ by rounding leave no step
            self.free = np.flatnonzero(
                ~(self.room <= ROOM * np.spacing(np.abs(box).min(0)))
            ).tolist()
        self.calls, self.precision = 0, float(np.finfo(float).eps)
        self.count = len(self.values(x))

    def values(self, x: np.ndarray) -> np.ndarray:
        """Both are copied, as a function may change its argument and reuse its result's array."""
        self.calls += 1
        result = self.fun(x.copy())
        if getattr(result, "dtype", None) == np.float32:
            self.precision = float(np.finfo(np.float32).eps)
        return floats(result, f"what {self.name} returns").ravel()

    def derivatives(self, x: np.ndarray, weights: np.ndarray) -> tuple[Entries, Entries]:
        n, point, free = len(x), x[:, None], self.free
        if callable(self.jac):
            jacobian = self._jacobian(x)
        else:
            values = self._near(self.values, x, self.values(x))
            found = [self._slopes(values, point, column) for column in free]
            matrix = np.zeros((self.count, n))
            for column, own in zip(free, found, strict=True):
                matrix[:, column] = own.values[:, 0]
            jacobian = _entries(matrix, matrix.shape, self.name)
        if callable(self.hess):
            hessian = self.hess(x.copy(), weights.copy())
            return jacobian, _entries(hessian, (n, n), f"the second derivative of {self.name}")
        hessian = np.zeros((n, n))
        if free and callable(self.jac):
            pulls = self._near(
                lambda at: transposed_product(self._jacobian(at), weights, n)[free],
                x,
                transposed_product(jacobian, weights, n)[free],
            )
            part = np.hstack([self._slopes(pulls, point, k).values for k in free])
            hessian[np.ix_(free, free)] = (part + part.T) / 2
        elif free:
            part = curvatures(
                lambda at: weights @ values(at)[None], point, free, found, self.precision
            )
            hessian[np.ix_(free, free)] = part[0, ..., 0]
        return jacobian, _entries(hessian, (n, n), self.name)

    def _slopes(self, function: Any, point: np.ndarray, column: int) -> Slopes:
        return slopes(function, point, column, self.precision, ROUNDS, self.room[column])

    def _jacobian(self, x: np.ndarray) -> Entries:
        what = f"the first derivative of {self.name}"
        return _entries(self.jac(x.copy()), (self.count, len(x)), what)

    def _near(
        self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, here: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The function, which gives `here` at x, for many points. It is NaN beyond the bounds."""

        def many(points: np.ndarray) -> np.ndarray:
            results, rows = np.full((len(here), points.shape[1]), np.nan), points.T
            centre = (rows == x).all(1)
            results[:, centre] = here[:, None]
            inside = ((self.box[0] <= rows) & (rows <= self.box[1])).all(1)
            for k in np.flatnonzero(inside & ~centre):
                if self.allows(rows[k]):
                    results[:, k] = function(rows[k])
            return results

        return many
