"""Problems whose sizes change by many decades in time, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp

import ipfem


def right(problem, optimum, **options):
    assert ipfem.solve(problem, **options).objective == approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("guess", [None, 0.3])
def test_an_epidemic_is_kept_under_its_cap(guess):
    """The optimum is by Radau collocation, and the cap is checked by SciPy's integrator."""
    problem = ipfem.Problem("distancing", tf=120.0)
    s, e = problem.state("s", initial=1 - 1e-6), problem.state("e", initial=1e-6)
    i = problem.state("i", initial=0, upper=0.02)
    u = problem.control("u", lower=0, upper=0.8, guess=guess)
    new = (1 - u) * 2.4 / 3.3 * s * i
    problem.subject_to(s.dot == -new, e.dot == new - e / 5.1, i.dot == e / 5.1 - i / 3.3)
    problem.minimize(problem.integral(u**2))
    solution = ipfem.solve(problem)
    assert solution.objective == approx(4.1885, rel=1e-4)
    assert solution.simulate().states["i"].max() == approx(0.02, rel=1e-3)


def limited(limit):
    problem = ipfem.Problem("no limit at first", tf=2.0)
    x, u = problem.state("x", initial=0.0), problem.control("u")
    problem.subject_to(x.dot == u, limit(problem.t, x, u))
    problem.minimize(problem.integral((u - 1) ** 2))
    return problem


@pytest.mark.parametrize("big", [1e3, 1e7, 1e9, 1e20, np.inf])
def test_a_big_limit_hides_no_small_one(big):
    right(limited(lambda t, x, u: u <= np.where(t < 1, big, 0.5)), 0.25)
    right(limited(lambda t, x, u: -u >= np.select([t < 1], [-big], -0.5)), 0.25)
    right(limited(lambda t, x, u: x <= ipfem.table([0, 1], [big, 0.5], "step")(t)), 1.125)


def test_an_infinite_limit_on_a_fixed_mesh_and_as_a_keyword():
    problem = ipfem.Problem("keyword", tf=2.0)
    u = problem.control("u", upper=np.where(problem.t < 1, np.inf, 0.5))
    problem.subject_to(problem.state("x", initial=0.0).dot == u)
    problem.minimize(problem.integral((u - 1) ** 2))
    right(problem, 0.25, N=10)
    assert ipfem.solve(problem, N=101).objective == approx(0.25, abs=5e-3)
    right(limited(lambda t, x, u: u <= np.where(t < 5, np.inf, 0.5)), 0.0)


def test_infinity_is_only_a_limit():
    with pytest.raises(ipfem.ModelError, match=r"relation 2 .* infinite number"):
        ipfem.solve(limited(lambda t, x, u: u == np.where(t < 1, np.inf, 0.5)))
    with pytest.raises(ipfem.ModelError, match="infinite"):
        ipfem.table([0, 1], [np.inf, 1], "linear")


@pytest.mark.parametrize("none", [1e6, np.inf])
def test_a_speed_limit_for_a_while(none):
    """v rises to 25 and falls to 10 (287.5), cruises (200), and rises again (600)."""
    problem = ipfem.Problem("zone", tf=60.0)
    x, v = problem.state("x", initial=0.0), problem.state("v", initial=0.0)
    limit = ipfem.table([0, 20, 40], [none, 10, none], "step")(problem.t)
    problem.subject_to(x.dot == v, v.dot == problem.control("u", lower=-2, upper=2), v <= limit)
    problem.maximize(x.final)
    right(problem, 1087.5)


@pytest.mark.parametrize(
    "factor", [lambda x, t: np.exp(6 * x), lambda x, t: np.exp(-9 * t), lambda x, t: 1 + 1e4 * x**4]
)
def test_a_factor_on_both_sides_changes_nothing(factor):
    problem = ipfem.Problem("factor", tf=3.0)
    x, v = problem.state("x", initial=0, final=1), problem.state("v", initial=0, final=0)
    u, w = problem.control("u", lower=-1, upper=1), factor(x, problem.t)
    problem.subject_to(w * x.dot == w * v, w * v.dot == w * u)
    problem.minimize(problem.integral(abs(u)))
    right(problem, 3 - np.sqrt(5))


