"""What a controller remembers from sample to sample, and by which way it gets the next plan."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ipfem.core.compiled.jit import ready
from ipfem.core.compiled.threads import available, limited_to
from ipfem.core.deadline import now
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.course.plan import Result
from ipfem.model.form import Form
from ipfem.model.problem import Problem
from ipfem.results.output.progress import reporter
from ipfem.results.records import diagnosis
from ipfem.results.records.extract import residual_norm
from ipfem.results.records.finished import FinishedSolve
from ipfem.results.solution import Solution
from ipfem.solver.monitor import Monitor
from ipfem.transform.equations.polylines import with_data
from ipfem.transform.lowering.parameters import parameter_values
from ipfem.transform.lowering.standard import standard_form

from ..multistart.search import search
from ..single import solve_once
from .replanning import Replanner
from .shifting import Shifter

OUT_OF_BUDGET = "the step's {} ran out after {} Newton steps. The plan has not converged."


class Horizon:
    def __init__(
        self, problem: Problem, sample: float, options: Options, guess: Solution | None,
        verbose: bool | None, starts: int | None, workers: int | None, executor: Any,
    ) -> None:  # fmt: skip
        self.problem, self.sample, self.options = problem, sample, options
        self.verbose, self.starts, self.workers = verbose, starts, (workers, executor)
        self.threads = options.threads or available()
        self.reset(guess)
        ready()  # a later step may be the first to need some kernel

    def reset(self, guess: Solution | None) -> None:
        self.guess = guess
        # The last plan that did not fail and, if that is unfinished, the last solved one: a wild
        # measurement may have led it astray. Each with its age in samples.
        self.plans: list[tuple[Solution, int]] = []
        self.replanner: Replanner | None = None

    def advance(
        self, parameters: Mapping[Any, Any] | None, options: Options, began: float
    ) -> Solution:
        """`options` differ from the controller's in the budget alone."""
        form = standard_form(self.problem)
        values = parameter_values(form, parameters)
        form = with_data(form, values)
        self.plans = [(plan, age + 1) for plan, age in self.plans]
        if self.replanner and self.plans[0][0]._finished.form is form:
            plan = self._replanned(self.replanner, form, values, parameters, options, began)
        else:
            plan = self._solved(parameters, options)
        if plan.success:
            self.plans = [(plan, 0)]
        elif _is_usable(plan, options):
            reserve = (old for old in self.plans if old[0].success)
            self.plans = [(plan, 0), *(old for old in reserve if old[0]._finished.form is form)]
        return plan

    def _replanned(
        self, replanner: Replanner, form: Form, values: dict[int, float],
        parameters: Mapping[Any, Any] | None, options: Options, began: float,
    ) -> Solution:  # fmt: skip
        limit = options.time_limit and options.time_limit - (now() - began)
        show = reporter(True) if self.verbose else None
        monitor = Monitor(options.max_iterations, limit, show)
        starts = [(plan._finished.fields, age * self.sample) for plan, age in self.plans]
        instance = starts[0][0].instance.with_parameters(values)
        try:
            with limited_to(self.threads), np.errstate(all="ignore"):
                outcome = replanner(instance, monitor, starts)
        finally:
            if show:
                show.close()
        del self.plans[len(starts) :]
        status = outcome.status
        if status in (Status.SOLVED, Status.INTERRUPTED):
            result = Result(outcome, status)
            return _solution(
                form, result, diagnosis.message(result, options, monitor.steps), monitor
            )
        if status != Status.TIME_LIMIT and monitor.exhausted:
            status = Status.ITERATION_LIMIT
        elif status != Status.TIME_LIMIT:  # the last plan was no good start
            plan = self._solved(parameters, options, monitor)
            with np.errstate(all="ignore"):
                worse = is_spent(plan, options) and not plan.residual <= residual_norm(outcome)
            if not worse:
                return plan
            status = Status.ITERATION_LIMIT if monitor.exhausted else Status.TIME_LIMIT
        budget = "time_limit" if status == Status.TIME_LIMIT else "max_iterations"
        message = OUT_OF_BUDGET.format(budget, monitor.steps)
        return _solution(form, Result(outcome, status), message, monitor)

    def _solved(
        self, parameters: Mapping[Any, Any] | None, options: Options, failed: Monitor | None = None
    ) -> Solution:
        """By the whole course of `solve`, which builds what it needs."""
        if failed:
            guess = None
        elif self.plans:
            guess = self._shifted(*self.plans[0])
            if options.adaptive and options.first_mesh is None:
                options = replace(options, first_mesh={})  # or old nodes would pile up
        else:
            guess = self.guess
        if self.starts and not self.plans:
            plan = search(
                self.problem, options, parameters, guess, self.verbose, self.starts, *self.workers
            )
        else:
            verbose = bool(self.verbose)
            plan = solve_once(self.problem, options, parameters, guess, verbose, monitor=failed)
        if plan.success or _is_usable(plan, options):
            outcome, self.replanner = plan._finished.result.outcome, None
            if not (options.adaptive or options.classic or outcome.fields.point.dual is None):
                self.replanner = Replanner(self.options, outcome, self.sample)
        return plan

    def _shifted(self, plan: Solution, age: int) -> Solution:
        finished = plan._finished
        old, outcome = finished.fields, finished.result.outcome
        fields = old.with_point(Shifter()(old, old.instance, age * self.sample))
        result = Result(replace(outcome, fields=fields), finished.result.status)
        return _solution(finished.form, result, "", Monitor())


def is_spent(plan: Solution, options: Options) -> bool:
    """Whether the user's budget has ended an unsolved step."""
    counted = plan.iterations >= (options.max_iterations or math.inf)
    return not plan.success and (counted or plan.status == Status.TIME_LIMIT)


def _is_usable(unsolved: Solution, options: Options) -> bool:
    """Whether the next step can go on from it."""
    stopped = unsolved.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
    return stopped and is_spent(unsolved, options) and math.isfinite(unsolved.objective)


def _solution(form: Form, result: Result, message: str, monitor: Monitor) -> Solution:
    finished = FinishedSolve(form, result, message, monitor, now() - monitor.began)
    return Solution(finished.record, finished.evidence, finished)
