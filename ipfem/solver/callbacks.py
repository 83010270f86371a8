"""A penalty program from Python functions. An inequality gets a bounded slack."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .program import Entries, Program


def _differences(function: Callable[[np.ndarray], Any], x: np.ndarray, step: float) -> np.ndarray:
    """The dense Jacobian by central differences, one-sided at the edge of the domain."""
    columns = []
    for i, h in enumerate(step * np.maximum(np.abs(x), 1.0)):
        move = h * (np.arange(len(x)) == i)
        for ahead, behind in ((1, 1), (1, 0), (0, 1)):
            rise = np.atleast_1d(function(x + ahead * move)) - function(x - behind * move)
            if np.isfinite(rise).all():
                break
        columns.append(rise / ((ahead + behind) * h))
    return np.column_stack(columns)


def _entries(value: Any, shape: tuple[int, int], what: str) -> Entries:
    matrix: Any = value.tocoo() if sparse.issparse(value) else np.atleast_2d(np.array(value, float))
    if matrix.shape != shape:
        raise ValueError(f"{what} has the shape {matrix.shape}, but it must be {shape}")
    if sparse.issparse(value):
        return Entries(matrix.data.astype(float), matrix.row.astype(int), matrix.col.astype(int))
    return Entries(matrix[places := matrix.nonzero()], *places)


def _transposed_product(matrix: Entries, vector: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(matrix.column, matrix.data * vector[matrix.row], size).astype(float)


class _Function:
    """A vector function with its Jacobian, and the Hessian of a weighted sum of its entries."""

    def __init__(self, name: str, fun: Any, jac: Any, hess: Any, x: np.ndarray) -> None:
        self.name, self.fun, self.jac, self.hess = name, fun, jac, hess
        self.count = len(self.values(x))

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.fun(x), float).ravel()

    def jacobian(self, x: np.ndarray) -> Entries:
        found = self.jac(x) if callable(self.jac) else _differences(self.values, x, 6e-6)
        return _entries(found, (self.count, len(x)), f"the first derivative of {self.name}")

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> Entries:
        if callable(self.hess):
            found = self.hess(x, weights)
        else:
            found = _differences(
                lambda at: _transposed_product(self.jacobian(at), weights, len(x)), x, 1e-4
            )
            found = (found + found.T) / 2
        return _entries(found, (len(x), len(x)), f"the second derivative of {self.name}")


def _constraint(given: Any, number: int, x: np.ndarray) -> _Function:
    name = f"constraint {number}"
    if isinstance(given, NonlinearConstraint):
        return _Function(name, given.fun, given.jac, given.hess, x)
    if isinstance(given, LinearConstraint):
        flat = sparse.coo_array((len(x), len(x)))
        return _Function(name, lambda at: given.A @ at, lambda _: given.A, lambda *_: flat, x)
    raise ValueError(
        f"{name} must be SciPy's NonlinearConstraint or LinearConstraint, not {given!r}"
    )


def _limits(bounds: Any, count: int) -> tuple[Any, Any]:
    if bounds is None or isinstance(bounds, Bounds):
        return (bounds.lb, bounds.ub) if bounds else (-np.inf, np.inf)
    if len(bounds) != count:
        raise ValueError(f"bounds has {len(bounds)} pairs, but x0 has {count} entries")
    lower = [-np.inf if low is None else low for low, _ in bounds]
    return lower, [np.inf if high is None else high for _, high in bounds]


def _checked(name: str, limits: tuple[Any, Any], count: int) -> np.ndarray:
    pair = np.array([np.broadcast_to(side, count) for side in limits], float)
    if (crossed := ~(pair[0] <= pair[1])).any():
        i = int(crossed.argmax())
        raise ValueError(
            f"entry {i} of {name} has the lower bound {pair[0, i]} and the upper {pair[1, i]}"
        )
    return pair


class CallbackProgram(Program):
    def __init__(
        self, fun: Any, x0: Any, jac: Any, hess: Any, constraints: Any, bounds: Any, omega: float
    ) -> None:
        x = np.array(x0, float).ravel()
        if not len(x) or not np.isfinite(x).all():
            raise ValueError("x0 must hold at least one number, and only finite ones")
        self.size = len(x)
        box = _checked("x", _limits(bounds, len(x)), len(x))
        x = np.clip(x, *box)
        value, slope = (lambda at: fun(at)[0], lambda at: fun(at)[1]) if jac is True else (fun, jac)
        self.objective = _Function(
            "fun", value, slope, (lambda at, _: hess(at)) if callable(hess) else None, x
        )
        if self.objective.count != 1:
            raise ValueError(f"fun must return one number, not {self.objective.count}")
        given = (
            constraints
            if isinstance(constraints, list | tuple)
            else [constraints] * (constraints is not None)
        )
        self.constraints = [_constraint(one, number, x) for number, one in enumerate(given)]
        limits = [
            _checked(f.name, (c.lb, c.ub), f.count)
            for f, c in zip(self.constraints, given, strict=True)
        ]
        rows = np.hstack([np.zeros((2, 0)), *limits])
        self.slack_rows = (rows[0] < rows[1]).nonzero()[0]
        self.targets = np.where(rows[0] < rows[1], 0.0, rows[0])
        self.lower, self.upper = np.hstack([box, rows[:, self.slack_rows]])
        self.weight = self.mass = np.ones(len(self.lower))
        self.omega, self.stiffness = np.full(rows.shape[1], float(omega)), np.ones(rows.shape[1])
        self.start = np.append(x, np.zeros(len(self.slack_rows)))
        self.start[self.size :] = np.nan_to_num(self.values(self.start)[1][self.slack_rows])

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        own = x[: self.size].copy()
        c = (
            np.concatenate([[], *(function.values(own) for function in self.constraints)])
            - self.targets
        )
        c[self.slack_rows] -= x[self.size :]
        return float(self.objective.values(own)[0]), c

    def linearise(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        own, one, first = x[: self.size].copy(), np.ones(1), 0
        hessian = [self.objective.hessian(own, one)]
        slacks = np.arange(self.size, len(x))
        jacobian = [Entries(-np.ones(len(slacks)), self.slack_rows, slacks)]
        for function in self.constraints:
            part = function.hessian(own, y[first : first + function.count].copy())
            hessian.append(part._replace(data=-part.data))
            part = function.jacobian(own)
            jacobian.append(part._replace(row=part.row + first))
            first += function.count
        self.hessian, self.jacobian = Entries.joined(hessian), Entries.joined(jacobian)
        gradient = _transposed_product(self.objective.jacobian(own), one, len(x))
        return gradient - _transposed_product(self.jacobian, y, len(x))

    def matrices(self) -> tuple[Entries, Entries]:
        return self.hessian, self.jacobian
