"""A solve that fails says why, in the user's names, and keeps what it had."""

import re
import signal
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.cli import cases
from ipfem.fem import memory
from ipfem.solver.monitor import Monitor

SOURCE = Path(__file__).read_text(encoding="utf-8").splitlines()


def place(start):
    """The file and number of the line here that starts so."""
    (number,) = (n for n, line in enumerate(SOURCE, 1) if line.strip().startswith(start))
    return f"{Path(__file__).name}:{number}"


def failure(problem, status, **options):
    with pytest.raises(ipfem.SolveError) as caught:
        ipfem.solve(problem, **options)
    solution = caught.value.solution
    assert (solution.status, solution.success) == (status, False)
    assert solution.message in str(caught.value)
    return solution


def trip(horizon):
    """It takes at least 30."""
    problem = ipfem.Problem("trip", tf=horizon)
    way = problem.state("way", initial=0.0, final=300.0)
    speed = problem.state("speed", initial=0.0, final=0.0)
    push = problem.control("push", lower=-2.0, upper=1.0)
    problem.subject_to(way.dot == speed)
    problem.subject_to(speed.dot == push)
    problem.minimize(problem.integral(push**2))
    return problem


@pytest.fixture
def goddard():
    return cases.load("goddard")


@pytest.mark.parametrize("N", [None, 50])
def test_three_percent_too_little_time_is_infeasible(N):
    solution = failure(trip(0.97 * 30), "infeasible", N=N)
    message = solution.message
    equations = {
        "way.dot == speed": place("problem.subject_to(way.dot"),
        "speed.dot == push": place("problem.subject_to(speed.dot"),
    }
    named = [text for text in equations if text in message]
    assert named
    assert all(equations[text] in message for text in named)
    assert re.search(r"for t in \[[\d.]+, [\d.]+\]", message)
    for text in ("push.upper", place("push = "), "way.final", place("way = "), "Loosen"):
        assert text in message
    assert named[0] in solution.report()
    assert max(row["elements"] for row in solution.history) <= 200  # not refined to the limit


def test_three_percent_more_time_is_enough():
    assert ipfem.solve(trip(1.03 * 30))("way", 30.9) == approx(300)


@pytest.mark.parametrize("N", [None, 20])
def test_unbounded(N):
    problem = ipfem.Problem("windfall", tf=1.0)
    wealth, income = problem.state("wealth", initial=0.0), problem.control("income", lower=0.0)
    problem.subject_to(wealth.dot == income)
    problem.maximize(wealth.final)
    message = failure(problem, "unbounded", N=N).message
    assert re.search(r"(wealth|income) has reached \S+e\+\d+.*bound", message)


def test_an_objective_that_outgrows_the_penalty_is_not_called_unbounded():
    problem = ipfem.Problem("steep", tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=0.0, upper=1.0)
    problem.subject_to(x.dot == u)
    problem.maximize(x.final**20)
    solution = ipfem.solve(problem, check=False)
    assert solution.status != "unbounded"
    assert not solution.success or solution.objective == approx(1.0, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"N": 20}, {"N": 20, "preset": "classic"}], ids=str)
def test_an_invalid_number_is_traced_to_its_relation_and_times(options):
    problem = ipfem.Problem("late_root", tf=3.0)
    x, u = problem.state("x", initial=0.0), problem.control("u")
    problem.subject_to(x.dot == u + np.sqrt(2 - problem.t), name="motion")
    problem.minimize(problem.integral(u**2))
    message = failure(problem, "invalid_number", **options).message
    for text in ("motion", place("problem.subject_to(x.dot == u + np.sqrt"), "sqrt(2 - t)"):
        assert text in message
    interval = re.search(r"for t in \[(\S+), (\S+)\]", message).groups()
    assert [float(time) for time in interval] == approx([2, 3], abs=0.2)


def test_an_integral_that_diverges_is_not_solved():
    problem = ipfem.Problem("divergent", tf=1.0)
    x, u = problem.state("x", initial=0.0, final=1.0), problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2 + 1 / abs(problem.t - 1 / np.pi)))
    solution = failure(problem, "tolerance_not_reached")
    assert solution.error_estimate > 1e-6 * solution.objective
    interval = re.search(r"for t in \[(\S+), (\S+)\]", solution.message).groups()
    assert [float(time) for time in interval] == approx([1 / np.pi] * 2, abs=0.01)


@pytest.mark.parametrize("N", [None, 40])
@pytest.mark.parametrize("limit", [1, 7, 14])
def test_iteration_limit(goddard, limit, N):
    solution = failure(goddard.problem, "iteration_limit", max_iterations=limit, N=N)
    assert solution.iterations == len(solution.history) == limit
    assert "max_iterations" in solution.message


def after_step(monkeypatch, count, action):
    record = Monitor.record

    def recording(monitor, *args, **figures):
        record(monitor, *args, **figures)
        if monitor.steps == count:
            action(monitor)

    monkeypatch.setattr(Monitor, "record", recording)


