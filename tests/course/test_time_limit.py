"""The time limit in every part of a solve, by a clock that the test sets."""

import time
from importlib import import_module

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.core.compiled import threads
from ipfem.core.deadline import Stop, until

LIMIT = 1e4


def cart():
    problem = ipfem.Problem("cart", tf=ipfem.Free())
    x, v = problem.state("x", initial=0, final=1), problem.state("v", initial=0, final=0, upper=0.7)
    problem.subject_to(x.dot == v, v.dot == problem.control("u", lower=-1, upper=1))
    problem.minimize(problem.tf)
    return problem


@pytest.fixture
def late_from(monkeypatch):
    """Makes the time run out as a function is entered, and notes whether it ran to its end."""
    ipfem.solve(cart())
    clock, offset, ended = time.perf_counter, [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + offset[0])

    def arrange(module, name):
        function = getattr(owner := import_module(f"ipfem.{module}"), name)

        def late(*args, **keywords):
            offset[0] += 2 * LIMIT
            result = function(*args, **keywords)
            ended.append(name)
            return result

        monkeypatch.setattr(owner, name, late)
        return ended

    return arrange


@pytest.mark.parametrize("name", ["track_switches", "whole_estimate"])
def test_the_verification_is_broken_off(late_from, name):
    ended = late_from("course.adaptation", name)
    solution = ipfem.solve(cart(), time_limit=LIMIT, check=False)
    assert (solution.status, ended) == ("time_limit", [])
    assert solution.objective == approx(0.7 + 1 / 0.7, rel=1e-2)
    assert "report()" in solution.message
    assert "x.dot == v" in solution.report()
    assert ipfem.solve(cart(), guess=solution).objective == approx(0.7 + 1 / 0.7, rel=1e-6)


def test_set_up_is_broken_off_and_leaves_the_problem_sound(late_from, tmp_path):
    ended, problem = late_from("course.starts", "first_meshes"), cart()
    with pytest.raises(ipfem.SolveError, match="during set-up") as caught:
        ipfem.solve(problem, time_limit=LIMIT)
    solution = caught.value.solution
    assert (solution.status, ended) == ("time_limit", [])
    assert np.isnan(solution.objective)
    solution.save(tmp_path / "none.npz")
    assert "time_limit" in ipfem.load(tmp_path / "none.npz").report()
    assert ipfem.solve(problem).objective == approx(0.7 + 1 / 0.7, rel=1e-6)


def test_a_result_that_meets_the_tolerance_survives(late_from):
    problem = ipfem.Problem("layer", tf=1.0)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(x**2 + (u / 40) ** 2))
    ended = late_from("course.adaptation", "advance")
    solution = ipfem.solve(problem, tol=1e-4, time_limit=LIMIT)
    assert solution.objective == approx(1 / 40, abs=1e-4)
    assert solution.error("u") > 1e-2 * 40
    assert not ended


@pytest.mark.parametrize("count", [1, 2])
def test_long_kernels_run_in_rounds(count):
    with threads.limited_to(count):
        ranges = threads.split(range, 1000, threads.MAX_WORK // 100)
        assert len(ranges) >= 10
        assert [k for part in ranges for k in part] == list(range(1000))
        with until(0.0), pytest.raises(Stop):
            threads.split(range, 1000, threads.MAX_WORK // 100)
