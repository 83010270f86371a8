"""Limits under a condition, rates with a threshold, and complementarity, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import ipfem


def assert_optimum(problem, optimum):
    solution = ipfem.solve(problem)
    assert solution.objective == approx(optimum, abs=2e-6 * max(1, abs(optimum)))
    return solution


def least(function, low, high):
    return minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10}).fun


def countdown(deadline, most=np.inf):
    problem = ipfem.Problem("deadline", tf=10.0)
    work = problem.state("work", initial=3.0, lower=0)
    left = problem.state("left", initial=problem.parameter("deadline", deadline))
    u = problem.control("u", lower=0, upper=most)
    problem.subject_to(work.dot == -u, left.dot == -1, np.where(left <= 0, work, 0) <= 0)
    problem.minimize(problem.integral(u**2))
    return problem


@pytest.mark.parametrize("deadline", [0.5, 2.21, 5.0, 5.5, 7.071, 9.8])
def test_work_is_even_until_a_deadline(deadline):
    assert_optimum(countdown(deadline), 9 / deadline)


def test_a_solution_in_stages_serves_like_any_other():
    problem = countdown(5.5)
    solution = ipfem.solve(problem)
    assert solution("u", [1.0, 5.4, 5.6]) == approx([3 / 5.5, 3 / 5.5, 0], abs=1e-3)
    assert solution.simulate().deviation < 1e-4
    assert solution.sensitivity("deadline").objective == approx(-9 / 5.5**2, rel=2e-3)
    later = ipfem.solve(problem, guess=solution, parameters={"deadline": 8.0})
    assert later.objective == approx(9 / 8, abs=2e-6)


def drive(limit):
    problem = ipfem.Problem("zone", tf=ipfem.Free())
    x, v = problem.state("x", initial=0, final=10), problem.state("v", initial=0, final=0)
    problem.subject_to(x.dot == v, v.dot == problem.control("u", lower=-1, upper=1))
    problem.subject_to(v <= limit(x), name="slow")
    problem.minimize(problem.tf)
    return problem


@pytest.mark.parametrize(
    "limit",
    [
        lambda x: np.where((x > 4) & (x < 6), 1, 10),
        lambda x: np.where((x > 4) & (x < 6), 1, 1e9),
        lambda x: np.where((x < 4) | (x > 6), np.inf, 1),
        lambda x: np.where(abs(x - 5) <= 1, 1, 10),
        lambda x: ipfem.table([-1, 4, 6, 11], [10, 1, 10, 10], "step")(x),
    ],
)
def test_a_slow_zone(limit):
    """Each outer part peaks at v² = 4.5."""
    assert_optimum(drive(limit), 4 * np.sqrt(4.5))


def test_a_failure_judges_the_model_as_written_and_names_the_condition():
    problem = drive(lambda x: np.where((x > 4) & (x < 6), 1, 10))
    solution = ipfem.solve(problem, check=False, max_iterations=30)
    assert not solution.success
    assert solution.error_estimate == np.inf
    assert "the condition in slow" in solution.message
    times = np.linspace(0, solution("tf"), 20001)
    x, v = solution("x", times), solution("v", times)
    excess = v[(x > 4) & (x < 6)].max() - 1
    (finding,) = (f for f in solution._evidence.findings if f.relation.startswith("slow"))
    assert excess > 0.02
    assert finding.residual == approx(excess, rel=0.1)


def moving(tf, **ends):
    problem = ipfem.Problem("moving", tf=tf)
    x, u = problem.state("x", **ends), problem.control("u")
    problem.subject_to(x.dot == u)
    return problem, x, u


def test_a_corner_of_a_forbidden_region():
    """The shortest path, at an even speed."""
    problem, x, u = moving(1.0, initial=0, final=2)
    y = problem.state("y", initial=0)
    problem.subject_to(np.where(x >= 1, 1 - y, -1) <= 0)
    problem.minimize(problem.integral(u**2 + y.dot**2))
    assert_optimum(problem, (np.sqrt(2) + 1) ** 2)


def test_a_charging_current_that_drops():
    problem, charge, current = moving(ipfem.Free(), initial=0.1, final=1)
    problem.subject_to(current <= np.where(charge > 0.8, 0.5, 2))
    problem.minimize(problem.tf)
    assert_optimum(problem, 0.7 / 2 + 0.2 / 0.5)


def test_a_red_light_under_a_free_horizon():
    problem, x, u = moving(ipfem.Free(), initial=0, final=3)
    problem.subject_to(x <= np.where(problem.t < 2, 1, np.inf))
    problem.minimize(problem.tf + problem.integral(u**2))
    assert_optimum(problem, 2.5 + 4)


@pytest.mark.parametrize("peak", [0.99, 1.003, 1.2])
def test_a_threshold_does_not_hold_back_a_path_that_meets_both_limits(peak):
    problem, x, u = moving(1.0, initial=0)
    problem.subject_to(u <= np.where(x > 1, 50, 60))
    problem.minimize(problem.integral((u - peak * np.pi * np.cos(np.pi * problem.t)) ** 2))
    assert_optimum(problem, 0.0)


@pytest.mark.parametrize("guess", [None, 1010.0, [900, 1005, 1005, 1005, 960], [900, 995, 960]])
def test_a_reaction_that_is_faster_above_a_temperature(guess):
    """Heat to it, hold it, and let go. Doing nothing is a local optimum."""
    problem = ipfem.Problem("regimes", tf=10.0)
    heat, c = problem.state("heat", initial=900.0, guess=guess), problem.state("c", initial=1.0)
    u = problem.control("u", lower=0, upper=100)
    rate = np.where(heat >= 1000, 0.5, 0.05)
    problem.subject_to(heat.dot == u - 0.1 * (heat - 900), c.dot == -rate * c)
    problem.minimize(c.final + 1e-3 * problem.integral(u))
    rise = -10 * np.log(0.9)
    assert_optimum(problem, least(lambda s: np.exp(-0.45 * s - 0.5) + rise / 10 + s / 100, 0, 8))


def test_a_thermostat():
    problem = ipfem.Problem("thermostat", tf=3.0)
    heat, u = problem.state("heat", initial=0, final=2), problem.control("u", lower=0, upper=5)
    problem.subject_to(heat.dot == u + np.where(heat < 1, 0.5, 0))
    problem.minimize(problem.integral(u**2))
    assert_optimum(problem, least(lambda s: s * (1 / s - 0.5) ** 2 + 1 / (3 - s), 0.1, 2))


def test_gears():
    problem = ipfem.Problem("gears", tf=ipfem.Free())
    v, u = problem.state("v", initial=0, final=3), problem.control("u", lower=0, upper=1)
    problem.subject_to(v.dot == u * np.select([v < 1, v < 2], [4, 2], 1))
    problem.minimize(problem.tf)
    assert_optimum(problem, 1 / 4 + 1 / 2 + 1)


@pytest.mark.parametrize("by_force", [True, False])
def test_coming_to_rest(by_force):
    """On the way down, u is linear with the slope 1/2. At rest it is zero."""
    problem = ipfem.Problem("rest", tf=2.0)
    x, u = problem.state("x", initial=1), problem.control("u")
    if by_force:
        force = problem.algebraic("force", lower=0)
        problem.subject_to(x.dot == u - 1 + force, x >= 0, x * force == 0)
    else:
        problem.subject_to(x.dot == u - np.sign(x))
    problem.minimize(problem.integral(u**2 + x))

    def cost(landing):
        push = np.polynomial.Polynomial([1 - 1 / landing - landing / 4, 0.5])
        return (push**2 + 1 + (push - 1).integ()).integ()(landing)

    assert_optimum(problem, least(cost, 0.1, 1.5))


def test_friction_by_complementarity():
    """The mass speeds up at 2 and brakes at 4."""
    problem = ipfem.Problem("friction", tf=ipfem.Free(guess=2.0))
    x, v = problem.state("x", initial=0, final=1), problem.state("v", initial=0, final=0)
    u = problem.control("u", lower=-3, upper=3)
    plus, minus, speed = (problem.algebraic(name, lower=0) for name in ("plus", "minus", "speed"))
    problem.subject_to(x.dot == v, v.dot == u + plus - minus)
    problem.subject_to(plus + minus <= 1, speed + v >= 0, speed - v >= 0)
    problem.subject_to((1 - plus - minus) * speed == 0)
    problem.subject_to(plus * (speed + v) == 0, minus * (speed - v) == 0)
    problem.minimize(problem.tf)
    assert_optimum(problem, np.sqrt(1.5))


def test_a_tank_spills_only_when_it_is_full():
    problem = ipfem.Problem("overflow", tf=3.0)
    level, spill = problem.state("level", initial=0, upper=1), problem.algebraic("spill", lower=0)
    problem.subject_to(level.dot == 2 - problem.t - spill, spill * (1 - level) == 0)
    problem.minimize(problem.integral(level))
    full = 2 - np.sqrt(2)
    assert_optimum(problem, full**2 - full**3 / 6 + (2 - full) + 5 / 6)


def test_one_of_two_controls_at_a_time():
    """The one whose target is lower is off: b until t = 1, and then a."""
    problem = ipfem.Problem("either", tf=2.0)
    a, b = problem.control("a", lower=0), problem.control("b", lower=0)
    problem.subject_to(problem.state("x", initial=0).dot == a - b, a * b == 0)
    problem.minimize(problem.integral((a - 1.5 + problem.t) ** 2 + (b - 0.5) ** 2))
    assert_optimum(problem, 1 / 4 + 1 / 12)


def test_a_product_whose_sign_is_open_stays_an_equation():
    problem = ipfem.Problem("signs", tf=1.0)
    a, b = problem.control("a", lower=1), problem.control("b")
    problem.subject_to(a * b == 0)
    problem.minimize(problem.integral((a - 2) ** 2 + (b + 1) ** 2))
    assert_optimum(problem, 1.0)


def test_an_event_leaves_data_and_samples_at_their_times():
    """Work costs 1 until t = 2 and 3 from then on, and 1.5 is left at t = 4: effort goes with the
    inverse of its price up to there, and is even for the rest."""
    problem = ipfem.Problem("shifts", tf=10.0)
    work, left = problem.state("work", initial=4.0), problem.state("left", initial=5.5)
    u = problem.control("u")
    problem.subject_to(work.dot == -u, left.dot == -1, work <= np.where(left <= 0, 0, np.inf))
    problem.subject_to(work.at(4.0) == 1.5, work.at(8.0) == -1)
    problem.minimize(problem.integral(np.where(problem.t < 2, 1, 3) * u**2))
    assert_optimum(problem, 2.5**2 / (2 + 2 / 3) + 3 * 1.5 + 3 / 2.5)


def test_a_zone_in_the_second_of_two_phases():
    problem = ipfem.Problem("legs")
    first, second = problem.phase("a", t0=0.0, tf=1.0), problem.phase("b", t0=1.0, tf=ipfem.Free())
    x, y = first.state("x", initial=0), second.state("x", final=3)
    first.subject_to(x.dot == first.control("u", upper=1))
    second.subject_to(y.dot == second.control("u", lower=0), y.dot <= np.where(y > 2, 0.5, 2))
    problem.subject_to(y.initial == x.final)
    problem.minimize(second.tf)
    assert_optimum(problem, 1 + 0.5 + 2)


def test_a_deadline_that_cannot_be_met_is_no_success():
    solution = ipfem.solve(countdown(1.0, most=2.0), check=False)
    assert not solution.success
    assert "np.where(left <= 0, work, 0) <= 0" in solution.message
