"""Jumps whose time depends on the solution. No derivative sees them move."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import ipfem


def moving(tf, **ends):
    problem = ipfem.Problem("moving", tf=tf)
    x, u = problem.state("x", **ends), problem.control("u")
    return problem, x, u


def assert_optimum(problem, optimum):
    solution = ipfem.solve(problem)
    assert solution.objective == approx(optimum, abs=3e-6 * max(1, abs(optimum)))
    return solution


def test_a_tariff_under_a_free_horizon():
    """With W = ∫ dt/price the cost is 4/W + tf, which is least at W = 1."""
    problem, x, u = moving(ipfem.Free(), initial=0.0, final=2.0)
    price = ipfem.table([0, 0.5, 50], [1, 4, 4], "step")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(price(problem.t) * u**2) + problem.tf)
    assert assert_optimum(problem, 6.5)("tf") == approx(2.5, abs=1e-2)


def test_harder_ground_beyond_a_line():
    """The least cost is the square of ∫ √price dx."""
    problem, x, u = moving(1.0, initial=0.0, final=2.0)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(np.where(x < 1, 1, 4) * u**2))
    assert_optimum(problem, 9.0)


def test_dry_friction():
    """Stopping at s costs 1/s + 1/(2 - s) + 1/2."""
    problem, v, u = moving(2.0, initial=1.0, final=-1.0)
    problem.subject_to(v.dot == u - 0.5 * np.sign(v))
    problem.minimize(problem.integral(u**2))
    assert_optimum(problem, 2.5)


def test_refraction():
    problem, x, heading = moving(ipfem.Free(), initial=0.0, final=2.0)
    y = problem.state("y", initial=-1.0, final=1.0)
    speed = np.where(y < 0, 2.0, 1.0)
    problem.subject_to(x.dot == speed * np.cos(heading), y.dot == speed * np.sin(heading))
    problem.minimize(problem.tf)
    assert_optimum(problem, minimize_scalar(lambda s: np.hypot(s, 1) / 2 + np.hypot(2 - s, 1)).fun)


@pytest.mark.parametrize(
    ("function", "integral"),
    [
        (lambda x: np.where(~(x > 0.3), 3, 1), 1.6),
        (lambda x: np.where((x > 0.2) & (x < 0.5), 1, 0), 0.3),
        (lambda x: np.where(np.maximum(x - 0.3, 0) > 0, 1, 0), 0.7),
        (lambda x: np.where(np.clip(x, 0, 0.6) >= 0.6, 1, 0), 0.4),
        (lambda x: np.where(np.floor(3 * x) >= 1, 1, 0), 2 / 3),
        (lambda x: np.where(np.sign(x - 0.3) >= 1, 1, 0), 0.7),
        (lambda x: np.floor(4 * x), 1.5),
    ],
)
def test_a_step_keeps_its_value_on_the_threshold(function, integral):
    problem = ipfem.Problem("sweep", tf=1.0)
    x = problem.state("x", initial=0.0)
    problem.subject_to(x.dot == 1)
    problem.minimize(problem.integral(function(x)))
    assert_optimum(problem, integral)


def test_a_fixed_charge_is_avoided():
    problem = ipfem.Problem("charge", tf=1.0)
    u = problem.control("u", lower=0.0, upper=2.0)
    problem.minimize(problem.integral(u + np.where(u > 0, 1, 0)))
    assert_optimum(problem, 0.0)


def test_continuous_branches_cost_nothing_extra():
    problem, x, u = moving(2.0, initial=-1.0, final=1.0)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2 + np.sign(x) * x**2 - x * abs(x)))
    assert assert_optimum(problem, 2.0).history[-1]["mesh"] <= 2


def test_a_jump_in_the_data_is_a_switch():
    problem, x, u = moving(2.0, initial=0.0, final=1.0)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(np.where(problem.t < 0.7, 1, 3) * u**2))
    assert assert_optimum(problem, 1 / (0.7 + 1.3 / 3)).switches == approx([0.7])


@pytest.mark.parametrize(
    ("floor", "time"),
    [(lambda t: t >= 0.4, 0.4), (lambda t: abs(t - 0.4137) < 0.01, 0.4037)],
)
def test_a_limit_on_a_state_that_jumps(floor, time):
    problem, x, u = moving(1.0, initial=0.0)
    problem.subject_to(x.dot == u, x >= np.where(floor(problem.t), 1, 0))
    problem.minimize(problem.integral(u**2))
    assert_optimum(problem, 1 / time)


@pytest.mark.parametrize("tf", [1.198, 1.202])
def test_a_bang_on_a_sample(tf):
    """The reward is worth climbing for until its very time."""
    problem = ipfem.Problem("reward", tf=tf)
    x = problem.state("x", initial=0.0, final=0.0)
    problem.subject_to(x.dot == problem.control("u", lower=-1.0, upper=1.0))
    problem.minimize(problem.integral(x) - 3 * problem.sum(x, at=[0.45]))
    assert_optimum(problem, 0.45**2 - (tf - 0.9) ** 2 / 4 - 1.35)


@pytest.mark.parametrize("width", [1e-2, 2e-4])
def test_ramps_do_not_hide_a_narrow_window(width):
    problem, x, u = moving(ipfem.Free(guess=1.2, lower=1.0, upper=2.0), initial=0.0)
    window = (problem.t > 0.4136) & (problem.t < 0.4136 + width)
    problem.subject_to(x.dot == u + np.where(window, 1 / width, 0))
    problem.minimize(problem.integral(u**2) + x.final**2 + problem.tf)
    solution = ipfem.solve(problem, check=False)
    assert solution.success or width < 1e-3
    assert not solution.success or solution.objective == approx(1.5, rel=3e-6)


def overtaking(factor):
    """x passes 1/2 at t = 1/2, and ends at 1/2 + factor/10."""
    problem = ipfem.Problem("overtaking", tf=0.6)
    x = problem.state("x", initial=0.0)
    problem.subject_to(x.dot == np.where(x < 0.5, 1, factor))
    return problem, x


@pytest.mark.parametrize("factor", [0.1, 2, 10])
def test_without_an_objective_the_states_must_settle(factor):
    problem, x = overtaking(factor)
    assert ipfem.solve(problem)(x.final) == approx(0.5 + factor / 10, abs=2e-5)


def test_a_ramp_that_stays_wide_counts_in_the_estimate():
    problem, x = overtaking(100)
    problem.minimize(x.final)
    solution = ipfem.solve(problem, check=False, max_iterations=300)
    assert abs(solution.objective - 10.5) <= 3 * solution.error_estimate


def headwind(edge, wind, phases=1, gust=None):
    """From `edge` on a wind blows against x. Time and effort cost 1 + u², so the best speeds are 1
    and √(1 + wind²). A `gust` before that time is met by the control at no cost."""
    problem, time, before, cost = ipfem.Problem(), 0.0, None, 0.0
    for k in range(phases):
        phase = problem.phase(f"p{k}", t0=time, tf=ipfem.Free())
        x = phase.state("x", initial=None if k else 0.0, final=1.5 if k == phases - 1 else None)
        u = phase.control("u") + (np.where(phase.t < gust, 0.3, 0.0) if gust else 0.0)
        problem.subject_to(x.dot == u - np.where(x > edge, wind, 0.0))
        if before:
            problem.subject_to(x.initial == before[0].final, phase.tf - time == before[1])
        before, time, cost = (x, phase.tf - time), phase.tf, cost + phase.integral(1 + u**2)
    problem.minimize(cost)
    return problem, 2 * edge + 2 * (wind + np.hypot(1, wind)) * (1.5 - edge)


@pytest.mark.parametrize("edge", np.linspace(0.3, 0.42, 5))
def test_a_crossing_passes_the_link_between_two_phases(edge):
    problem, optimum = headwind(edge, 1.5, phases=3)
    assert ipfem.solve(problem).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("edge", np.linspace(0.34, 0.52, 4))
def test_two_events_change_places(edge):
    problem, optimum = headwind(edge, 1.5, gust=0.43)
    assert ipfem.solve(problem).objective == pytest.approx(optimum, rel=1e-6)
