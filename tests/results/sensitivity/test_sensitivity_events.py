"""Derivatives by parameters that move a waypoint, a jump or a limit, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import ipfem
from ipfem.results.sensitivity import resolving

TIMES = np.array([0.13, 0.37, 0.62, 0.91])


def line(value, horizon=lambda a: (0, 1), **ends):
    """A phase with x' = u and x(t0) = 0, and the parameter a."""
    problem = ipfem.Problem("line")
    a = problem.parameter("a", value)
    phase = problem.phase("p", *horizon(a))
    x, u = phase.state("x", initial=0.0, **ends), phase.control("u")
    return problem, phase, a, x, u


def check(problem, objective, state, accuracy=1e-4, times=TIMES, **options):
    """Against the derivatives of J(a) and x(a, t)."""
    solution = ipfem.solve(problem, **options)
    slope, a, h = solution.sensitivity("a"), solution("a"), 1e-6
    assert slope.objective == approx((objective(a + h) - objective(a - h)) / (2 * h), abs=accuracy)
    expected = (state(a + h, times) - state(a - h, times)) / (2 * h)
    assert slope("x", times) == approx(expected, abs=10 * accuracy)
    return slope


@pytest.fixture
def no_further_solve(monkeypatch):
    monkeypatch.delattr(resolving, "drive")


PULSES = {  # when it is on, and how long it has been by the time t
    "comparison": (lambda a, t: np.where(t < a, 1, 0), lambda a, t: np.minimum(t, a)),
    "sign": (lambda a, t: (1 + np.sign(a - t)) / 2, lambda a, t: np.minimum(t, a)),
    "square": (lambda a, t: np.where(t**2 < a, 1, 0), lambda a, t: np.minimum(t, a**0.5)),
    "window": (
        lambda a, t: np.where(abs(t - 0.5) < a, 1, 0),
        lambda a, t: np.clip(t - 0.5 + a, 0, 2 * a),
    ),
    "floor": (lambda a, t: np.floor(t / (2 * a)), lambda a, t: np.maximum(t - 2 * a, 0)),
    "duty": (
        lambda a, t: np.where(2 * t - np.floor(2 * t) < a, 1, 0),
        lambda a, t: np.clip(t, 0, a / 2) + np.clip(t - 0.5, 0, a / 2),
    ),
    "kink": (lambda a, t: np.maximum(t - a, 0), lambda a, t: np.maximum(t - a, 0) ** 2 / 2),
}


@pytest.mark.parametrize("name", PULSES)
def test_the_time_of_a_jump(name, no_further_solve):
    (pulse, area), (problem, phase, a, x, u) = PULSES[name], line(0.3)
    problem.subject_to(x.dot == u + pulse(a, phase.t))
    problem.minimize(phase.integral(u**2) + x.final**2)
    slope = check(
        problem, lambda a: area(a, 1) ** 2 / 2, lambda a, t: area(a, t) - area(a, 1) * t / 2
    )
    assert slope(phase.integral(pulse(a, phase.t))) == approx(2 * slope(x.final), abs=1e-3)


def test_a_jump_between_the_nodes_of_a_fixed_mesh():
    problem, phase, a, x, u = line(0.303, final=1.0)
    problem.subject_to(x.dot == u)
    problem.minimize(phase.integral(u**2 * np.where(phase.t < a, 3, 1)))
    path = lambda a, t: np.maximum(t, 3 * t - 2 * a) / (3 - 2 * a)  # noqa: E731
    check(problem, lambda a: 3 / (3 - 2 * a), path, N=300)


@pytest.mark.parametrize("options", [{}, {"N": 7}])
def test_a_waypoint_stays_while_the_horizon_moves(options, no_further_solve):
    problem, phase, _, x, u = line(1.0, lambda a: (0, a), final=0.0)
    problem.subject_to(x.dot == u, x.at(0.4) == 1)
    problem.minimize(phase.integral(u**2))
    path = lambda a, t: np.interp(t, [0, 0.4, a], [0, 1, 0])  # noqa: E731
    check(problem, lambda a: 1 / (a - 0.4), path, **options)


