"""Ill-conditioned convex problems end right in a few steps, and failures claim nothing false."""

import math
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_continuous_are
from scipy.special import erf

import ipfem


def bumps(count):
    """x' = Σ aₖ exp(-n²(t - tₖ)²) - x. The optimum is from the normal equations."""
    centres = np.linspace(0, 1, count)
    problem = ipfem.Problem("bumps", tf=1.0)
    x, a = problem.state("x", initial=1.0), problem.unknown("a", shape=count)
    problem.subject_to(x.dot == a @ np.exp(-((count * (problem.t - centres)) ** 2)) - x)
    problem.minimize(problem.integral(x**2) + a @ a / count)

    points, weights = np.polynomial.legendre.leggauss(8)
    t = ((np.arange(count)[:, None] + (points + 1) / 2) / count).ravel()
    weights, lag, half = np.tile(weights / 2 / count, count), t[:, None] - centres, 0.5 / count
    reached = erf(count * lag - half) + erf(count * centres + half)
    responses, free = math.sqrt(math.pi) * half * np.exp(half**2 - lag) * reached, np.exp(-t)
    slope = responses.T @ (weights * free)
    curvature = responses.T * weights @ responses + np.eye(count) / count
    return problem, weights @ free**2 - slope @ np.linalg.solve(curvature, slope)


def crowded_modes(count, spacing):
    """One input must move nearly equal modes xₖ' = u - k·spacing·xₖ apart, in unit time."""
    rates, target = spacing * np.arange(1, count + 1), (-1.0) ** np.arange(count)
    problem = ipfem.Problem("crowded_modes", tf=1.0)
    x, u = problem.state("x", shape=count, initial=0.0, final=target), problem.control("u")
    problem.subject_to(x.dot == u - rates * x)
    problem.minimize(problem.integral(u**2))

    def gramian(rate):  # the integral of exp(-rate t), in exact arithmetic
        return sum((-rate) ** k / math.factorial(k + 1) for k in range(60))

    exact = [Fraction(rate) for rate in rates]
    rows = [
        [gramian(a + b) for b in exact] + [Fraction(d)] for a, d in zip(exact, target, strict=True)
    ]
    energy = Fraction(0)
    while rows:
        pivot, *rows = rows
        energy += pivot[-1] ** 2 / pivot[0]
        rows = [
            [v - row[0] / pivot[0] * p for v, p in zip(row, pivot, strict=True)][1:] for row in rows
        ]
    return problem, float(energy)


@pytest.mark.parametrize("count", [100, 300])
def test_many_narrow_bumps(count):
    problem, optimum = bumps(count)
    solution = ipfem.solve(problem)
    assert solution.objective == approx(optimum, abs=1e-6)
    assert solution.iterations <= 20


@pytest.mark.parametrize(("count", "spacing"), [(3, 0.1), (3, 0.02), (4, 0.3), (4, 0.2), (5, 0.8)])
def test_a_target_that_is_hard_to_reach(count, spacing):
    problem, optimum = crowded_modes(count, spacing)
    solution = ipfem.solve(problem)
    assert optimum > 1e7
    assert solution.objective == approx(optimum, rel=1e-6)
    assert solution.iterations <= 80
    assert len(solution.mesh) <= 200


@pytest.mark.parametrize("options", [{}, {"N": 20}], ids=["adaptive", "fixed"])
@pytest.mark.parametrize(("count", "spacing"), [(4, 0.2), (5, 0.3), (6, 0.5)])
def test_a_reachable_target_is_never_infeasible(count, spacing, options):
    problem, optimum = crowded_modes(count, spacing)
    solution = ipfem.solve(problem, check=False, **options)
    assert solution.status != "infeasible"
    assert abs(solution.objective - optimum) <= max(solution.error_estimate, 1e-6 * optimum)


@pytest.mark.parametrize("options", [{}, {"N": 20}], ids=["adaptive", "fixed"])
def test_equal_modes_cannot_be_moved_apart(options):
    problem = ipfem.Problem("equal_modes", tf=1.0)
    x, u = problem.state("x", shape=3, initial=0.0, final=[1, -1, 1]), problem.control("u")
    problem.subject_to(x.dot == u - np.array([1.0, 1.0, 2.0]) * x)
    problem.minimize(problem.integral(u**2))
    solution = ipfem.solve(problem, check=False, **options)
    assert (solution.status, solution.error_estimate) == ("infeasible", math.inf)


