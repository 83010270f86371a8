"""The course of a solve with discrete controls: relax, then round ever more finely and time each
sequence, and solve the best to the tolerance."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ipfem.accuracy.verify.outcome import Outcome, allowed_error
from ipfem.core.deadline import Stop
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.course.continuation.events import MOST_EVENTS
from ipfem.course.driver import drive, first_solve
from ipfem.course.plan import FINAL, Result
from ipfem.course.starts import EarlierSolution
from ipfem.model.form import Form
from ipfem.results.records.diagnosis import findings
from ipfem.solver.monitor import Monitor
from ipfem.transform.equations.phases import Equations

from .modes import Modes, modes_of
from .relaxation import relaxed
from .rounding import Rounding, Schedule
from .timing import Timing

PERIODS = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)  # of a phase; see `Rounding.schedule`
FAITHFUL = 1 / 200  # a period at which every switch of the relaxed solution is worth its price
HARDLY_MIXED = 0.03  # of a phase: the relaxed solution has a sequence of its own
MOST_REVISIONS = 20  # of a sequence: enough for a switch to pass hundreds of samples
ROUGH = 1e-4  # relative: objectives on first meshes that differ by less count as equal
REACHED = 10.0  # times tol: on a first mesh, a sequence so near the bound may well attain it
SMALL_GAP = 1e-3  # without a dwell time, no more switches are spent on a smaller relative gap


class Answer(NamedTuple):
    result: Result
    bound: float  # the relaxation's objective as the user wrote it; NaN if it was not solved
    rounded: bool  # whether the result is that of a sequence
    remark: str  # goes before the result's own message
    verdict: str = ""  # replaces that message


class Search:
    def __init__(self, form: Form, parameters: Mapping[int, float], options: Options) -> None:
        if options.classic or options.weight is not None:
            raise ValueError(
                "a control with values= needs equations that hold and a mesh that moves with its "
                'switches. Leave out preset="classic" and omega.'
            )
        self.form = form
        self.modes: Sequence[Modes | None] = [
            modes_of(form.graph, phase, parameters) for phase in form.phases
        ]
        self.controls = [u for own in self.modes if own for u in own.controls]
        self.relaxed = relaxed(form, self.modes)

    def answer(self, first: Result, plain: Equations, options: Options, monitor: Monitor) -> Answer:
        """From `first`, the result of the relaxation, whose equations are `plain`."""
        names = ", ".join(u.name for u in self.controls)
        bound = self.form.sense * first.outcome.objective
        bound = bound if first.status == Status.SOLVED else math.nan
        if first.status not in (Status.SOLVED, Status.TOLERANCE_NOT_REACHED):
            remark = f"This is the relaxation, in which {names} may mix the allowed values: "
            return Answer(first, bound, False, remark)
        tried: list[tuple[Timing, Outcome]] = []
        failure = None
        try:
            tried.extend(self._candidates(first.outcome, plain, options, monitor))
            tried.sort(key=lambda pair: (pair[1].status != Status.SOLVED, pair[1].objective))
            for timing, outcome in tried:
                if failure and outcome.status != Status.SOLVED:
                    break
                result = self._timed(timing, partial(_fully, options, monitor), options.tol)[1]
                if result.status in (Status.SOLVED, *FINAL) or monitor.exhausted:
                    return Answer(result, bound, True, "")
                failure = failure or result
        except Stop as stop:
            outcome = tried[-1][1] if tried else first.outcome
            remark = "" if tried else f"The values of {names} are not rounded yet: "
            return Answer(Result(outcome, stop.status), bound, bool(tried), remark)
        if failure and tried[0][1].status == Status.SOLVED and failure.status != Status.INFEASIBLE:
            return Answer(failure, bound, True, "")
        result = replace(failure or first, status=Status.TOLERANCE_NOT_REACHED)
        worst = findings(failure.outcome.fields)[:1] if failure else ()
        verdict = (
            f"rounding found no feasible sequence of the values of {names} with at most "
            f"{MOST_EVENTS} switches in a phase, though one may exist. "
            + "".join(
                f"In the last, {one.relation} is off by {one.residual:.2g}. " for one in worst
            )
            + "Shorten the dwell time or widen the limits. An equation that only a mixture of the "
            "values can meet needs some room."
        )
        return Answer(result, bound, bool(failure), "", verdict)

    def _candidates(
        self, relaxation: Outcome, plain: Equations, options: Options, monitor: Monitor
    ) -> Iterator[tuple[Timing, Outcome]]:
        """Each with its solution on one mesh, until one reaches the bound. After one that is near
        enough, more switches are worth only that."""
        roundings = {
            p: Rounding(relaxation.fields, p, self.form.phases[p], own)
            for p, own in enumerate(self.modes)
            if own
        }
        pure = all(rounding.mixed < HARDLY_MIXED for rounding in roundings.values())
        gap = options.tol if all(u.dwell for u in self.controls) else max(options.tol, SMALL_GAP)
        scales = relaxation.fields.scales  # a constant in the objective must not widen the gap
        room = min(allowed_error(relaxation, gap), gap * scales.objective * scales.parts)
        enough, seen = relaxation.objective + max(room, allowed_error(relaxation, options.tol)), []
        exact, content = (
            relaxation.objective + allowed_error(relaxation, REACHED * options.tol),
            False,
        )
        for period in (FAITHFUL,) * pure + PERIODS:
            schedules = {p: rounding.schedule(period) for p, rounding in roundings.items()}
            sequence = [schedule.modes.tolist() for schedule in schedules.values()]
            if sequence in seen or any(map(_too_long, schedules.values())):
                continue
            seen.append(sequence)
            timing = Timing(self.form, self.modes, plain, relaxation.fields, schedules)
            timing, rough = self._timed(timing, partial(_roughly, options, monitor), ROUGH)
            outcome = rough.outcome
            solved = outcome.status == Status.SOLVED
            reached = solved and outcome.objective <= min(enough, exact)
            if reached or not content:
                yield timing, outcome
            if outcome.status in FINAL or monitor.exhausted:
                raise Stop(outcome.status if outcome.status in FINAL else Status.ITERATION_LIMIT)
            if reached:
                return
            content |= solved and outcome.objective <= enough

    def _timed(
        self, timing: Timing, solve: Callable[[Timing], Result], tol: float
    ) -> tuple[Timing, Result]:
        """Revises the sequence until it stands, or a revision makes matters worse."""
        result = solve(timing)
        for _ in range(MOST_REVISIONS):
            if result.status in FINAL or not (schedules := timing.revised(result.outcome)):
                return timing, result
            solved = result.status == Status.SOLVED
            following = Timing(
                self.form, self.modes, timing.plain, result.outcome.fields, schedules
            )
            new = solve(following)
            bar = result.outcome.objective + allowed_error(result.outcome, tol)
            if solved and not (new.status == Status.SOLVED and new.outcome.objective <= bar):
                return timing, result
            timing, result = following, new
        return timing, replace(result, status=Status.TOLERANCE_NOT_REACHED)


def _roughly(options: Options, monitor: Monitor, timing: Timing) -> Result:
    outcome = first_solve(timing.instance, options, monitor, timing.start, EarlierSolution())
    return Result(outcome, outcome.status)


def _fully(options: Options, monitor: Monitor, timing: Timing) -> Result:
    return drive(timing.instance, options, monitor, timing.start, [EarlierSolution()])


def _too_long(schedule: Schedule) -> bool:
    return len(schedule.times) > MOST_EVENTS
