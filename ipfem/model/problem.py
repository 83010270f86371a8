"""The classes through which the user states a problem."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ipfem.core.errors import ModelError
from ipfem.core.numbers import refuse_dates
from ipfem.symbolic.expression import Expression, Relation, Scalar, wrap
from ipfem.symbolic.hints import Nested, PartialValue, Shape, Value
from ipfem.symbolic.operands import flat, nodes_of, shaped

from .declarations import Free, add_parameter, add_phase, add_variable, check_name
from .statement import Statement
from .symbols import qualified

__all__ = ["Free", "Phase", "Problem"]

Guess: TypeAlias = PartialValue | Callable[[Any], Value]
# NumPy's stubs call a comparison of np.stack(...) or np.where(...) an array of truth values.
_Relation: TypeAlias = Relation | NDArray[np.bool_] | np.bool_
Relations: TypeAlias = Nested[_Relation] | Iterable[Nested[_Relation]]


class Phase:
    """A span of time with its own states and controls. Made by `Problem.phase`."""

    def __init__(self, statement: Statement, name: str, index: int | None) -> None:
        self.name, self._statement, self._index = name, statement, index

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    @property
    def _phase(self) -> int:
        if self._index is None:
            raise ModelError(
                f"the problem {self.name!r} has no time of its own. Give it one, as in "
                "Problem(name, t0=0, tf=1), or use the members of a phase from problem.phase(...)."
            )
        return self._index

    def _time(self, member: str) -> Expression:
        graph = self._statement.graph
        return Scalar(graph, getattr(graph.spans[self._phase], member))

    @property
    def t(self) -> Expression:
        """The time."""
        return self._time("time")

    @property
    def t0(self) -> Expression:
        """The initial time."""
        return self._time("t0")

    @property
    def tf(self) -> Expression:
        """The final time."""
        return self._time("tf")

    def state(
        self,
        name: str,
        *,
        initial: PartialValue = None,
        final: PartialValue = None,
        lower: PartialValue = None,
        upper: PartialValue = None,
        guess: Guess = None,
        shape: Shape | None = None,
        scale: PartialValue = None,
    ) -> Expression:
        """A continuous function of time, with `.dot`, `.initial` and `.final`.

        name: what the solution and the messages call it.
        initial, final, lower, upper: numbers or expressions, for all components or one each, with
            None for none.
        guess: a number, evenly spaced values, or a function of time.
        shape: that of a vector or an array; by default it is a scalar.
        scale: a typical size, which replaces the automatic one.

        >>> x = ipfem.Problem(tf=1.0).state("x", shape=2, initial=0.0, final=[1.0, None])
        """
        limits = {"lower": lower, "upper": upper, "initial": initial, "final": final}
        keywords = {"guess": guess, "shape": shape, "scale": scale, **limits}
        return add_variable(self._statement, "state", self._phase, name, keywords)

    def control(
        self,
        name: str,
        *,
        lower: PartialValue = None,
        upper: PartialValue = None,
        guess: Guess = None,
        shape: Shape | None = None,
        scale: PartialValue = None,
        hold: Value | None = None,
        values: Iterable[float] | None = None,
        dwell: float | None = None,
    ) -> Expression:
        """A function of time that may jump. The other keywords are those of `state`.

        hold: keeps it constant for periods of this length from t0 on, or between these times.
            `.at(time)` is then the level of the period that contains that time or starts at it.
        values: the only numbers that it may take, each entry on its own, as in `values=[0, 1]`.
        dwell: the least time between two switches of such a control.
        """
        keywords = {"lower": lower, "upper": upper, "guess": guess, "shape": shape, "scale": scale}
        more: dict[str, Any] = {"hold": hold, "values": values, "dwell": dwell}
        keywords |= more
        return add_variable(self._statement, "control", self._phase, name, keywords)

    def algebraic(
        self,
        name: str,
        *,
        lower: PartialValue = None,
        upper: PartialValue = None,
        guess: Guess = None,
        shape: Shape | None = None,
        scale: PartialValue = None,
    ) -> Expression:
        """A control that the equations determine. The keywords are those of `state`."""
        keywords = {"lower": lower, "upper": upper, "guess": guess, "shape": shape, "scale": scale}
        return add_variable(self._statement, "algebraic", self._phase, name, keywords)

    def unknown(
        self,
        name: str,
        *,
        lower: PartialValue = None,
        upper: PartialValue = None,
        guess: Guess = None,
        shape: Shape | None = None,
        scale: PartialValue = None,
    ) -> Expression:
        """A number to optimise. Every phase may use it. The keywords are those of `state`."""
        keywords = {"lower": lower, "upper": upper, "guess": guess, "shape": shape, "scale": scale}
        return add_variable(self._statement, "unknown", None, self._global(name), keywords)

    def parameter(self, name: str, value: Value, *, shape: Shape | None = None) -> Expression:
        """A number, or an array of them, that `solve(..., parameters={name: value})` may change.

        value: its value unless a solve gives another.
        shape: to which `value` is broadcast; by default its own.
        """
        return add_parameter(self._statement, self._global(name), value, shape)

    def _global(self, name: str) -> str:
        check_name(name)
        return name if isinstance(self, Problem) else qualified(self.name, name)

    def integral(self, integrand: Value) -> Expression:
        """The integral from t0 to tf; of an array, entry by entry."""
        graph, phase = self._statement.graph, self._phase
        nodes = nodes_of(graph, integrand)
        return wrap(graph, shaped([graph.integral(phase, n) for n in flat(nodes)], nodes.shape))

    def mean(self, expression: Value) -> Expression:
        """The mean over time, from t0 to tf; of an array, entry by entry."""
        if self._statement.endless == self._phase:
            raise ModelError("a mean needs a finite horizon. Use a discounted integral.")
        return self.integral(expression) / (self.tf - self.t0)

    def max(self, expression: Value) -> Expression:
        """The largest value over time; of an array, entry by entry.

        A problem may minimise it or bound it from above. A solution evaluates it in any expression.

        >>> round(solution(problem.max(x)), 3)
        1.0
        """
        return self._extreme(expression, "max")

    def min(self, expression: Value) -> Expression:
        """The least value over time. A problem may maximise it or bound it from below."""
        return self._extreme(expression, "min")

    def _extreme(self, expression: Value, kind: str) -> Expression:
        graph, phase = self._statement.graph, self._phase
        nodes = nodes_of(graph, expression)
        found = [graph.extreme(phase, node, kind) for node in flat(nodes)]
        return wrap(graph, shaped(found, nodes.shape))

    def sum(self, term: Value, at: Value) -> Expression:
        """The sum over exactly the times `at` of a scalar, or of one entry or row for each time."""
        graph = self._statement.graph
        return Scalar(graph, graph.sum(self._phase, nodes_of(graph, term), at))

    def misfit(self, e: Value, times: Value, data: Value, sigma: Value = 1) -> Expression:
        """The sum of ((e - data) / sigma)² over the times, for `Solution.covariance` and plots.

        e: what was measured: a scalar, vector or list of expressions.
        times, data: arrays or pandas objects, matched by position. The data have a row for each
            time. NaN and masked entries are skipped.
        sigma: the noise: a number, or one for each time, component or entry.

        >>> problem = ipfem.Problem(tf=2.0)
        >>> x, k = problem.state("x", initial=1.0), problem.unknown("k")
        >>> problem.subject_to(x.dot == -k * x)
        >>> problem.minimize(problem.misfit(x, [0.5, 1.0, 2.0], [0.61, 0.36, 0.14]))
        """
        graph = self._statement.graph
        return Scalar(graph, graph.misfit(self._phase, nodes_of(graph, e), times, data, sigma))

    def subject_to(self, *relations: Relations, name: str | None = None) -> None:
        """Impose relations, or lists of them, with `==`, `<=` or `>=`; `<` means `<=`.

        One that varies with time holds at all times; any other holds once.

        name: for `Solution.multiplier` and for messages.

        >>> problem = ipfem.Problem(tf=1.0)
        >>> x, u = problem.state("x"), problem.control("u")
        >>> problem.subject_to(x.dot == u, x.initial == 0)
        >>> problem.subject_to(x + u <= 1, name="limit")
        """
        self._statement.constrain(relations, name)


class Problem(Phase):
    """An optimal control problem. An end time is a number, `Free(...)`, or an expression.

    Without `tf`, the problem consists of the phases added to it, or only of unknowns.

    name: the title of its reports and plots.
    t0, tf: the initial and the final time. `tf=np.inf` is an infinite horizon.

    >>> problem = ipfem.Problem("move", tf=1.0)
    >>> x, u = problem.state("x", initial=0.0, final=1.0), problem.control("u")
    >>> problem.subject_to(x.dot == u)
    >>> problem.minimize(problem.integral(u**2))
    """

    def __init__(
        self, name: str = "problem", t0: Value | Free = 0.0, tf: Value | Free | None = None
    ) -> None:
        check_name(name)
        refuse_dates(t0, "t0")
        statement = Statement(name)
        if tf is None and (isinstance(t0, Free) or t0 != 0):
            raise ModelError(f"the problem {name!r} has a t0, so it needs a tf too")
        super().__init__(statement, name, None if tf is None else add_phase(statement, "", t0, tf))

    def phase(self, name: str, t0: Value | Free = 0.0, tf: Value | Free | None = None) -> Phase:
        """Add a phase. Nothing links it to the others, not even time, unless a relation does.

        name: the prefix of its variables' names, as in "coast.x".
        t0, tf: each a number, `Free(...)`, or an expression such as another phase's `tf`.

        >>> problem = ipfem.Problem("flight")
        >>> burn = problem.phase("burn", t0=0.0, tf=ipfem.Free(guess=1.0))
        >>> coast = problem.phase("coast", t0=burn.tf, tf=5.0)
        """
        check_name(name)
        if self._index is not None:
            raise ModelError(
                f"the problem {self.name!r} has times of its own, so it takes no phases. "
                "Create it as Problem(name), without t0 and tf."
            )
        return Phase(self._statement, name, add_phase(self._statement, name, t0, tf))

    def minimize(self, objective: Value) -> None:
        """Set the objective: any scalar that does not vary with time."""
        self._statement.set_objective(1, objective)

    def maximize(self, objective: Value) -> None:
        """Set the objective: any scalar that does not vary with time."""
        self._statement.set_objective(-1, objective)