def test_a_time_limit_that_is_over_at_once(goddard):
    solution = failure(goddard.problem, "time_limit", time_limit=1e-9)
    assert solution.iterations == 0
    assert "time_limit" in solution.message


@pytest.mark.parametrize("steps", [3, 18])
def test_time_runs_out_under_way(goddard, monkeypatch, steps):
    after_step(monkeypatch, steps, lambda monitor: setattr(monitor, "deadline", monitor.began))
    solution = failure(goddard.problem, "time_limit", time_limit=1000)
    assert solution.iterations == steps
    assert "1000 s" in solution.message


@pytest.mark.parametrize("steps", [3, 18], ids=["first_mesh", "later_mesh"])
def test_ctrl_c_keeps_the_last_iterate(goddard, monkeypatch, steps):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs lack it
    try:
        after_step(monkeypatch, steps, lambda _: signal.raise_signal(signal.SIGINT))
        solution = failure(goddard.problem, "interrupted")
    finally:
        signal.signal(signal.SIGINT, handler)
        monkeypatch.undo()
    assert solution.iterations == steps
    assert solution.objective == approx(solution.history[-1]["objective"], rel=1e-12)
    assert solution("h", solution("tf")) == approx(solution.objective, rel=1e-12)
    resumed = ipfem.solve(goddard.problem, guess=solution)
    assert resumed.objective == approx(goddard.reference, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"N": N}, "N must be a whole number") for N in (0, -3, 2.5, True, "10")],
        *[({"degree": degree}, "degree must be .* from 1 to 20") for degree in (0, 21, 1.5)],
        *[({"omega": omega}, "omega must be") for omega in (-1e-3, np.nan, np.inf, "small")],
        *[({"tol": tol}, "tol must be") for tol in (0, -1e-6, 1, 1e-16, np.nan, None)],
        *[({"time_limit": limit}, "time_limit must be") for limit in (0, -1, np.nan, "1")],
        *[({"mesh": mesh}, "at least two finite") for mesh in (10, [0], [0, np.nan], "fine")],
        ({"mesh": [0, 0.5, 0.5, 1]}, r"mesh\[2\] = 0.5 follows 0.5"),
        ({"mesh": {"boost": [0, 1]}}, "phases.*boost"),
        ({"mesh": [0, 1], "N": 4}, "either N or mesh"),
        ({"method": "sqp"}, "malm, qpm, alm, not 'sqp'"),
        ({"method": "qpm", "omega": 0}, "needs omega > 0"),
        ({"method": "alm", "omega": 0.1}, "means omega = 0"),
        ({"preset": "modern"}, "preset must be 'classic'"),
        ({"linear_solver": "mumps"}, "elements, supernodal, cholmod, superlu, not 'mumps'"),
        ({"max_iterations": 0}, "max_iterations must be"),
        ({"threads": 0}, "threads must be"),
        ({"guess": {"h": 1.0}}, "guess must be an earlier Solution"),
        ({"parameters": {"exaust": 1.0}}, "exaust"),
        ({"parameters": {"exhaust": np.nan}}, "exhaust"),
    ],
    ids=str,
)
def test_a_bad_option_is_refused_by_name(goddard, options, message):
    with pytest.raises(ValueError, match=message):
        ipfem.solve(goddard.problem, **options)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("N", [10**10, 10**30])
def test_too_many_elements_are_refused_before_allocating(goddard, N):
    def refused():
        with pytest.raises(MemoryError, match=f"{N:,} elements need about .* GB.*limit.* GB"):
            ipfem.solve(goddard.problem, N=N)

    refused()  # imports and kernels are loaded now
    assert peak_bytes(refused) < 1e7


def test_a_given_mesh_is_held_to_the_limit_too(goddard, monkeypatch):
    monkeypatch.setattr(memory, "limit", lambda: 2e8)
    with pytest.raises(MemoryError, match=r"100,000 elements need .* limit here is 0\.2 GB"):
        ipfem.solve(goddard.problem, mesh=np.linspace(0, 1, 100_001) ** 2)


def test_the_estimate_of_memory_is_near_what_a_solve_takes(goddard, monkeypatch):
    needed, estimates = memory.needed, []
    monkeypatch.setattr(memory, "needed", lambda *args: estimates.append(needed(*args)) or 0)
    ipfem.solve(goddard.problem, N=10)
    peak = peak_bytes(lambda: ipfem.solve(goddard.problem, N=2000))
    assert 0.8 * peak <= estimates[-1] <= 2 * peak


def test_holds_and_delays_are_reported_in_the_users_terms():
    problem = ipfem.Problem(tf=2.0)
    x, u = problem.state("x", initial=1.0), problem.control("u", hold=0.5)
    problem.subject_to(x.dot == u.delayed(0.7, history=0.0), name="plant")
    problem.minimize(problem.integral(x**2 + u**2))
    solution = ipfem.solve(problem)
    report = solution.report()
    assert report.count("u.hold") == report.count("  `u.delayed(0.7)`") == 1
    assert " of u" not in report and "source(" not in report
    with pytest.raises(ValueError, match=r"There are: 'plant', 'x.initial'$"):
        solution.multiplier("unheard")
