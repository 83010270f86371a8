"""The projection on the dynamics sees residuals that the dynamics amplify, and only those."""

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.accuracy.checks import projection
from ipfem.course import adaptation
from ipfem.fem.scaling import rescaling
from ipfem.solver.kkt import pivoting


def dip(depth):
    """x falls by e^depth and grows back, by e more. No given number is small. J = 1/2."""
    problem = ipfem.Problem("dip", tf=2.0)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    problem.subject_to(x.dot == (np.where(problem.t < 1, -depth, depth + 1) - u) * x, x.final <= 1)
    problem.minimize(problem.integral(u**2))
    return problem


@pytest.fixture
def distances(monkeypatch):
    seen, distance = [], adaptation.distance
    monkeypatch.setattr(adaptation, "distance", lambda *a: seen.append(distance(*a)) or seen[-1])
    return seen


@pytest.mark.parametrize("depth", [6, 12, 18, 23, 25])
def test_a_dip_is_followed(depth):
    assert ipfem.solve(dip(depth)).objective == approx(0.5, abs=1e-6)


def test_it_is_the_projection_that_sees_the_dip(monkeypatch):
    monkeypatch.setattr(adaptation, "distance", lambda *_: 0.0)
    assert ipfem.solve(dip(23)).objective < 1e-3


def test_it_needs_no_local_sizes(monkeypatch, distances):
    monkeypatch.setattr(rescaling.local, "given_floors", lambda _, x, sizes: np.ones(len(sizes)))
    monkeypatch.setattr(rescaling.local, "affordable", lambda *_: np.ones((1, 1)))
    problem, k = ipfem.Problem("floor", tf=2.0), np.log(1e11)
    x, u = problem.state("x", initial=1e11, lower=1.0), problem.control("u", lower=0.0)
    problem.subject_to(x.dot == -u * x)
    problem.minimize(problem.integral(u**2 - 2 * k * u))
    solution = ipfem.solve(problem, check=False)
    assert distances[0] > 1
    assert not solution.success or solution.objective == approx(-1.5 * k**2, rel=1e-6)


@pytest.mark.parametrize("growth", [10, 100, 1000])
def test_an_unstable_model_that_is_held_passes_at_once(growth, distances):
    problem = ipfem.Problem("balance", tf=float(growth))
    x, u = problem.state("x", initial=1.0), problem.control("u")
    problem.subject_to(x.dot == x + u)
    problem.minimize(problem.integral(x**2 + u**2))
    assert ipfem.solve(problem).objective == approx(1 + np.sqrt(2), rel=1e-6)
    assert max(distances) < 0.1


@pytest.mark.parametrize("case", ["pendulum_index3", "pendulum_overdetermined", "delta_iii"])
def test_high_index_and_redundant_models_pass_at_once(case, distances):
    from ipfem.cli import cases

    ipfem.solve(cases.load(case).problem)
    assert max(distances) < 0.1


@pytest.mark.parametrize("decades", [3, 5, 8])
def test_a_tiny_distance_from_an_unstable_equilibrium_is_never_lost(decades):
    problem, k = ipfem.Problem("tipping", tf=2.0), decades * np.log(10)
    x, u = problem.state("x", initial=1 + np.exp(-k), upper=2.0), problem.control("u", lower=0.0)
    problem.subject_to(x.dot == (0.75 * k - u) * (x - 1))
    problem.minimize(problem.integral(u**2))
    solution = ipfem.solve(problem, check=False, max_iterations=400)
    error = abs(solution.objective - k**2 / 8)
    assert error <= (1e-6 * k**2 / 8 if solution.success else 10 * solution.error_estimate)


@pytest.mark.parametrize("rate", [5, 11, 15])
def test_growth_that_costs_nothing_is_not_held_down(rate):
    problem = ipfem.Problem("passenger", tf=2.0)
    x, y = problem.state("x", initial=1.0), problem.state("y", initial=1.0)
    u = problem.control("u")
    problem.subject_to(x.dot == rate * x + u, y.dot == u)
    problem.minimize(problem.integral(y**2 + u**2))
    assert ipfem.solve(problem).objective == approx(np.tanh(2), abs=1e-6)


def test_a_free_time_does_not_fill_the_factors(monkeypatch):
    from ipfem.cli import cases

    fills, splu = [], pivoting.splu

    def counted(matrix):
        fills.append((factors := splu(matrix)).nnz / matrix.nnz)
        return factors

    monkeypatch.setattr(projection, "ROUNDS", 0)  # straight to LU
    monkeypatch.setattr(pivoting, "splu", counted)
    ipfem.solve(cases.load("robot_arm").problem, first_mesh=300)
    assert 0 < max(fills) < 8  # 50 if the time's row is an early pivot


def test_under_a_time_limit_a_long_factorisation_runs_where_it_can_be_ended(monkeypatch):
    plain = ipfem.solve(dip(23))
    monkeypatch.setattr(projection, "LONG", 0)
    monkeypatch.setattr(pivoting, "splu", lambda _: pytest.fail("it ran in this process"))
    assert ipfem.solve(dip(23), time_limit=1e4).objective == plain.objective
    with pytest.raises(pytest.fail.Exception):
        ipfem.solve(dip(23))