def test_a_sample_stays_while_the_start_moves(no_further_solve):
    problem, phase, _, x, u = line(0.1, lambda a: (a, 1))
    problem.subject_to(x.dot == u)
    problem.minimize(phase.integral(u**2) + phase.sum((x - 1) ** 2, at=[0.45]))
    check(problem, lambda a: 1 / (1.45 - a), lambda a, t: (np.minimum(t, 0.45) - a) / (1.45 - a))


def test_a_waypoint_in_a_free_horizon_whose_start_moves(no_further_solve):
    problem, phase, _, x, u = line(0.1, lambda a: (a, ipfem.Free(guess=2.0)), final=0.0)
    problem.subject_to(x.dot == u, x.at(0.4) == 1)
    problem.minimize(phase.integral(u**2 + 1))
    check(problem, lambda a: 1 / (0.4 - a) - a, lambda a, t: np.interp(t, [a, 0.4, 1.4], [0, 1, 0]))


def test_a_jump_stays_while_the_horizon_moves(no_further_solve):
    problem, phase, _, x, u = line(1.0, lambda a: (0, a), final=1.0)
    problem.subject_to(x.dot == u)
    problem.minimize(phase.integral(u**2 * np.where(phase.t > 0.4, 3, 1)))
    check(problem, lambda a: 3 / (0.8 + a), lambda a, t: np.minimum(3 * t, 0.8 + t) / (0.8 + a))


def test_a_link_between_phases_with_waypoints(no_further_solve):
    problem, first, a, x, u = line(0.5, lambda a: (0, a), final=0.0)
    second = problem.phase("q", a, 1)
    y = second.state("x", initial=0.0)
    problem.subject_to(x.dot == u, x.at(0.2) == 1, y.at(0.7) == 2)
    problem.minimize(first.integral(u**2) + second.integral(y.dot**2))
    path = lambda a, t: np.interp(t, [0, 0.2, a, 0.7], [0, 1, 0, 2])  # noqa: E731
    check(problem, lambda a: 1 / (a - 0.2) + 4 / (0.7 - a), path, 1e-3)


@pytest.mark.parametrize("start", [0.0, 1000.0])
def test_the_time_at_which_a_limit_jumps(start, no_further_solve):
    problem, phase, a, x, u = line(start + 0.3, lambda a: (start, start + 1))
    problem.subject_to(x.dot == u, u <= np.where(phase.t < a, 1, 3))
    problem.maximize(x.final - phase.integral(u**2) / 4)
    check(problem, lambda a: -a / 4, lambda a, t: -np.minimum(t, a), times=start + TIMES)


def test_the_time_of_a_jump_in_a_free_horizon():
    problem, phase, a, x, u = line(0.3, lambda a: (0, ipfem.Free(guess=1.0)), final=2.0)
    problem.subject_to(x.dot == u + np.where(phase.t < a, 1, 0), u <= 1, u >= 0)
    problem.minimize(phase.tf)
    slope = check(problem, lambda a: 2 - a, lambda a, t: t + np.minimum(t, a), 1e-3)
    assert slope("tf") == approx(-1, abs=1e-3)


def test_a_threshold_on_a_state():
    """H is constant, so the speed is v below the threshold and √(v² + 3) above."""
    problem, phase, a, x, u = line(0.5, final=1.0)
    problem.subject_to(x.dot == u)
    problem.minimize(phase.integral(u**2 + np.where(x > a, 3, 0)))

    def speeds(a):
        v = brentq(lambda v: a / v + (1 - a) / np.sqrt(v**2 + 3) - 1, 0.1, 2, xtol=1e-15)
        return v, np.sqrt(v**2 + 3)

    def objective(a):
        v, w = speeds(a)
        return a * v + (1 - a) * (w + 3 / w)

    check(problem, objective, lambda a, t: np.interp(t, [0, a / speeds(a)[0], 1], [0, a, 1]), 1e-3)


