"""Derivatives from solving again, where the optimality conditions cannot be differentiated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.course.driver import drive
from ipfem.fem.fields import Fields
from ipfem.model.form import Form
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


class Solved(NamedTuple):
    """A solution from which to solve for a nearby value."""

    record: Record
    fields: Fields | None


@dataclass(eq=False)
class Source:
    """What it takes to solve again."""

    form: Form
    parameters: dict[int, float]
    physical: bool  # whether the penalty was explicit
    objective_size: float
    fields: Fields | None  # a pickle has none, so that the solver's classes are free to change

    @classmethod
    def of(cls, finished: FinishedSolve) -> Self:
        fields = finished.fields
        facts = fields.penalty.physical, fields.scales.objective
        return cls(finished.form, finished.parameters, *facts, fields)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"fields": None}


class Neighbours:
    """Solutions at evenly spaced values of one parameter: around its own, or on one side."""

    step: float

    def __init__(self, finished: FinishedSolve, symbol: int, size: float) -> None:
        self.record, self.symbol, self.size = finished.record, symbol, size
        self.graph: Any = finished.form.graph
        self.source: Source | None = Source.of(finished)  # until the records are found
        self.records: dict[int, Record] = {}  # by their number of steps from the middle

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Before 0.3 it held whole solves, under one of two names."""
        if old := state.get("finished") or state.get("live"):
            found = state["solutions"] if state["found"] else {}
            state = {
                name: state[name] for name in state.keys() & {"symbol", "size", "graph", "step"}
            }
            state["record"], state["records"] = old.record, {k: s.record for k, s in found.items()}
            state["source"] = None if found else replace(Source.of(old), fields=None)
        vars(self).update(state)

    @np.errstate(all="ignore")
    def _find(self, source: Source) -> None:
        record = self.record
        if source.physical:
            raise self._none("the problem is not smooth in it. Solve without `omega` and `preset`")
        for tol in TOLERANCES:
            if middle := self._solved(source, 0.0, Solved(record, source.fields), tol):
                break
        scale = max(abs(record.objective), min(1.0, source.objective_size))
        allowed = max(1e-3 * scale, 10 * record.error_estimate)
        if not middle or abs(middle.record.objective - record.objective) > allowed:
            raise self._none(
                "it takes further solves, and these did not find this optimum again. "
                "Solve with the default mesh and tolerance"
            )
        for share in STEPS:
            self.step, found = share * self.size, {0: middle}
            self._extend(source, found, 2, tol)
            if len(found) == 3:  # one side only, which needs a second estimate
                self._extend(source, found, 3, tol)
            self.records = {k: start.record for k, start in found.items()}
            slopes = self._estimates(self._table(lambda record: record.objective))[0]
            slopes = slopes[np.isfinite(slopes)]
            noise = 4 * tol * scale / self.step
            if len(slopes) > 1 and np.ptp(slopes) <= AGREED * abs(slopes).max() + noise:
                self.source = None
                return
        if len(slopes) < 2:
            raise self._none("it takes solves at nearby values, and these failed")
        raise self._none(
            f"the optimum has a kink or a jump at this value: the objective's slope is "
            f"{slopes[0]:.4g} below it and {slopes[-1]:.4g} above"
        )

    def slope(self, read: Callable[[Record], Any]) -> np.ndarray:
        """Entry by entry from the smoothest three solutions, which no switch passes between."""
        if self.source:
            self._find(self.source)
        slopes, bends = self._estimates(self._table(read))
        bends[2] /= 4  # the central difference is the most accurate
        best = np.where(np.isnan(bends), np.inf, bends).argmin(0)
        return np.take_along_axis(slopes, best[None], 0)[0]

    def sample(self, what: Any, times: Any) -> Any:
        self._value(self.record, what, times)  # raises if the request itself is wrong
        slope = self.slope(lambda record: self._where_defined(record, what, times))
        return slope if slope.ndim else float(slope)

    def _table(self, read: Callable[[Record], Any]) -> np.ndarray:
        found = {k: np.asarray(read(record)) for k, record in self.records.items()}
        return np.array([found.get(k, np.nan * found[0]) for k in OFFSETS.tolist()])

    def _estimates(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope at the middle, and the bend, of the parabola through each three in a row."""
        bends = np.diff(table, 2, axis=0)
        slopes = (table[2:] - table[:-2]) / 2 - (bends.T * OFFSETS[1:-1]).T
        bends[[0, -1]] = np.finfo(float).max  # these do not reach the middle: a last resort
        return slopes / self.step, np.where(np.isnan(slopes), np.nan, abs(bends))

    def _extend(self, source: Source, found: dict[int, Solved], reach: int, tol: float) -> None:
        for k in sorted(range(-reach, reach + 1), key=abs):
            nearer = found.get(k - int(np.sign(k)))
            if nearer and k not in found:
                solved = partial(self._solved, source, k * self.step, nearer)
                if new := solved(tol) or solved(3 * tol):
                    found[k] = new

    def _solved(self, source: Source, change: float, guess: Solved, tol: float) -> Solved | None:
        form, fields, monitor = source.form, guess.fields, Monitor()
        values = source.parameters | {self.symbol: source.parameters[self.symbol] + change}
        try:
            check_settings(form, values)
        except ModelError:  # the value is not allowed, as when bounds cross
            return None
        # Other values may have other events. Discrete controls keep their sequence.
        if fields and (form.has_discrete or not is_staged(fields.instance.form)):
            instance = fields.instance.with_parameters(values)
            if form.has_discrete and instance.form.graph is not form.graph:
                raise self._none("the model has both discrete controls and interpolated parameters")
            fields = None if fields.point.dual is None else fields
        else:
            equations = equations_for(with_products_as_limits(form), False)
            instance, fields = Instance(equations, values), None
        earlier = extract.as_earlier(instance, guess.record, fields)
        result = drive(instance, Options(tol), monitor, earlier)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if result.status != Status.SOLVED:
            return None
        return Solved(FinishedSolve(form, result, "", monitor, 0.0).record, result.outcome.fields)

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
                return np.nan * self._value(self.record, what, times)
            halves = np.array_split(np.ravel(times), 2)
            values = np.concatenate([self._where_defined(record, what, half) for half in halves])
            return values.reshape(np.shape(times) + values.shape[1:])
