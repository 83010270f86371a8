"""One solve from one guess, with options that are already checked. A failure is returned."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ipfem.core.deadline import Stop, now, until
from ipfem.core.errors import ModelError
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.model.form import Form
from ipfem.model.problem import Problem
from ipfem.results.output.progress import reporter
from ipfem.results.records.record import unsolved
from ipfem.results.solution import Solution
from ipfem.symbolic.boxes.watch import Notes, told, watching
from ipfem.symbolic.hints import Value
from ipfem.transform.lowering.parameters import parameter_values
from ipfem.transform.lowering.standard import standard_form
from ipfem.transform.nonsmooth.complementarity import with_products_as_limits

from .infinite.lengthening import Lengthening
from .infinite.truncation import is_endless, refuse_endless

if TYPE_CHECKING:
    from ipfem.course.plan import Earlier
    from ipfem.course.starts import Start
    from ipfem.solver.monitor import Monitor
    from ipfem.transform.equations.instance import Instance

# Seconds past the time limit: for the work in hand to reach an iterate, and then for the message.
OVERTIME, DIAGNOSIS = 0.5, 0.25


class Trial(NamedTuple):
    """What replaces the problem's own way to set out."""

    guesses: Mapping[str, np.ndarray]  # evenly spaced in time, by the scalar variable's name
    starts: Sequence["Start"]


def solve_once(
    problem: Problem,
    options: Options,
    parameters: Mapping[Any, Value] | None = None,
    guess: Solution | None = None,
    verbose: bool | None = False,
    trial: Trial | None = None,
    monitor: "Monitor | None" = None,
) -> Solution:
    """A given `monitor` holds what has been spent of the limits already."""
    # Imported here, so that stating models and reading results need no numba.
    from ipfem.core.compiled.threads import limited_to
    from ipfem.course.driver import drive
    from ipfem.course.starts import STARTS
    from ipfem.results.records import diagnosis
    from ipfem.results.records.finished import FinishedSolve
    from ipfem.solver.monitor import Monitor
    from ipfem.transform.equations.polylines import with_data

    from .discrete.hints import hint

    if is_endless(problem):
        for control in (v for v in problem._statement.variables.values() if v.values):
            refuse_endless(problem, f"the discrete control {control.name}")
        return Lengthening(solve_once, problem, options, parameters, verbose).run(guess)
    began, limit, show = now(), options.time_limit or math.inf, None
    notes: Notes = {}
    try:
        with until(began + limit + OVERTIME):
            form = standard_form(problem)
            options.check_first_mesh([phase.name for phase in form.phases])
            form = _with_guesses(form, trial.guesses) if trial else form
            values = parameter_values(form, parameters)
            form = with_data(form, values)
            search = None
            if form.has_discrete:  # other models need not load the rounding
                from .discrete.answer import recorded
                from .discrete.search import Search

                search = Search(form, values, options)
        limit -= now() - began
        show = reporter(verbose)
        monitor = monitor or Monitor(options.max_iterations, limit)
        monitor.listener = show
        with until(monitor.deadline + OVERTIME):
            instance, earlier = set_up(search.relaxed if search else form, values, options, guess)
            with limited_to(options.threads), np.errstate(all="ignore"), watching(notes):
                result = drive(
                    instance, options, monitor, earlier, trial.starts if trial else STARTS
                )
                if search:
                    answer = search.answer(result, instance.equations, options, monitor)
                    result = answer.result
    except Stop as stop:
        message = f"time limit of {options.time_limit:g} s reached during set-up. Raise time_limit."
        record = unsolved(problem.name, stop.status.value, message, {}, now() - began)
        return Solution(*record)
    finally:
        if show:
            show.close()
    with limited_to(options.threads), np.errstate(all="ignore"):
        try:
            with until(monitor.deadline + OVERTIME + DIAGNOSIS):
                message = diagnosis.message(result, options, monitor.steps)
                if result.status != Status.SOLVED:
                    message += told(notes)
        except Stop:
            message = diagnosis.hurried(result, options)
        finished = FinishedSolve(form, result, message + hint(form), monitor, now() - monitor.began)
    if search:
        finished.record = recorded(finished.record, form, answer)
    return Solution(finished.record, finished.evidence, finished)


def _with_guesses(form: Form, guesses: Mapping[str, np.ndarray]) -> Form:
    def guessed(variables: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(replace(v, guess=guesses.get(v.name, v.guess)) for v in variables)

    phases = tuple(
        replace(p, states=guessed(p.states), controls=guessed(p.controls)) for p in form.phases
    )
    return form.changed(phases=phases, unknowns=guessed(form.unknowns))


def set_up(
    form: Form, values: dict[int, float], options: Options, guess: Solution | None
) -> tuple["Instance", "Earlier"]:
    """The model with its parameters' values, and what the guess offers."""
    from ipfem.course.plan import Earlier
    from ipfem.course.start.meshes import first_meshes
    from ipfem.results.records.extract import as_earlier
    from ipfem.transform.equations.instance import Instance
    from ipfem.transform.equations.phases import equations_for
    from ipfem.transform.exchanges import with_fast_exchanges

    held = (u.name for phase in form.phases for u in phase.controls if u.hold)
    if options.classic and (name := next(held, None)):
        raise ModelError(f"{name} is held, but the controls of preset='classic' cannot jump")
    form = with_products_as_limits(form) if options.adaptive else form
    if options.weight is None and not form.has_discrete:
        form = with_fast_exchanges(form, values)
    equations = equations_for(form, physical=options.weight is not None)
    own = (
        guess._finished.fields if guess is not None and guess._finished and guess.success else None
    )
    if own and (own.instance.equations is not equations or own.point.dual is None):
        own = None
    instance = own.instance.with_parameters(values) if own else Instance(equations, values)
    earlier = Earlier() if guess is None else as_earlier(instance, guess._record, own)
    if earlier.meshes and options.first_mesh is not None:
        earlier = Earlier(earlier.guesses, first_meshes(instance, options, earlier.guesses))
    return instance, earlier