def test_a_wall_very_near_the_start():
    """Bryson and Denham's problem."""
    wall = 1.7e-4
    problem = ipfem.Problem("near_wall", tf=1.0)
    x = problem.state("x", initial=0, final=0, upper=wall)
    v, u = problem.state("v", initial=1, final=-1), problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.integral(u**2 / 2))
    assert ipfem.solve(problem).objective == approx(4 / (9 * wall), rel=1e-6)


def test_an_exact_fit_to_large_data_ends_at_the_rounding():
    """The objective's scale is 1e11 times its tolerance, which no residual can be below."""
    times, size = np.linspace(0.05, 1, 20), 1e5
    problem = ipfem.Problem("exact_fit", tf=1.0)
    x, k = problem.state("x", initial=size), problem.unknown("k", lower=0, guess=1.0)
    problem.subject_to(x.dot == -k * x)
    problem.minimize(problem.sum((x - size * np.exp(-2 * times)) ** 2, at=times))
    solution = ipfem.solve(problem)
    assert solution("k") == approx(2, rel=1e-8)
    assert solution.iterations <= 40


@pytest.mark.parametrize("options", [{}, {"N": 20}], ids=["adaptive", "fixed"])
def test_an_iterate_that_has_not_converged_has_no_estimate(options):
    solution = ipfem.solve(crowded_modes(3, 0.1)[0], check=False, max_iterations=2, **options)
    assert (solution.status, solution.error_estimate) == ("iteration_limit", math.inf)


@pytest.mark.parametrize("seed", range(3))
def test_a_stiff_regulator(seed):
    """Its rates span five decades, and its horizon is as good as infinite."""
    rng, count = np.random.default_rng(seed), 12
    coupling = rng.normal(size=(count, count)) / (2 * math.sqrt(count)) - np.eye(count)
    A, B = np.logspace(0, 5, count)[:, None] * coupling, rng.normal(size=(count, 4))
    start, problem = rng.normal(size=count), ipfem.Problem("stiff", tf=170.0)
    x, u = problem.state("x", shape=count, initial=start), problem.control("u", shape=4)
    problem.subject_to(x.dot == A @ x + B @ u)
    problem.minimize(problem.integral(x @ x + 0.01 * u @ u))
    cost = solve_continuous_are(A, B, np.eye(count), 0.01 * np.eye(4))
    solution = ipfem.solve(problem)
    assert solution.objective == approx(start @ cost @ start, abs=1e-6)
    assert solution.iterations <= 40


def test_rounding_is_not_taken_for_concavity():
    """A convex problem on a fine mesh, with one part far flatter than the other."""
    problem = ipfem.Problem(tf=1.0)
    x, y = problem.state("x", initial=1.0), problem.state("y", initial=1.0)
    v, u = problem.state("v", initial=0.0), problem.control("u", shape=2, lower=-50, upper=50)
    problem.subject_to(x.dot == v, v.dot == u[0], y.dot == u[1])
    problem.minimize(problem.integral(1e-4 * (x**2 + 0.01 * u[0] ** 2) + y**2 + u[1] ** 2))
    assert ipfem.solve(problem, N=2000, degree=6).iterations < 25


def test_a_state_that_only_rounding_drives_keeps_its_size():
    """A symmetric body cannot be made to roll, though the terms of its equation are not zero."""
    problem, inertia = ipfem.Problem(tf=2.0), np.array([0.3, 0.3, 0.7])
    w = problem.state("w", shape=3, initial=[1.1, 0.7, 0.0])
    u = problem.control("u", shape=2)
    problem.subject_to(inertia * w.dot == np.append(u, 0.0) - np.cross(w, inertia * w))
    problem.minimize(problem.integral(w[:2] @ w[:2] + u @ u / 0.09))
    solution = ipfem.solve(problem)
    assert solution.objective == approx(1.7 * np.tanh(2), rel=1e-6)
    assert solution._finished.fields.scales.variables[2] > 1e-3
