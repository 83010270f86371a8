"""Sizes that neither a guess nor the slopes at it reveal."""

import numpy as np
import pytest
from pytest import approx

import ipfem


def rest_to_rest(offset=0.0, t0=0.0):
    problem = ipfem.Problem("move", t0=t0, tf=ipfem.Free())
    x = problem.state("x", initial=offset, final=offset + 1)
    v = problem.state("v", initial=0.0, final=0.0)
    problem.subject_to(x.dot == v, v.dot == problem.control("u", lower=-1.0, upper=1.0))
    problem.minimize(problem.tf - t0)
    return problem, 2.0


def under_a_ceiling(offset):
    """Bryson and Denham's problem."""
    problem = ipfem.Problem("ceiling", tf=1.0)
    x = problem.state("x", initial=offset, final=offset)
    v, u = problem.state("v", initial=1.0, final=-1.0), problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u, x <= offset + 1 / 9)
    problem.minimize(problem.integral(u**2 / 2))
    return problem, 4.0


@pytest.mark.parametrize("build", [rest_to_rest, under_a_ceiling])
@pytest.mark.parametrize("offset", [1e3, 1e5, 1e7, 1e9])
def test_an_offset_hides_no_residual(build, offset):
    """Rounding may deny the tolerance at the larger offsets, but not spoil the answer."""
    problem, optimum = build(offset)
    solution = ipfem.solve(problem, check=False)
    assert solution.success or offset > 1e6
    assert solution.objective == approx(optimum, rel=1e-6 if solution.success else 1e-3)


def test_a_start_in_unix_time():
    problem, optimum = rest_to_rest(t0=1.7e9)
    assert ipfem.solve(problem).objective == approx(optimum, rel=1e-6)


def test_decay_to_a_small_value():
    problem = ipfem.Problem("decay", tf=ipfem.Free())
    x = problem.state("x", initial=1.0, final=np.exp(-12))
    problem.subject_to(x.dot == -problem.control("u", lower=0.0, upper=1.0) * x)
    problem.minimize(problem.tf)
    assert ipfem.solve(problem).objective == approx(12, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-2, 1.0, 1e4])
@pytest.mark.parametrize("horizon", [1.0, 100.0])
def test_a_fit_finds_the_sizes_of_its_unknowns(unit, horizon):
    times = np.linspace(0.05, 1, 18) * horizon
    counts = unit * 6.6 / (1 + 65 * np.exp(-10 * times / horizon))
    problem = ipfem.Problem("logistic", tf=horizon)
    n = problem.state("n", lower=0.0)
    rate, capacity = problem.unknown("rate", lower=0.0), problem.unknown("capacity", lower=0.0)
    problem.subject_to(n.dot == rate * n * (1 - n / capacity))
    problem.minimize(np.sum((n.at(times) - counts) ** 2) / unit**2)
    solution = ipfem.solve(problem)
    assert [solution(rate) * horizon, solution(capacity) / unit] == approx([10, 6.6], rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"N": 3}, {"linear_solver": "superlu"}])
def test_a_constant_in_the_objective(options):
    problem = ipfem.Problem("constant", tf=1.0)
    x = problem.state("x", initial=0.0, final=1.0)
    problem.minimize(problem.integral(x.dot**2) + 5 + problem.parameter("a", 1.0))
    assert ipfem.solve(problem, **options).objective == approx(7)