@pytest.mark.parametrize("decades", [3, 7, 11])
def test_a_floor_far_below_the_start(decades):
    problem, k = ipfem.Problem("floor", tf=2.0), decades * np.log(10)
    x, u = problem.state("x", initial=np.exp(k), lower=1.0), problem.control("u", lower=0.0)
    problem.subject_to(x.dot == -u * x)
    problem.minimize(problem.integral(u**2 - 2 * k * u))
    right(problem, -1.5 * k**2)


@pytest.mark.parametrize("decades", [3, 6, 9])
def test_a_seed_grows_to_its_cap(decades):
    problem, k = ipfem.Problem("seed", tf=2.0), decades * np.log(10)
    x, u = problem.state("x", initial=np.exp(-k), upper=1.0), problem.control("u", lower=0.0)
    problem.subject_to(x.dot == (0.75 * k - u) * x)
    problem.minimize(problem.integral(u**2))
    right(problem, k**2 / 8)


@pytest.mark.parametrize("seed", range(9))
def test_gains_that_vary_in_time(seed):
    rng = np.random.default_rng(seed)
    k, horizon = rng.uniform(3, 20) * rng.choice([-1, 1]), 10 ** rng.uniform(-1, 2)
    problem = ipfem.Problem("gain", tf=horizon)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    gain = np.exp(k * problem.t / horizon)
    rate, cost = [
        (gain * u, x**2 + (gain * u) ** 2),
        (k * x + gain * u, (x / gain) ** 2 + u**2),
        (u / gain, x**2 + (u / gain) ** 2),
    ][seed % 3]
    problem.subject_to(x.dot == rate / horizon)
    problem.minimize(problem.integral(cost) / horizon)
    right(problem, np.tanh(1))


def test_a_rate_that_is_huge_for_a_while():
    problem = ipfem.Problem("short circuit", tf=2.0)
    x, u = problem.state("x", initial=0.0, final=1.0), problem.control("u")
    problem.subject_to(x.dot == u - np.where(problem.t < 1, 1e9, 1) * x)
    problem.minimize(problem.integral(u**2))
    right(problem, 2 / -np.expm1(-2))


@pytest.mark.parametrize("seed", range(8))
def test_a_cake_over_a_long_discounted_horizon(seed):
    rng, aversion = np.random.default_rng(seed), [2.0, 0.5, 1.0, 3.0][seed % 4]
    discount, rate = rng.uniform(0.03, 0.15), rng.uniform(0.01, 0.06)
    cake, horizon = 10 ** rng.uniform(-1, 4), rng.uniform(8, 25) / discount

    def utility(t, c):
        return np.exp(-discount * t) * (np.log(c) if aversion == 1 else c ** (1 - aversion))

    problem = ipfem.Problem("cake", tf=horizon)
    w, c = problem.state("w", initial=cake, lower=0), problem.control("c", lower=0)
    problem.subject_to(w.dot == rate * w - c)
    (problem.minimize if aversion > 1 else problem.maximize)(
        problem.integral(utility(problem.t, c))
    )
    growth = (rate - discount) / aversion
    first = cake * (growth - rate) / np.expm1((growth - rate) * horizon)
    right(problem, quad(lambda t: utility(t, first * np.exp(growth * t)), 0, horizon)[0])


@pytest.mark.parametrize("horizon", [30.0, 60.0, 120.0])
def test_a_firm_whose_capital_withers(horizon):
    """Its value is q(t) k, with a Riccati equation for q."""
    problem = ipfem.Problem("firm", tf=horizon)
    k, i = problem.state("k", initial=1.0, lower=0.0), problem.control("i")
    problem.subject_to(k.dot == i - 0.1 * k)
    profit = 0.2 * k - i - k * (i / k - 0.1) ** 2
    problem.maximize(problem.integral(np.exp(-0.15 * problem.t) * profit))
    riccati = solve_ivp(
        lambda t, q: 0.15 * q - 0.1 - (q - 1) ** 2 / 4, (horizon, 0), [0.0], rtol=1e-11, atol=1e-12
    )
    right(problem, riccati.y[0, -1])
