"""`solve(starts=)`: the user's own start in full, the others roughly, and their best in full."""

import math
import pickle
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from ipfem.core.compiled.threads import available
from ipfem.core.deadline import Stop, now, until
from ipfem.core.options import Options
from ipfem.core.parcels import Parcel
from ipfem.core.status import Status
from ipfem.model.problem import Problem
from ipfem.results.output.progress import TransientLine, on_terminal
from ipfem.results.solution import Solution
from ipfem.transform.equations.polylines import as_stated

from ..infinite.truncation import refuse_endless
from ..single import OVERTIME, set_up, solve_once
from ..workers.executors import InProcess, chosen, is_closed
from ..workers.schedule import Schedule
from ..workers.sending import obstacle, refusal
from . import scouts
from .optima import Optimum, distinct
from .spread import ranges

REFINED = 3  # so many new optima are refined, and any other that looks better than all of them
SCOUTING = 2 / 3  # of the time and the steps that the first solve leaves; the rest is for refining
ROUGH = (
    "a rough optimum, which was not refined or verified. "
    "ipfem.solve(problem, parameters=this.parameters, guess=this) does that."
)


def search(
    problem: Problem, options: Options, parameters: Mapping[Any, Any] | None,
    guess: Solution | None, verbose: bool | None, count: int, workers: int | None, executor: Any,
) -> Solution:  # fmt: skip
    refuse_endless(problem, "starts=")
    pool = chosen(executor, 1 if workers is None and executor is None else workers)
    if not isinstance(pool, InProcess) and (reason := obstacle(problem)):
        raise refusal(reason)
    first = solve_once(problem, options, parameters, guess, None if verbose is None else False)
    if first.status in (Status.INTERRUPTED, Status.TIME_LIMIT, Status.UNBOUNDED):
        return first
    closed = partial(is_closed, executor)
    schedule = Schedule(scouts.scout, pool, workers or available(), closed, "search")
    state = Search(problem, options, first, count, verbose)
    with closing(state.line):
        try:
            with closing(schedule):
                state.explore(schedule)
            state.refine()
        except KeyboardInterrupt:
            state.interrupted = True
    return state.result()


