"""Derivatives from solving again, where the optimality conditions cannot be differentiated."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.course.driver import drive
from ipfem.solver.monitor import Monitor
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for
from ipfem.transform.lowering.parameters import check_settings
from ipfem.transform.nonsmooth.complementarity import with_products_as_limits
from ipfem.transform.nonsmooth.stages import is_staged

from ..records import extract, names
from ..records.expressions import parse
from ..records.finished import FinishedSolve
from ..records.record import Record
from .piecewise import Piecewise

TOLERANCES = (1e-8, 1e-7, 1e-6)  # the first that can be met
STEPS = (1e-2, 2e-3, 4e-4, 8e-5)  # of the parameter's size: the first over which all is smooth
AGREED = 2e-3  # relative difference between two estimates of the objective's slope
OFFSETS = np.arange(-3, 4)


class Neighbours:
    """Solutions at evenly spaced values of one parameter: around its own, or on one side."""

    def __init__(self, finished: FinishedSolve, symbol: int, size: float) -> None:
        self.finished, self.symbol, self.size, self.found = finished, symbol, size, False
        self.graph: Any = finished.form.graph

    @np.errstate(all="ignore")
    def _find(self) -> None:
        finished, record = self.finished, self.finished.record
        if finished.fields.penalty.physical:
            raise self._none("the problem is not smooth in it. Solve without `omega` and `preset`")
        for tol in TOLERANCES:
            if middle := self._solved(0.0, finished, tol):
                break
        scale = max(abs(record.objective), min(1.0, finished.fields.scales.objective))
        allowed = max(1e-3 * scale, 10 * record.error_estimate)
        if not middle or abs(middle.record.objective - record.objective) > allowed:
            raise self._none(
                "it takes further solves, and these did not find this optimum again. "
                "Solve with the default mesh and tolerance"
            )
        for share in STEPS:
            self.step, self.solutions = share * self.size, {0: middle}
            self._extend(2, tol)
            if len(self.solutions) == 3:  # one side only, which needs a second estimate
                self._extend(3, tol)
            slopes = self._estimates(self._table(lambda record: record.objective))[0]
            slopes = slopes[np.isfinite(slopes)]
            noise = 4 * tol * scale / self.step
            if len(slopes) > 1 and np.ptp(slopes) <= AGREED * abs(slopes).max() + noise:
                self.found = True
                return
        if len(slopes) < 2:
            raise self._none("it takes solves at nearby values, and these failed")
        raise self._none(
            f"the optimum has a kink or a jump at this value: the objective's slope is "
            f"{slopes[0]:.4g} below it and {slopes[-1]:.4g} above"
        )

    def slope(self, read: Callable[[Record], Any]) -> np.ndarray:
        """Entry by entry from the smoothest three solutions, which no switch passes between."""
        if not self.found:
            self._find()
        slopes, bends = self._estimates(self._table(read))
        bends[2] /= 4  # the central difference is the most accurate
        best = np.where(np.isnan(bends), np.inf, bends).argmin(0)
        return np.take_along_axis(slopes, best[None], 0)[0]

    def sample(self, what: Any, times: Any) -> Any:
        self._value(self.finished.record, what, times)  # raises if the request itself is wrong
        slope = self.slope(lambda record: self._where_defined(record, what, times))
        return slope if slope.ndim else float(slope)

    def _table(self, read: Callable[[Record], Any]) -> np.ndarray:
        found = {k: np.asarray(read(solution.record)) for k, solution in self.solutions.items()}
        return np.array([found.get(k, np.nan * found[0]) for k in OFFSETS.tolist()])

    def _estimates(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope at the middle, and the bend, of the parabola through each three in a row."""
        bends = np.diff(table, 2, axis=0)
        slopes = (table[2:] - table[:-2]) / 2 - (bends.T * OFFSETS[1:-1]).T
        bends[[0, -1]] = np.finfo(float).max  # these do not reach the middle: a last resort
        return slopes / self.step, np.where(np.isnan(slopes), np.nan, abs(bends))

    def _extend(self, reach: int, tol: float) -> None:
        for k in sorted(range(-reach, reach + 1), key=abs):
            nearer = self.solutions.get(k - int(np.sign(k)))
            if nearer and k not in self.solutions:
                change = k * self.step
                if found := self._solved(change, nearer, tol) or self._solved(
                    change, nearer, 3 * tol
                ):
                    self.solutions[k] = found

    def _solved(self, change: float, guess: FinishedSolve, tol: float) -> FinishedSolve | None:
        values = self.finished.parameters | {
            self.symbol: self.finished.parameters[self.symbol] + change
        }
        try:
            check_settings(self.finished.form, values)
        except ModelError:  # the value is not allowed, as when bounds cross
            return None
        instance, monitor = guess.fields.instance.with_parameters(values), Monitor()
        fields = None if guess.fields.point.dual is None else guess.fields
        if self.finished.form.has_discrete:  # the sequence is kept, and its switches move
            if instance.form.graph is not self.finished.form.graph:
                raise self._none("the model has both discrete controls and interpolated parameters")
        elif is_staged(instance.form):  # other values may have other events
            form = with_products_as_limits(self.finished.form)
            instance, fields = Instance(equations_for(form, False), values), None
        earlier = extract.as_earlier(instance, guess.record, fields)
        result = drive(instance, Options(tol), monitor, earlier)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if result.status != Status.SOLVED:
            return None
        return FinishedSolve(self.finished.form, result, "", monitor, 0.0)

    def _none(self, reason: str) -> ValueError:
        name = self.graph.describe(self.symbol)
        return ValueError(f"there is no sensitivity to {name}: {reason}.")

    def _value(self, record: Record, what: Any, times: Any) -> np.ndarray:
        if isinstance(what, str):
            quantity = names.variables(record)[what]
        else:
            graph, nodes = parse(what, self.graph)
            quantity = Piecewise(graph, record).quantity(nodes)
        return np.asarray(quantity.sample(record.phases, times))

    def _where_defined(self, record: Record, what: Any, times: Any) -> np.ndarray:
        """NaN at the times that lie outside this solution's horizon."""
        try:
            return self._value(record, what, times)
        except ValueError:
            if np.size(times) == 1:
                return np.nan * self._value(self.finished.record, what, times)
            halves = np.array_split(np.ravel(times), 2)
            values = np.concatenate([self._where_defined(record, what, half) for half in halves])
            return values.reshape(np.shape(times) + values.shape[1:])
