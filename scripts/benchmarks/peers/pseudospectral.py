"""YAPSS, on one phase with explicit dynamics, fixed end values and at most a free duration."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import yapss
import yapss.math

from ipfem.model.form import Form

from .model import Answer, bounds, end_bounds, explicit_rates, guess, magnitude, translate


@dataclass(frozen=True)
class Settings:
    segments: int
    points: int
    method: str  # "lg", "lgr" or "lgl"

    def __str__(self) -> str:
        return f"{self.segments} × {self.points} {self.method.upper()}"


def _functions(form: Form, problem: yapss.Problem) -> None:
    (phase,), rates = form.phases, explicit_rates(form)

    def objective(arg: Any) -> None:
        ends = arg.phase[0]
        inputs = {v.end: value for v, value in zip(phase.states, ends.final_state, strict=True)}
        inputs[phase.duration] = ends.final_time - ends.initial_time
        arg.objective = translate(form, [form.objective], inputs, yapss.math)[0] + sum(
            ends.integral
        )

    def continuous(arg: Any) -> None:
        at = arg.phase[0]
        symbols = [*(v.symbol for v in phase.states + phase.controls), phase.time]
        inputs = dict(zip(symbols, [*at.state, *at.control, at.time], strict=True))
        *dynamics, cost = translate(form, [*rates, phase.cost.integrand], inputs, yapss.math)
        at.dynamics[:] = dynamics
        if problem.nq[0]:
            at.integrand[0] = cost

    problem.functions.objective, problem.functions.continuous = objective, continuous


def solve(form: Form, settings: Settings) -> Answer:
    (phase,) = form.phases
    states, controls = phase.states, phase.controls
    integrals = int(form.graph.value(phase.cost.integrand) != 0)
    problem = yapss.Problem(name=form.name, nx=[len(states)], nu=[len(controls)], nq=[integrals])
    _functions(form, problem)

    guessed = {unknown.symbol: guess(form, unknown, 0.5) for unknown in form.unknowns}
    t0, duration = translate(form, [phase.t0, phase.duration], guessed, np)
    shortest, longest = bounds(form, form.unknowns[0]) if guessed else (duration, duration)
    limits = problem.bounds.phase[0]
    limits.initial_time.lower = limits.initial_time.upper = t0
    limits.final_time.lower, limits.final_time.upper = t0 + shortest, t0 + longest
    limits.initial_state.lower, limits.initial_state.upper = end_bounds(form, "initial")
    limits.final_state.lower, limits.final_state.upper = end_bounds(form, "final")
    limits.state.lower, limits.state.upper = np.array([bounds(form, v) for v in states]).T
    limits.control.lower, limits.control.upper = np.array([bounds(form, v) for v in controls]).T

    positions, start, scale = np.linspace(0, 1, 13), problem.guess.phase[0], problem.scale.phase[0]
    start.time = t0 + duration * positions
    start.state = [guess(form, v, positions) for v in states]
    start.control = [guess(form, v, positions) for v in controls]
    scale.state = scale.dynamics = [magnitude(v) for v in states]
    scale.control, scale.time = [magnitude(v) for v in controls], max(1.0, duration)

    problem.mesh.phase[0].collocation_points = (settings.points,) * settings.segments
    problem.mesh.phase[0].fraction = (1 / settings.segments,) * settings.segments
    problem.spectral_method = settings.method
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
    problem.ipopt_options.max_iter = 500
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # a failure shows in the answer
        solution = problem.solve()
    success = solution.nlp_info.ipopt_status == 0
    return Answer(form.sense * float(solution.objective), success, 0, time.perf_counter() - began)