class Search:
    """What has been found, and what is left of the limits."""

    def __init__(
        self, problem: Problem, options: Options, first: Solution, count: int, verbose: bool | None
    ) -> None:
        self.problem, self.options, self.first, self.count = problem, options, first, count
        self.verbose, self.line = verbose, TransientLine()
        self.began, self.steps = now() - first.seconds, first.iterations
        self.sense = as_stated(first._finished.form).sense
        self.verified = [Optimum(first, self.sense, options.tol)] if first.success else []
        self.rough: dict[int, Optimum] = {}  # by start
        self.tried, self.converged, self.unbounded = 1, len(self.verified), 0
        self.cut, self.interrupted = "", False  # `cut` names the limit that left work undone
        self._tell("start 1", first)

    @property
    def seconds_left(self) -> float:
        return self.began + (self.options.time_limit or math.inf) - now()

    @property
    def steps_left(self) -> float:
        return (self.options.max_iterations or math.inf) - self.steps

    def explore(self, schedule: Schedule) -> None:
        """In waves that fit the steps left, so that the workers' pace decides nothing."""
        seconds, most = SCOUTING * self.seconds_left, self.steps + SCOUTING * self.steps_left
        job, begun, others = Parcel(self._job(seconds), schedule.in_process), 0, self.count - 1
        while begun < others and not self.cut:
            if (left := int(min(most - self.steps, (others - begun) * scouts.STEPS))) < 1:
                self.cut = "max_iterations"
                return
            for _ in range(max(left // scouts.STEPS, 1)):
                schedule.add(begun, job, begun, min(left, scouts.STEPS))
                begun += 1
            try:
                with until(now() + min(seconds + OVERTIME, self.seconds_left)):
                    for start, answer in schedule:
                        self._scouted(start, answer)
            except Stop:
                self.cut = "time_limit"

    def _job(self, seconds: float) -> scouts.Job:
        finished, options = self.first._finished, scouts.rough(self.options)
        instance = set_up(finished.form, finished.parameters, self.options, None)[0]
        deadline = None if seconds == math.inf else time.time() + seconds
        variables = ranges(instance, self.first)
        return scouts.Job(self.problem, options, self.first.parameters, variables, deadline)

    def _scouted(self, start: int, answer: bytes | Exception) -> None:
        if isinstance(answer, Exception):
            warnings.warn(f"start {start + 2} was lost: {answer!r}", RuntimeWarning, stacklevel=2)
        elif (solution := pickle.loads(answer)) is None:
            self.cut = "time_limit"
        else:
            self.tried += 1
            self.unbounded += solution.status == Status.UNBOUNDED
            if solution.success:
                self.converged += 1
                self.rough[start] = Optimum(solution, self.sense, scouts.rough(self.options).tol)
            self._spent(f"start {start + 2}", solution)

    def refine(self) -> None:
        """Here and not on the workers, so that the results keep their model."""
        attempts = 0
        for candidate in self._candidates():
            best = min((optimum.cost for optimum in self.verified), default=math.inf)
            if any(map(candidate.same_as, self.verified)):
                # Two optima can be closer than a rough solve can tell.
                if candidate.cost > best - candidate.solution.error_estimate:
                    continue
            elif attempts >= REFINED and candidate.cost - candidate.doubt >= best:
                continue
            attempts += 1
            if optimum := self._solved(candidate.solution):
                self.verified.append(optimum)
                self.rough = {k: o for k, o in self.rough.items() if not o.same_as(candidate)}

    def _solved(self, guess: Solution) -> Optimum | None:
        """With the user's own options, within what is left of the limits."""
        seconds, steps = self.seconds_left, self.steps_left
        if seconds <= 0 or steps < 1:
            self.cut = "time_limit" if seconds <= 0 else "max_iterations"
            return None
        options = replace(
            self.options,
            first_mesh=None,  # the guess has a better one
            time_limit=None if seconds == math.inf else seconds,
            max_iterations=None if steps == math.inf else int(steps),
        )
        solution = solve_once(self.problem, options, self.first.parameters, guess)
        self._spent(f"refined from {guess.objective:.7g}", solution)
        return Optimum(solution, self.sense, options.tol) if solution.success else None

    def _candidates(self, known: Sequence[Optimum] = ()) -> list[Optimum]:
        return distinct((self.rough[start] for start in sorted(self.rough)), known)

    def _spent(self, label: str, solution: Solution) -> None:
        self.steps += solution.iterations
        if solution.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if solution.status == Status.TIME_LIMIT:
            self.cut = "time_limit"
        elif solution.status == Status.ITERATION_LIMIT and self.steps_left < 1:
            self.cut = "max_iterations"
        self._tell(label, solution)

    def _tell(self, label: str, solution: Solution) -> None:
        if self.verbose:
            print(f"{label}: {solution.status}, objective {solution.objective:.9g}", flush=True)
        elif self.verbose is None and on_terminal():
            self.line.show(f"ipfem: {self.tried} of {self.count} starts")

    def result(self) -> Solution:
        """The best verified optimum, or else how the user's own start ended."""
        verified = distinct(self.verified)
        optima = [optimum.solution for optimum in verified] + [
            _relabelled(optimum.solution, status=Status.TOLERANCE_NOT_REACHED.value, message=ROUGH)
            for optimum in self._candidates(self.verified)
        ]
        best = optima[0] if verified else self.first
        note = f"{self.converged} of {self.tried} starts converged."
        if self.unbounded:
            note += f" From {self.unbounded}, the objective seemed to improve without limit."
        if self.cut:
            note += f" {self.cut} cut the search short: raise it for all {self.count} in full."
        status, message = best.status, f"{best.message.rstrip('.')}. {note}"
        if self.interrupted:
            status = Status.INTERRUPTED.value
            message = f"interrupted. {note} This is the best so far: {best.message}"
        seconds = now() - self.began
        facts = {"status": status, "message": message, "iterations": self.steps, "seconds": seconds}
        return _relabelled(best, optima, **facts)


def _relabelled(solution: Solution, optima: Sequence[Solution] = (), **facts: Any) -> Solution:
    record = replace(solution._record, **facts)
    return Solution(record, solution._gather, solution._finished, optima)
