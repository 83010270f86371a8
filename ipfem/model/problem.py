"""The classes through which the user states a problem."""

from typing import Any

from ..errors import ModelError
from ..symbolic.expression import Scalar, wrap
from ..symbolic.operands import flat, nodes_of, shaped
from .declarations import Free, add_parameter, add_phase, add_variable, check_name
from .statement import Statement
from .symbols import qualified

__all__ = ["Free", "Phase", "Problem"]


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

    def _time(self, member: str) -> Any:
        graph = self._statement.graph
        return Scalar(graph, getattr(graph.spans[self._phase], member))

    @property
    def t(self) -> Any:
        """The time."""
        return self._time("time")

    @property
    def t0(self) -> Any:
        """The initial time."""
        return self._time("t0")

    @property
    def tf(self) -> Any:
        """The final time."""
        return self._time("tf")

    def state(
        self,
        name: str,
        *,
        initial: Any = None,
        final: Any = None,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
        shape: Any = None,
        scale: Any = None,
    ) -> Any:
        """A continuous function of time, with `.dot`, `.initial` and `.final`.

        Bounds and end values are numbers or expressions, for all components or one each, with
        None for none. `guess` is a number, evenly spaced values, or a function of time. `scale`
        is a typical size, and replaces the automatic one.
        """
        limits = {"lower": lower, "upper": upper, "initial": initial, "final": final}
        keywords = {"guess": guess, "shape": shape, "scale": scale, **limits}
        return add_variable(self._statement, "state", self._phase, name, keywords)

    def control(
        self,
        name: str,
        *,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
        shape: Any = None,
        scale: Any = None,
    ) -> Any:
        """A function of time that may jump. The keywords are those of `state`."""
        keywords = {"lower": lower, "upper": upper, "guess": guess, "shape": shape, "scale": scale}
        return add_variable(self._statement, "control", self._phase, name, keywords)

    def algebraic(
        self,
        name: str,
        *,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
        shape: Any = None,
        scale: Any = None,
    ) -> Any:
        """A control that the equations determine."""
        keywords = {"lower": lower, "upper": upper, "guess": guess, "shape": shape, "scale": scale}
        return add_variable(self._statement, "algebraic", self._phase, name, keywords)

    def unknown(
        self,
        name: str,
        *,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
        shape: Any = None,
        scale: Any = None,
    ) -> Any:
        """A number to optimise. Every phase may use it."""
        keywords = {"lower": lower, "upper": upper, "guess": guess, "shape": shape, "scale": scale}
        return add_variable(self._statement, "unknown", None, self._global(name), keywords)

    def parameter(self, name: str, value: Any, *, shape: Any = None) -> Any:
        """A number, or an array of them, that `solve(..., parameters={name: value})` may change."""
        return add_parameter(self._statement, self._global(name), value, shape)

    def _global(self, name: str) -> str:
        check_name(name)
        return name if isinstance(self, Problem) else qualified(self.name, name)

    def integral(self, integrand: Any) -> Any:
        """The integral from t0 to tf; of an array, entry by entry."""
        graph, phase = self._statement.graph, self._phase
        nodes = nodes_of(graph, integrand)
        return wrap(graph, shaped([graph.integral(phase, n) for n in flat(nodes)], nodes.shape))

    def sum(self, term: Any, at: Any) -> Any:
        """The sum over exactly the times `at` of a scalar, or of one entry or row for each time."""
        graph = self._statement.graph
        return Scalar(graph, graph.sum(self._phase, nodes_of(graph, term), at))

    def subject_to(self, *relations: Any, name: str | None = None) -> None:
        """Impose relations, or lists of them, with `==`, `<=` or `>=`; `<` means `<=`.

        One that varies with time holds at all times; any other holds once.
        """
        self._statement.constrain(relations, name)


class Problem(Phase):
    """An optimal control problem. An end time is a number, `Free(...)`, or an expression.

    Without `tf`, the problem consists of the phases added to it, or only of unknowns.
    """

    def __init__(self, name: str = "problem", t0: Any = 0.0, tf: Any = None) -> None:
        check_name(name)
        statement = Statement(name)
        if tf is None and (isinstance(t0, Free) or t0 != 0):
            raise ModelError(f"the problem {name!r} has a t0, so it needs a tf too")
        super().__init__(statement, name, None if tf is None else add_phase(statement, "", t0, tf))

    def phase(self, name: str, t0: Any = 0.0, tf: Any = None) -> Phase:
        """Add a phase. Nothing links it to the others, not even time, unless a relation does."""
        check_name(name)
        if self._index is not None:
            raise ModelError(
                f"the problem {self.name!r} has times of its own, so it takes no phases. "
                "Create it as Problem(name), without t0 and tf."
            )
        return Phase(self._statement, name, add_phase(self._statement, name, t0, tf))

    def minimize(self, objective: Any) -> None:
        """Set the objective: any scalar that does not vary with time."""
        self._statement.set_objective(1, objective)

    def maximize(self, objective: Any) -> None:
        """Set the objective: any scalar that does not vary with time."""
        self._statement.set_objective(-1, objective)
