"""`Controller`: a plan for every sample."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from ipfem.core.deadline import now
from ipfem.core.errors import SolveError
from ipfem.core.status import Status
from ipfem.model.problem import Problem
from ipfem.results.solution import Solution
from ipfem.symbolic.hints import Value
from ipfem.transform.lowering.parameters import parameter_values
from ipfem.transform.lowering.standard import standard_form

from ..infinite.truncation import refuse_endless
from ..solve import checked, warn_of_tables


class Controller:
    """Solves a problem again at every sample, from the last plan and its duals shifted in time.

    sample: the time between two steps, in the model's units.
    keywords: those of `solve`. With `N` or `mesh`, later steps build nothing. Without, each step
        adapts its mesh to `tol`, which takes far longer. `parameters` holds for every step that
        gives no other value, `guess` and `starts` serve the first step, and `max_iterations` and
        `time_limit` are the budget of each step.

    Every plan runs over the problem's own horizon: the controller does not advance its time.
    `docs/control.md` has the details.

    >>> problem = ipfem.Problem("hold", tf=2.0)
    >>> x = problem.state("x", initial=problem.parameter("measured", 1.0))
    >>> u = problem.control("u")
    >>> problem.subject_to(x.dot == u)
    >>> problem.minimize(problem.integral(x**2 + u**2))
    >>> controller = ipfem.Controller(problem, sample=0.1, N=10)
    >>> round(controller.step(parameters={"measured": 0.5})("u", 0.0), 2)
    -0.48
    """

    def __init__(self, problem: Problem, sample: float, **keywords: Any) -> None:
        from .horizon import Horizon  # here, so that stating models needs no numba

        real = isinstance(sample, Real) and not isinstance(sample, bool)
        if not (real and 0 < float(sample) < math.inf):
            raise ValueError(f"sample must be a positive, finite time, not {sample!r}")
        refuse_endless(problem, "a Controller")
        self._options, others = checked("Controller", keywords)
        parameter_values(standard_form(problem), given := others.pop("parameters"))
        if names := [v.name for v in problem._statement.variables.values() if v.values]:
            raise ValueError(
                f"Controller cannot carry the switches of the discrete control {names[0]} from "
                "step to step. Call ipfem.solve(problem, parameters=...) at each step instead."
            )
        self._parameters, self._check = dict(given or {}), others.pop("check")
        self._horizon: Horizon = Horizon(problem, float(sample), self._options, **others)

    def step(
        self,
        parameters: Mapping[Any, Value] | None = None,
        *,
        max_iterations: int | None = None,
        time_limit: float | None = None,
    ) -> Solution:
        """The plan for this sample. It stays valid after later steps.

        parameters: new values, by name. One that is refused, such as NaN, raises `ModelError` and
            leaves the controller as it was.
        max_iterations, time_limit: this step's budget, instead of the controller's. When it is
            spent, the plan so far is returned with the status "iteration_limit" or "time_limit".

        Any other failure raises `SolveError`, unless `check=False`. The next step then starts from
        the last plan that did not fail.
        """
        began, options = now(), self._options
        if max_iterations is not None or time_limit is not None:
            budget: dict[str, Any] = {"max_iterations": max_iterations, "time_limit": time_limit}
            options = replace(options, **{k: v for k, v in budget.items() if v is not None})
        if self._parameters and (parameters is None or isinstance(parameters, Mapping)):
            parameters = {**self._parameters, **(parameters or {})}
        plan = self._horizon.advance(parameters, options, began)
        warn_of_tables(plan)
        if self._check and not plan.success:
            from .horizon import is_spent

            if plan.status == Status.INTERRUPTED:
                raise KeyboardInterrupt  # or a loop that catches SolveError could not be stopped
            if not is_spent(plan, options):
                raise SolveError(plan)
        return plan

    def reset(self, guess: Solution | None = None) -> None:
        """Forget all plans. The next step starts from `guess`, or the problem's own guesses."""
        checked("reset", {"guess": guess})
        self._horizon.reset(guess)
