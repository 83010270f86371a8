"""Solves on longer and longer horizons, until the rest of time no longer matters."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ipfem.core.deadline import now
from ipfem.core.numbers import floats
from ipfem.core.options import LEAST_TOL, Options
from ipfem.core.status import Status
from ipfem.model.problem import Problem
from ipfem.model.symbols import INFINITY
from ipfem.results.feedback.obstacles import WITH_CONTROLLER, WITH_SOLVE
from ipfem.results.records.record import Record
from ipfem.results.solution import Solution
from ipfem.transform.lowering.parameters import parameter_values
from ipfem.transform.lowering.standard import standard_form

from .cutting import cut, cut_evidence, drawn_out
from .limit import FALLING, LATE, Limit
from .truncation import endless_phase, first_times, truncated

if TYPE_CHECKING:
    from ipfem.solver.monitor import Monitor

SHARE = 0.25  # of the tolerance, for each finite solve: two are compared, and the horizon errs too
NEAR, FAR = 1.25, 4.0  # the least and the most by which a horizon grows
RESPONSES = 10.0  # times the response time: the first horizon, if the model names no time
DISTINCT = 1e-12  # of its start: no shorter phase can be told from none
# Times the first horizon, and the unit of time, since that horizon rests on sizes: a cost that
# still grows there is taken to diverge.
LONGEST = 1e6
PATIENCE = 5  # horizons over which an end condition may stay out of reach
GAIN_HORIZONS = 16  # further ones for a gain: about a thousand times as long
STOPS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


class Lengthening:
    def __init__(
        self,
        solve: Callable[..., Solution],
        problem: Problem,
        options: Options,
        parameters: Mapping[Any, Any] | None,
        verbose: bool | None,
    ) -> None:
        """`solve` is the solve of a finite problem."""
        if not options.adaptive:
            raise ValueError(
                "with tf=np.inf the solver chooses the horizon and its mesh, so N, mesh, omega and "
                "preset cannot be given. Leave them out, or give a finite tf."
            )
        self.solve, self.problem, self.tol, self.verbose = solve, problem, options.tol, verbose
        self.options = replace(options, tol=max(SHARE * options.tol, LEAST_TOL))
        values = parameter_values(standard_form(problem), parameters)
        self.finite, self.index = truncated(problem), endless_phase(problem)
        self.parameters = dict(parameters or {})
        self.start, self.last_event, self.lags = first_times(problem, values)
        self.lingering = 0.0
        self.began, self.history = now(), list[dict[str, float]]()

    @np.errstate(all="ignore")
    def run(self, guess: Solution | None) -> Solution:
        from .pace import response_time  # here, so that stating models needs no numba

        waiting = self.last_event - self.start
        least = 2 * (waiting + self.lags)
        natural = response_time(standard_form(self.finite), self.index, self._values, least)
        first = least if waiting else RESPONSES * natural
        length, shorter, misses = first, None, [math.inf]
        verdict, changes, failures = None, [math.inf], 0
        while length <= LONGEST * max(first, natural, 1.0):
            found = self._solve(self.start + length, guess)
            record = found._record
            if not found.success:
                failures += 1
                if found.status == Status.INFEASIBLE and not shorter and failures <= PATIENCE:
                    length *= FAR  # there may be too little time to reach the end conditions
                    continue
                reason = f"on the horizon up to t = {self.start + length:.6g}: {found.message}"
                if verdict and found.status not in (*STOPS, Status.INFEASIBLE):
                    return self._failed(found, verdict[0], f"{verdict[1]} Then, {reason}")
                return self._failed(found, found.status, reason)
            growth, onward = 1.5, None
            if shorter:
                limit = Limit(self.problem._statement, self.index, shorter, record, self.tol)
                if limit.error <= limit.allowed:
                    if not (verdict := self._objection(limit, misses)):
                        return self._solved(found, limit)
                    if len(misses) > PATIENCE and misses[-1] > misses[-PATIENCE] / 2:
                        break
                    onward = limit.record
                else:
                    verdict = _unsettled(limit, changes[-1])
                    growth = _growth(limit, changes[-1])
                changes.append(limit.change)
            begin, end = record.phases[self.index].edges[[0, -1]]
            onward = onward or cut(record, self.index, begin + LATE[0] * (end - begin), True)
            shorter, guess, length = record, Solution(onward, found._gather), growth * length
        assert verdict
        return self._failed(found, *verdict)

    def _values(self, length: float) -> dict[int, float]:
        end = max(self.start + length, self.start + DISTINCT * abs(self.start))
        return parameter_values(standard_form(self.finite), self.parameters | {INFINITY: end})

    def _objection(self, limit: Limit, misses: list[float]) -> tuple[str, str] | None:
        """Why a settled objective is not yet an optimum. Notes in `misses` how near it is."""
        earlier, self.lingering = self.lingering, limit.lingering
        if limit.start > (self.start + limit.end) / 2:
            misses.append(math.inf)
            reason = "no optimum was found: the endless phase starts ever later."
        elif (unmet := limit.unmet())[0] > 1:
            misses.append(unmet[0])
            reason = (
                f"no optimum seems to exist: {unmet[1]} is to hold in the limit, but the best "
                "paths put it off until the end of any horizon. Leave it out, or give the value "
                "at which the path settles."
            )
        elif limit.lingering > FALLING * earlier:  # the solves' own noise thins out
            reason = f"a cost of {limit.lingering:.2g} per unit of time does not vanish."
        elif broken := limit.heading_out():
            reason = f"the path heads for a breach of {broken} after t = {limit.end:.6g}."
        else:
            return None
        return Status.TOLERANCE_NOT_REACHED, reason

    def _solve(self, end: float, guess: Solution | None) -> Solution:
        """From the guess, and if that fails, from the problem's own start."""
        phases = guess._record.phases if guess else ()
        own = phases[self.index] if len(phases) > self.index else None
        if guess and own and own.horizon is not None and end > own.edges[0]:
            guess = Solution(drawn_out(guess._record, self.index, end), guess._gather)
        parameters = self.parameters | {INFINITY: end}
        for start in (guess, None) if guess else (None,):
            found = self.solve(
                self.finite, self.options, parameters, start, self.verbose, monitor=self._monitor()
            )
            done = len(self.history)
            self.history += [row | {"iteration": done + row["iteration"]} for row in found.history]
            if found.success or found.status in STOPS:
                break
        return found

    def _monitor(self) -> "Monitor":
        """With what is left of the limits, which hold for all horizons together."""
        from ipfem.solver.monitor import Monitor

        steps, seconds = self.options.max_iterations, self.options.time_limit
        monitor = Monitor(steps, seconds and seconds - (now() - self.began))
        if steps:
            monitor.max_steps = monitor.give_up_at = steps - len(self.history)
        return monitor

    def _solved(self, found: Solution, limit: Limit) -> Solution:
        message = (
            f"{found.message.rstrip('.')}. The horizon is infinite: after t = "
            f"{limit.trusted:.4g} the curves continue by their trends."
        )
        record = replace(
            limit.record, message=message, error_estimate=limit.error, errors=limit.errors
        )
        finished = copy(found._finished)
        finished.feedback = partial(self._feedback, found, limit)
        return Solution(
            self._whole(record),
            lambda: cut_evidence(found._evidence, found._record, self.index, limit.trusted),
            finished,
        )

    def _feedback(self, found: Solution, limit: Limit, times: Any) -> np.ndarray:
        """A neighbouring path may take longer to settle than this one, so lengthen further."""
        if np.any(floats(times, "the times") > limit.trusted):
            raise ValueError(f"feedback() is known up to t = {limit.trusted:.6g}, the last node")
        try:
            gains = found.feedback(times)
        except ValueError as error:  # a Controller takes no infinite horizon
            raise ValueError(str(error).replace(WITH_CONTROLLER, WITH_SOLVE)) from None
        course, length = copy(self), limit.end - self.start
        course.began, course.history = now(), []
        for _ in range(GAIN_HORIZONS):
            length *= NEAR**2
            found = course._solve(self.start + length, Solution(limit.record, found._gather))
            if not found.success:
                break
            earlier, gains = gains, found.feedback(times)
            if abs(gains - earlier).max() <= math.sqrt(self.tol) * abs(gains).max() + self.tol:
                return gains
        raise ValueError("feedback() finds no gain that settles as the horizon grows")

    def _failed(self, found: Solution, status: str, message: str) -> Solution:
        record = replace(found._record, status=str(status), message=message, error_estimate=np.inf)
        return Solution(self._whole(record), found._gather, found._finished)

    def _whole(self, record: Record) -> Record:
        return replace(
            record,
            parameters={k: v for k, v in record.parameters.items() if k != INFINITY},
            history=self.history,
            iterations=len(self.history),
            seconds=now() - self.began,
        )