@pytest.mark.parametrize("written", ["abs", "constraints"])
def test_a_kink_in_a_state(written):
    """x'' is -3/2 until x reaches a, at the time c and the speed v, and 3/2 after."""
    problem, phase, a, x, u = line(0.4, final=1.0)
    distance = abs(x - a) if written == "abs" else phase.control("distance")
    if written == "constraints":
        problem.subject_to(distance >= x - a, distance >= a - x)
    problem.subject_to(x.dot == u)
    problem.minimize(phase.integral(u**2 + 3 * distance))

    def path(a, t):
        c = brentq(lambda c: a / c - (1 - a) / (1 - c) + 0.75 * (1 - 2 * c), 0.1, 0.9, xtol=1e-15)
        return a + (a / c - 0.75 * c + 0.75 * abs(t - c)) * (t - c)

    slope = ipfem.solve(problem).sensitivity(a)
    expected = (path(0.40001, TIMES) - path(0.39999, TIMES)) / 2e-5
    assert slope(x, TIMES) == approx(expected, abs=5e-3)


def test_a_threshold_under_an_explicit_penalty_has_none():
    problem, phase, a, x, u = line(0.5, final=1.0)
    problem.subject_to(x.dot == u)
    problem.minimize(phase.integral(u**2 + np.where(x > a, 3, 0)))
    with pytest.raises(ValueError, match=r"no sensitivity to a: .* without `omega`"):
        ipfem.solve(problem, N=20, omega=1e-6).sensitivity(a)


def test_the_time_spent_above_a_level(no_further_solve):
    problem, phase, a, x, u = line(2.0)
    problem.subject_to(x.dot == u, x.final == a)
    problem.minimize(phase.integral(u**2))
    slope = ipfem.solve(problem).sensitivity(a)
    assert slope(phase.integral(np.where(x > 1, 1, 0))) == approx(1 / 4, rel=1e-5)


def test_equal_bounds_have_the_derivative_that_opens_them():
    problem = ipfem.Problem("pinched", tf=1.0)
    low, high = problem.parameter("low", 1.0), problem.parameter("high", 1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=low, upper=high)
    problem.subject_to(x.dot == u)
    problem.maximize(problem.integral(u * (problem.t - 0.25)))
    solution = ipfem.solve(problem)
    by_low, by_high = solution.sensitivity(low), solution.sensitivity(high)
    assert [by_low.objective, by_high.objective] == approx([-1 / 32, 9 / 32], abs=1e-5)
    assert by_high(x, TIMES) == approx(np.maximum(TIMES - 0.25, 0), abs=1e-3)
    assert by_low(u, TIMES) == approx([1, 0, 0, 0], abs=1e-3)


def test_a_horizon_that_ends_on_a_sample_can_only_grow():
    problem, phase, a, x, u = line(1.0, lambda a: (0, a))
    problem.subject_to(x.dot == u)
    problem.minimize(phase.integral(u**2 + x) + phase.sum(x, at=[1.0]))
    slope = ipfem.solve(problem).sensitivity(a)  # u = -(a - t + [t < 1]) / 2
    assert slope.objective == approx(-3 / 4, abs=1e-4)
    assert slope(x, [0.0, 0.5, 1.0]) == approx([0, -1 / 4, -1 / 2], abs=1e-3)


@pytest.mark.parametrize("kind", ["bounds", "jumps", "formula"])
def test_a_kink_is_an_error_with_both_slopes(kind):
    problem, phase, a, x, u = line(0.5)
    both = np.where(phase.t < a, 1, 0) * np.where(phase.t < 0.5, 1, 0)
    limits = {"bounds": [a, 0.5], "jumps": [both], "formula": [np.minimum(a, 0.5)]}[kind]
    problem.subject_to(x.dot == u, *(u <= limit for limit in limits))
    problem.maximize(x.final)
    with pytest.raises(ValueError, match=r"no sensitivity to a: .* kink .* is (1|0.99\d*) below"):
        ipfem.solve(problem).sensitivity(a)
