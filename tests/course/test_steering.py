"""Directions that turn, and other programs that are not convex in their controls."""

import numpy as np
import pytest
from pytest import approx

import ipfem


def pushed_oscillator(horizon, push):
    """A unit push gains most along the costate, which turns once in 2π. The gain is the horizon."""
    problem = ipfem.Problem("pushed oscillator", tf=horizon)
    x, v = problem.state("x", initial=0.0), problem.state("v", initial=0.0)
    u = push(problem)
    problem.subject_to(x.dot == v + u[0], v.dot == -x + u[1])
    problem.maximize(x.final)
    return problem


@pytest.mark.parametrize("guess", [None, [0, 2 * np.pi]])
@pytest.mark.parametrize("horizon", [5.0, 30.0])
def test_an_unbounded_angle_comes_out_continuous(horizon, guess):
    def push(problem):
        angle = problem.control("angle", guess=guess)
        return np.cos(angle), np.sin(angle)

    solution = ipfem.solve(pushed_oscillator(horizon, push))
    assert solution.objective == approx(horizon, rel=1e-6)
    times = np.linspace(0, horizon, 2001)
    offset = solution("angle", times) - (horizon - times)
    assert offset == approx(2 * np.pi * np.round(offset[0] / (2 * np.pi)), abs=0.02)
    assert len(solution.mesh) < 150


def test_a_limit_on_the_norm_needs_few_elements():
    def push(problem):
        u = problem.control("u", shape=2)
        problem.subject_to(u @ u <= 1)
        return u

    solution = ipfem.solve(pushed_oscillator(30.0, push))
    assert solution.objective == approx(30.0, rel=1e-6)
    assert len(solution.mesh) < 70


ALP_RIDER = 2030.85609  # Betts's optimum


def alp_rider(side=None):
    problem = ipfem.Problem("alp rider", tf=20.0)
    peaks = (3, 3, 12), (3, 6, 10), (3, 10, 6), (8, 15, 4)
    terrain = sum(top * np.exp(-steep * (problem.t - at) ** 2) for top, at, steep in peaks)
    guess = None if side is None else np.sqrt(terrain + 0.01) * np.array(side)
    x = problem.state("x", shape=4, initial=[2, 1, 2, 1], final=[2, 3, 1, -2], guess=guess)
    u = problem.control("u", shape=2)
    A = np.array([[-10, 0, 0, 0], [0, -2, 0, 0], [0, 0, -3, 5], [0, 0, 5, -3]])
    B = np.array([[1, 1], [1, 2], [1, -1], [1, 3]])
    problem.subject_to(x.dot == A @ x + B @ u, x @ x >= terrain + 0.01)
    problem.minimize(problem.integral(100 * x @ x + 0.01 * u @ u))
    return problem


def test_a_stiff_state_is_steered_around_a_ball():
    """Wiggles that no mesh resolves would gain here. Rounding decides on which sides the path
    passes between the peaks, and each way has an optimum a little above the best."""
    assert -1e-6 < ipfem.solve(alp_rider()).objective / ALP_RIDER - 1 < 3e-4


def test_on_the_best_side_of_the_ball_the_published_optimum_is_found():
    solution = ipfem.solve(alp_rider([0.1, 0.8, -0.55, -0.3]), first_mesh=400)
    assert solution.objective == approx(ALP_RIDER, rel=1e-6)


@pytest.mark.parametrize("lack", [1.1e-4, 1.3e-4, 1.9e-4])
def test_a_tank_that_is_just_too_small_does_not_pass_between_the_points(lack):
    size = (np.sqrt(3) / (2 * np.pi) - 1 / 6) * (1 - lack)  # of what the peak of demand takes
    problem = ipfem.Problem("tank", tf=1.0)
    level = problem.state("level", initial=size, lower=0, upper=size)
    inflow = problem.control("inflow", lower=0, upper=1.5)
    problem.subject_to(level.dot == inflow - 1 - np.sin(2 * np.pi * problem.t))
    problem.minimize(problem.integral(inflow))
    assert not ipfem.solve(problem, check=False).success