def _growth(limit: Limit, earlier_change: float) -> float:
    """Just what an exponential decay asks for: a stretch that weighs nothing is hard to solve."""
    if math.isinf(limit.remainder):
        return FAR if limit.change > max(earlier_change, limit.allowed) else 2.0
    size = limit.allowed / limit.tol
    left = max(limit.remainder, 1e-3 * limit.allowed)
    needed = math.log(size / limit.allowed) / max(math.log(size / left), 1.0)
    return min(max(needed, NEAR), 2.0)


def _unsettled(limit: Limit, earlier_change: float) -> tuple[str, str]:
    """The status and message if no longer horizon does better."""
    values = (
        f"it is {limit.shorter.objective:.8g} up to t = "
        f"{limit.shorter.phases[limit.index].edges[-1]:.6g} and {limit.longer.objective:.8g} up "
        f"to t = {limit.end:.6g}."
    )
    if limit.change > max(limit.allowed, 0.9 * earlier_change):
        return Status.UNBOUNDED, (
            f"the objective does not converge as the horizon grows: {values} Discount the cost, "
            "or subtract its value at the steady state."
        )
    if limit.change > limit.allowed:
        return Status.TOLERANCE_NOT_REACHED, f"the objective settles too slowly: {values}"
    return Status.TOLERANCE_NOT_REACHED, (
        "no optimum seems to exist: part of the objective is always earned late in the horizon, "
        f"however long that is; {values}"
    )
