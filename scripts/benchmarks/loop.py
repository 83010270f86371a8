"""The steps of `closed_loop.py` against IPOPT and compiled Fatrop, built once and warm-started."""

import gc
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import closed_loop
import numpy as np

import ipfem
from ipfem.transform.lowering.standard import standard_form

from .peers import radau, shooting
from .peers.model import Answer
from .report import Report, versus

PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6, "tol": 1e-6}
WARM |= {f"warm_start_{push}": 1e-6 for push in PUSHES}
# The objectives' differences. While the force switches inside elements, this mesh leaves each
# method about 0.5% from the continuous optimum.
LARGEST, TYPICAL = 1e-2, 1e-5
SHOOTING = 5e-2  # the same for one Runge-Kutta step and one force on each interval
ROUNDS = 7
Replay = Callable[[list[np.ndarray]], Iterator[Answer]]


def _ours(
    problem: ipfem.Problem, first: ipfem.Solution, states: list[np.ndarray]
) -> Iterator[Answer]:
    keywords = closed_loop.MESH | {"guess": first, "threads": 1}
    controller = ipfem.Controller(problem, closed_loop.SAMPLE, **keywords)
    controller.step(first.parameters)
    for state in states:
        began = time.perf_counter()
        plan = controller.step({"measured": state})
        plan("force", closed_loop.SAMPLE / 2)
        seconds = time.perf_counter() - began
        yield Answer(plan.objective, plan.success, plan.iterations, seconds)


def _ipopt(peer: radau.Collocation, last: dict, states: list[np.ndarray]) -> Iterator[Answer]:
    for state in states:
        yield peer.solve(p=state, x0=last["x"], lam_x0=last["lam_x"], lam_g0=last["lam_g"])
        last = peer.result


def _fatrop(
    peer: shooting.Shooting, last: Any, measured: np.ndarray, shift: float, states: list[np.ndarray]
) -> Iterator[Answer]:
    """The shift is not timed, as a user could compile that too."""
    peer.solver(x0=last, p=measured, **peer.limits)  # like the controller's first step
    for state in states:
        start = peer.shifted(last, shift)
        began = time.perf_counter()
        found = peer.solver(x0=start, p=state, **peer.limits)
        (last := found["x"]).nonzeros()[peer.states]
        seconds, stats = time.perf_counter() - began, peer.solver.stats()
        yield Answer(float(found["f"]), stats["success"], stats["iter_count"], seconds)


def _fastest(replays: list[Replay], states: list[np.ndarray]) -> list[list[Answer]]:
    """Each step's fastest run. The sides take turns, so that a busy spell slows them alike."""
    rounds = []
    for _ in range(ROUNDS):
        gc.collect()
        rounds.append([list(replay(states)) for replay in replays])
    return [
        [min(step, key=lambda answer: answer.solve_seconds) for step in zip(*runs, strict=True)]
        for runs in zip(*rounds, strict=True)
    ]


def _seconds(answers: list[Answer]) -> np.ndarray:
    return np.array([answer.solve_seconds for answer in answers])


def _agree(ours: list[Answer], theirs: list[Answer], largest: float, typical: float) -> bool:
    own, other = np.array([[answer.objective for answer in run] for run in (ours, theirs)])
    differences = abs(own - other) / np.maximum(1, abs(other))
    solved = all(answer.success for answer in (*ours, *theirs))
    return solved and differences.max() <= largest and median(differences) <= typical


def loop(report: Report) -> None:
    """All sides replay the states of one run, each from a converged first plan."""
    problem = closed_loop.controller()
    (start, _, plan), *rest = closed_loop.closed_loop(problem)
    states, form = [state for state, _, _ in rest], standard_form(problem)
    mesh = radau.Settings(closed_loop.MESH["N"], closed_loop.MESH["degree"])
    cold, warm = (radau.Collocation(form, mesh, parametric=True, **ipopt) for ipopt in ({}, WARM))
    cold.solve(p=start)
    own = partial(_ours, problem, plan)
    ours, theirs = _fastest([own, partial(_ipopt, warm, cold.result)], states)
    means = [_seconds(run).mean() for run in (ours, theirs)]
    steps = [median(answer.iterations for answer in run) for run in (ours, theirs)]
    report.add(
        f"One step of a closed loop of {closed_loop.STEPS}, on average, against warm IPOPT",
        f"{versus(*means)}; median {steps[0]:g} steps (IPOPT: {steps[1]:g})",
        right=_agree(ours, theirs, LARGEST, TYPICAL),
    )
    if shooting.compiler():
        _against_fatrop(report, own, plan, states)
    else:
        print("\nSkipped compiled Fatrop: there is no C compiler.")


def _against_fatrop(
    report: Report, own: Replay, first: ipfem.Solution, states: list[np.ndarray]
) -> None:
    """Fatrop starts from its last plan, shifted or not, whichever serves it better."""
    times = np.linspace(0, closed_loop.HORIZON, closed_loop.MESH["N"] + 1)
    rates = partial(closed_loop.rates, pole=closed_loop.POLE)
    costs = closed_loop.running_cost, closed_loop.final_cost
    peer = shooting.Shooting(rates, *costs, len(states[0]), closed_loop.MOST_FORCE, times)
    guess = np.c_[first("x", times), first("force", times)].ravel()[:-1]
    start = peer.solver(x0=guess, p=first("measured"), **peer.limits)["x"]
    replays = [
        partial(_fatrop, peer, start, first("measured"), shift)
        for shift in (0.0, closed_loop.SAMPLE)
    ]
    ours, *runs = _fastest([own, *replays], states)
    for label, summary in ("on average", np.mean), ("at worst", np.max):
        theirs = min(runs, key=lambda run: summary(_seconds(run)))
        figures = [float(summary(_seconds(run))) for run in (ours, theirs)]
        report.add(
            f"One step of that loop with its first control, {label}, against compiled Fatrop",
            versus(*figures),
            right=_agree(ours, theirs, SHOOTING, LARGEST),
        )
