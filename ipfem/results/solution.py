"""The result of a solve, as the user sees it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ipfem.core.status import Status
from ipfem.symbolic.expression import Expression
from ipfem.symbolic.hints import Value

from .output import summary
from .records import names
from .records.curves import at_one_time
from .records.expressions import Evaluator, parse
from .records.record import Evidence, Fit, Record
from .sensitivity.result import Sensitivity
from .simulation.result import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Path = str | os.PathLike[str]


class Solution:
    """The result of a solve.

    Call it to sample: `solution("x", times)`, `solution(x**2 + u, 0.5)`, `solution("tf")`.
    """

    def __init__(
        self,
        record: Record,
        evidence: Evidence | Callable[[], Evidence],
        finished: Any = None,
        alternatives: Sequence["Solution"] = (),
    ) -> None:
        self._record, self._gather, self._finished = record, evidence, finished
        self._alternatives = tuple(alternatives)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self._record, self._evidence, None, self._alternatives)

    @cached_property
    def _evidence(self) -> Evidence:
        evidence = self._gather() if callable(self._gather) else self._gather
        return replace(evidence, fit=self._fit) if self._finished else evidence

    @cached_property
    def _fit(self) -> Fit | None:
        if self._finished is None:
            return self._evidence.fit
        from .fits.estimate import estimate

        return estimate(self._finished.fields, self.success)

    @property
    def success(self) -> bool:
        """Whether the status is "solved"."""
        return self._record.status == Status.SOLVED

    @property
    def status(self) -> str:
        """Why the solve ended: "solved", "infeasible", "iteration_limit", and so on."""
        return str(self._record.status)

    @property
    def message(self) -> str:
        """Why the solve ended, in words."""
        return self._record.message

    @property
    def objective(self) -> float:
        """The value of what was minimised or maximised."""
        return float(self._record.objective)

    @property
    def relaxed_objective(self) -> float | None:
        """The optimum if discrete controls could mix their values: a bound on `objective`.

        It is None without discrete controls, and NaN if the relaxation was not solved.
        """
        return self._record.relaxed_objective

    @property
    def residual(self) -> float:
        """The L² norm of all equations' residuals, in the model's units."""
        return float(self._record.residual)

    @property
    def error_estimate(self) -> float:
        """The estimated absolute error of the objective."""
        return float(self._record.error_estimate)

    @property
    def iterations(self) -> int:
        """Newton steps, on all meshes."""
        return int(self._record.iterations)

    @property
    def seconds(self) -> float:
        """How long the solve took."""
        return float(self._record.seconds)

    @property
    def history(self) -> list[dict[str, float]]:
        """One row per Newton step."""
        return self._record.history

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of every parameter in this solve."""
        return {name: self(name) for name in self._record.parameters}

    @property
    def mesh(self) -> np.ndarray:
        """The sorted times of the mesh nodes of all phases."""
        return np.unique(np.concatenate([[], *(phase.edges for phase in self._record.phases)]))

    @property
    def switches(self) -> np.ndarray:
        """The sorted times at which a control jumps or a constraint turns active or inactive."""
        return np.unique(np.concatenate([[], *(phase.switches for phase in self._record.phases)]))

    @property
    def alternatives(self) -> list["Solution"]:
        """The distinct optima that `starts=` found, this one first; empty without `starts=`.

        Those with `success` are refined and verified, and come first, from best to worst. The
        rest are rough: `solve(problem, guess=alternative)` refines one.

        >>> len(ipfem.solve(problem, starts=4).alternatives)
        1
        """
        return list(self._alternatives)

    def __call__(self, what: str | Value, times: Value | None = None) -> Any:
        """The value of a name or expression: the axes of `times` first, then its own.

        What does not vary with time needs no times. A scalar at one time is a float.

        >>> solution("x", [0.0, 0.5, 1.0]).shape
        (3,)
        >>> round(solution(x.final + u, 0.5), 3)
        2.0
        """
        if isinstance(what, str):
            if isinstance(times, float) and len(phases := self._record.phases) == 1:
                value = at_one_time(phases[0], what, float(times))
                if value is not None:
                    return value
            return self._variables[what].sample(self._record.phases, times)
        evaluator, nodes = self._parse(what)
        return evaluator.quantity(nodes).sample(self._record.phases, times)

    def error(self, name: str) -> Any:
        """The estimated largest error, over time, of a variable, an unknown or an end time.

        It is absolute, and has the variable's shape. Beside a control's jump it is the error of
        the two levels, not that of the jump's time.

        >>> solution.error("x") < 1e-3
        True
        """
        return names.error(self._record, name)

    def costate(self, state: str | Value, times: Value) -> Any:
        """The derivative of the optimal objective by `state`, or its name, at each of `times`."""
        record, duals = self._record, self._evidence.phases
        index = names.Index("state", record.phases, [dual.costates for dual in duals], {})
        if isinstance(state, str):
            return index[state].sample(record.phases, times)
        evaluator, nodes = self._parse(state)
        return evaluator.of_states(nodes, index, times)

    def hamiltonian(self, times: Value) -> Any:
        """The running cost as written, plus the costates times the states' rates."""
        curves = [{"H": dual.hamiltonian} for dual in self._evidence.phases]
        index = names.Index("function", self._record.phases, curves, {})
        return index["H"].sample(self._record.phases, times)

    def multiplier(self, name: str, times: Value | None = None) -> Any:
        """The objective's gain per unit by which a relation is loosened or its right side raised.

        `name` is a relation's, or that of a keyword such as "u.upper". For a relation that holds
        at all times it is a density in time.
        """
        phases, evidence = self._record.phases, self._evidence
        curves = [dual.multipliers for dual in evidence.phases]
        index = names.Index("relation", phases, curves, evidence.multipliers)
        return index[name].sample(phases, times)

    def sensitivity(self, parameter: str | Expression) -> Sensitivity:
        """The derivatives by a parameter: `.objective`, and a call like that of the solution.

        parameter: a parameter of the problem, or its name.

        >>> round(solution.sensitivity("goal").objective, 3)
        2.0
        """
        return Sensitivity(self._record, self._model("sensitivity").for_any_parameters(), parameter)

    def covariance(self, *unknowns: str | Value, absolute_sigma: bool = False) -> np.ndarray:
        """The covariance matrix of a fit by `Problem.misfit`, as SciPy's `curve_fit` defines it.

        What the data cannot determine gets a warning, and infinite entries.

        unknowns: unknowns, initial values or free times, their names, or formulas of them. Each
            entry has a row. By default, all unknowns in the order of their declaration.
        absolute_sigma: whether sigma is the true noise. If not, the residuals scale it.
        """
        from .fits.covariance import covariance

        return covariance(self._record, self._fit, self._parse, unknowns, absolute_sigma)

    def feedback(self, times: Value) -> np.ndarray:
        """∂u/∂x of the neighbouring optimum, with the axes (times, controls, states).

        After a small change dx of the states, the optimal controls change by `gain @ dx`. Entries
        are in the order of their declaration. Where there is no gain, a `ValueError` says why.

        >>> solution.feedback([0.0, 0.5]).round(3).tolist()
        [[[-1.0]], [[-2.0]]]
        """
        from .feedback.gains import feedback
        from .feedback.obstacles import check_controls

        check_controls(self._model("feedback").form)
        if own := self._model("feedback").feedback:
            return own(times)
        return feedback(self._record, self._evidence, self._model("feedback").fields, times)

    def simulate(self) -> Simulation:
        """Integrate the dynamics under the computed controls with SciPy, and compare.

        >>> solution.simulate().deviation < 1e-5
        True
        """
        from .simulation.integration import simulate

        finished = self._model("simulate")
        unknowns = zip(
            (u.symbol for u in finished.form.unknowns), finished.fields.unknowns, strict=False
        )
        return simulate(self._record, finished.form, finished.parameters | dict(unknowns))

    def report(self) -> str:
        """The summary, the mesh of each phase, and the relations that hold worst."""
        return summary.report(self._record, self._evidence, self._optima)

    def plot(self, path: Path | None = None) -> "Figure":
        """A matplotlib figure of the solution: saved to `path`, or left for `pyplot.show()`."""
        from .output.plots import plot

        return plot(self._record, self._evidence, path)

    def save(self, path: Path) -> None:
        """Write a file for `ipfem.load`. An existing one is replaced whole or not at all."""
        from .output.storage import write

        write(path, [(each._record, each._evidence) for each in (self, *self._alternatives)])

    def to_csv(self, path: Path, times: Value | None = None) -> None:
        """Write the states and controls at `times`, by default `degree` in each element."""
        from .output.export import write_csv

        write_csv(path, self._record, times)

    def to_pandas(self, times: Value | None = None) -> "DataFrame":
        """The table of `to_csv` as a DataFrame indexed by time."""
        from .output.export import frame

        return frame(self._record, times)

    def __repr__(self) -> str:
        return f"<Solution of {self._record.name!r}: {self.status}, objective {self.objective:.9g}>"

    def __str__(self) -> str:
        return summary.text(self._record, optima=self._optima, fit=self._fit)

    def _repr_html_(self) -> str:
        return summary.html(self._record, self._optima, self._fit)

    @property
    def _optima(self) -> list[Record]:
        return [other._record for other in self._alternatives]

    @cached_property
    def _variables(self) -> names.Index:
        return names.variables(self._record)

    def _parse(self, expression: Any) -> tuple[Evaluator, np.ndarray]:
        graph, nodes = parse(expression, self._finished and self._finished.graph)
        return Evaluator(graph, self._record), nodes

    def _model(self, method: str) -> Any:
        if self._finished is None:
            raise ValueError(
                f"{method}() needs the model, which a loaded, copied or swept solution lacks. "
                "Get it back with ipfem.solve(problem, parameters=solution.parameters, "
                "guess=solution)."
            )
        return self._finished


def load(path: Path) -> Solution:
    """Read the file at `path`, written by `Solution.save`.

    >>> solution.save("move.npz")
    >>> ipfem.load("move.npz").objective == solution.objective
    True
    """
    from .output.storage import read

    own, *others = read(path)
    return Solution(*own, alternatives=[Solution(*other) for other in others])
