"""A penalty program from Python functions. An inequality gets a bounded slack."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ipfem.core.numbers import floats

from ..program import Entries, Program
from .conventions import is_derivative
from .functions import Function, transposed_product

FIRM = 1e-9  # times the usual ρ, for a constraint with keep_feasible


def _with(function: Any, args: Any) -> Any:
    return (lambda *first: function(*first, *args)) if callable(function) else function


def objective(fun: Any, jac: Any, hess: Any, hessp: Any, args: Any) -> tuple[Any, Any, Any]:
    """Its value, gradient and weighted Hessian, from any of SciPy's ways to give them."""
    if not callable(fun):
        raise ValueError(f"fun must be a function, not {fun!r:.80}")
    if not is_derivative(jac):
        raise ValueError(f"jac must be a function, True or None, not {jac!r:.80}")
    args = args if isinstance(args, tuple) else (args,)
    fun, jac, hess, hessp = (_with(function, args) for function in (fun, jac, hess, hessp))

    def second(x: np.ndarray, _: np.ndarray) -> Any:
        if callable(hess):
            return hess(x)
        return [
            floats(hessp(x.copy(), unit), "what hessp returns").ravel() for unit in np.eye(len(x))
        ]

    value, slope = (lambda x: fun(x)[0], lambda x: fun(x)[1]) if jac is True else (fun, jac)
    return value, slope, second if callable(hess) or callable(hessp) else None


def _constraint(
    given: Any, name: str, x: np.ndarray, box: np.ndarray
) -> tuple[Function, np.ndarray]:
    """Its function, and the lower and upper limit of each entry."""
    parts: tuple[Any, Any, Any]
    if isinstance(given, NonlinearConstraint):
        parts, limits = (given.fun, given.jac, given.hess), (given.lb, given.ub)
    elif isinstance(given, LinearConstraint):
        flat = sparse.coo_array((len(x), len(x)))
        parts = (lambda at: given.A @ at, lambda _: given.A, lambda *_: flat)
        limits = given.lb, given.ub
    elif isinstance(given, dict):
        kind, args = str(given.get("type")).lower(), given.get("args", ())
        if kind not in ("eq", "ineq") or not callable(given.get("fun")):
            raise ValueError(f"{name} needs the 'type' 'eq' or 'ineq', and a function as 'fun'")
        parts = _with(given["fun"], args), _with(given.get("jac"), args), None
        limits = 0.0, 0.0 if kind == "eq" else np.inf
    else:
        raise ValueError(
            f"{name} must be SciPy's NonlinearConstraint, LinearConstraint or dict, not {given!r}"
        )
    function = Function(name, parts, x, box)
    return function, _checked(name, limits, function.count)


def _limits(bounds: Any, count: int) -> tuple[Any, Any]:
    if bounds is None or isinstance(bounds, Bounds):
        return (bounds.lb, bounds.ub) if bounds else (-np.inf, np.inf)
    if len(pairs := list(bounds)) not in (1, count):
        raise ValueError(f"bounds has {len(pairs)} pairs, but x0 has {count} entries")
    lower = [-np.inf if low is None else low for low, _ in pairs]
    return lower, [np.inf if high is None else high for _, high in pairs]


def _checked(name: str, limits: tuple[Any, Any], count: int) -> np.ndarray:
    sides = (floats(side, f"the bounds of {name}").ravel() for side in limits)
    pair = np.array([np.broadcast_to(side, count) for side in sides])
    if (crossed := ~(pair[0] <= pair[1])).any():
        i = int(crossed.argmax())
        raise ValueError(
            f"entry {i} of {name} has the lower bound {pair[0, i]} and the upper {pair[1, i]}"
        )
    return pair


class CallbackProgram(Program):
    def __init__(
        self, functions: tuple[Any, Any, Any], x0: Any, constraints: Any, bounds: Any, omega: float
    ) -> None:
        x = floats(x0, "x0").ravel()
        if not len(x) or not np.isfinite(x).all():
            raise ValueError("x0 must hold at least one number, and only finite ones")
        self.size = len(x)
        self.box = box = _checked("x", _limits(bounds, len(x)), len(x))
        x = np.clip(x, *box)
        self.objective = Function("fun", functions, x, box)
        if self.objective.count != 1:
            raise ValueError(f"fun must return one number, not {self.objective.count}")
        several = isinstance(constraints, Iterable) and not isinstance(constraints, dict | str)
        given = list(constraints) if several else [constraints] * (constraints is not None)
        made = [_constraint(one, f"constraint {k}", x, box) for k, one in enumerate(given)]
        self.constraints = [function for function, _ in made]
        rows = np.hstack([np.zeros((2, 0)), *(limits for _, limits in made)])
        self.slack_rows = (rows[0] < rows[1]).nonzero()[0]
        self.targets = np.where(rows[0] < rows[1], 0.0, rows[0])
        self.lower, self.upper = np.hstack([box, rows[:, self.slack_rows]])
        self.weight = self.mass = np.ones(len(self.lower))
        self.omega, self.stiffness = np.full(rows.shape[1], float(omega)), np.ones(rows.shape[1])
        self.kept = [  # of each function: its limits, and which of them the objective may rely on
            (function, limits, getattr(one, "keep_feasible", False) & (limits[0] < limits[1]))
            for one, (function, limits) in zip(given, made, strict=True)
        ]
        self.firm = np.concatenate([np.zeros(0, bool), *(own for _, _, own in self.kept)])
        self.start = np.append(x, np.zeros(len(self.slack_rows)))
        self.start[self.size :] = np.nan_to_num(self.values(self.start)[1][self.slack_rows])

    def keep_feasible(self, start: np.ndarray) -> bool:
        """From now on, call the objective only inside the kept limits. False if `start` is not."""
        if not self._is_inside(self.own(start)):
            return False
        # The barrier keeps the slacks inside, and the limits too if their rows hardly give way.
        self.unit = np.where(self.firm, FIRM, 1.0)
        self.objective.allows = self._is_inside
        vars(self).pop("measures", None)
        return True

    def _is_inside(self, x: np.ndarray) -> bool:
        found = ((f.values(x), limits, own) for f, limits, own in self.kept if own.any())
        return all(((low < c) & (c < high))[own].all() for c, (low, high), own in found)

    def own(self, x: np.ndarray) -> np.ndarray:
        """Without the slacks, and without what rounding has put beyond a bound."""
        return np.clip(x[: self.size], *self.box)

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        own = self.own(x)
        c = (
            np.concatenate([[], *(function.values(own) for function in self.constraints)])
            - self.targets
        )
        c[self.slack_rows] -= x[self.size :]
        return float(self.objective.values(own)[0]) if self.objective.allows(own) else np.nan, c

    def linearise(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        own, one, first = self.own(x), np.ones(1), 0
        slope, curvature = self.objective.derivatives(own, one)
        hessian = [curvature]
        slacks = np.arange(self.size, len(x))
        jacobian = [Entries(-np.ones(len(slacks)), self.slack_rows, slacks)]
        for function in self.constraints:
            part, curvature = function.derivatives(own, y[first : first + function.count])
            hessian.append(curvature._replace(data=-curvature.data))
            jacobian.append(part._replace(row=part.row + first))
            first += function.count
        self.hessian, self.jacobian = Entries.joined(hessian), Entries.joined(jacobian)
        gradient = transposed_product(slope, one, len(x))
        return gradient - transposed_product(self.jacobian, y, len(x))

    def matrices(self) -> tuple[Entries, Entries]:
        return self.hessian, self.jacobian
