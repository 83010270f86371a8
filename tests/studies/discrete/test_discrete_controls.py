"""Discrete controls, against closed forms and shooting."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import ipfem
from ipfem.cli import cases
from ipfem.studies.sweeps.identity import Identity

HEATER = 3 - np.log(2) + 2 * np.exp(-4)


def heater(**keywords):
    problem = ipfem.Problem("heater", tf=4.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", **keywords)
    problem.subject_to(x.dot == u - x)
    problem.maximize(problem.integral(2 * x - problem.parameter("price", 1.0) * u))
    return problem


def cart(tf, values):
    problem = ipfem.Problem(tf=tf)
    x, v = problem.state("x", initial=0, final=1), problem.state("v", initial=0, final=0)
    problem.subject_to(x.dot == v)
    return problem, v, problem.control("u", values=values)


def band(dwell):
    problem = ipfem.Problem(tf=1.0)
    x = problem.state("x", initial=0.0, lower=-0.1, upper=0.1)
    problem.subject_to(x.dot == problem.control("u", values=[-1, 1], dwell=dwell))
    problem.minimize(problem.integral(x**2))
    return problem


def taken(solution, name):
    return set(solution(name, np.linspace(*solution.mesh[[0, -1]], 501)).ravel())


@pytest.fixture(scope="module")
def heated():
    return ipfem.solve(heater(values=[0, 1], dwell=0.2))


def test_one_switch(heated):
    assert [heated.objective, heated.relaxed_objective] == approx([HEATER] * 2, abs=1e-6)
    assert heated.switches == approx([4 - np.log(2)], abs=1e-4)
    assert taken(heated, "u") == {0, 1}
    assert list(heated.to_pandas()) == ["x", "u"]
    assert heated.simulate().deviation < 1e-4
    assert heated.costate("x", 1.0) == approx(2 - 2 * np.exp(-3), rel=1e-4)


def test_the_bound_is_shown_saved_and_pickled(heated, tmp_path):
    heated.save(tmp_path / "heater.npz")
    for other in (ipfem.load(tmp_path / "heater.npz"), pickle.loads(pickle.dumps(heated))):
        assert other.relaxed_objective == heated.relaxed_objective
        assert "relaxed bound" in str(other) and "gap" in str(other)
    assert ipfem.solve(heater(lower=0, upper=1)).relaxed_objective is None


def test_sensitivity_moves_the_switch(heated):
    assert heated.sensitivity("price").objective == approx(np.log(2) - 4, rel=1e-4)


@pytest.mark.parametrize("keywords", [{"starts": 3}, {"N": 20}, {"tol": 1e-8}])
def test_options(keywords):
    solution = ipfem.solve(heater(values=[0, 1]), **keywords)
    assert solution.objective == approx(HEATER, abs=1e-5)
    assert all(taken(each, "u") == {0, 1} for each in (solution, *solution.alternatives))


def test_a_guess_and_a_sweep(heated):
    problem = heater(values=[0, 1])
    assert ipfem.solve(problem, guess=heated).objective == approx(HEATER, abs=1e-6)
    cheap, dear = ipfem.sweep(problem, {"price": [1.0, 3.0]}, workers=1)
    assert [cheap.objective, dear.objective] == approx([HEATER, 0.0], abs=1e-6)
    assert taken(dear, "u") == {0}


def test_sweeps_tell_the_models_apart():
    some = [{"lower": 0, "upper": 1}, {"values": [0, 1]}, {"values": [0, 0.5, 1]}]
    some.append({"values": [0, 1], "dwell": 0.1})
    assert len({Identity(heater(**one), [], {}).digests["problem"] for one in some}) == 4


def test_fishing_agrees_with_an_integration():
    case = cases.load("fishing")
    solution = ipfem.solve(case.problem)
    assert solution.objective == approx(case.reference, abs=2e-6)
    assert solution.relaxed_objective == approx(1.34408, abs=1e-5)
    assert np.diff(solution.switches).min() >= 0.5 - 1e-6

    def rates(t, z, u):
        x, y, _ = z
        return [x * (1 - y - 0.4 * u), y * (x - 1 - 0.2 * u), (x - 1) ** 2 + (y - 1) ** 2]

    z, ends = [0.5, 0.7, 0.0], [0.0, *solution.switches, 12.0]
    for k in range(len(ends) - 1):
        z = solve_ivp(rates, ends[k : k + 2], z, args=(k % 2,), rtol=1e-10, atol=1e-12).y[:, -1]
    assert solution.objective == approx(z[2], abs=2e-6)


def test_a_singular_relaxation_without_dwell_gets_few_switches():
    problem = ipfem.Problem(tf=2.0)
    x, u = problem.state("x", initial=1.0), problem.control("u", values=[-1, 1])
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(x**2))
    solution = ipfem.solve(problem)
    assert solution.relaxed_objective == approx(1 / 3, abs=1e-5)
    assert 0 < solution.objective - 1 / 3 < 1e-3
    assert taken(solution, "u") == {-1, 1} and len(solution.switches) <= 40


def test_free_time_with_a_nonlinear_control():
    problem, v, u = cart(ipfem.Free(), [-1, 2])
    problem.subject_to(v.dot == u**3)
    problem.minimize(problem.tf)
    assert ipfem.solve(problem).objective == approx(1.5, abs=1e-6)


def test_three_values_under_a_kink():
    problem, v, u = cart(3.0, [-1, 0, 1])
    problem.subject_to(v.dot == u)
    problem.minimize(problem.integral(abs(u)))
    assert ipfem.solve(problem).objective == approx(3 - np.sqrt(5), abs=1e-6)


@pytest.mark.parametrize("tf", [0.7, 1.0, 3.0])
def test_the_bound_mixes_a_kink_and_not_its_argument(tf):
    """The timed objective is constant too, so its slopes are rounding and give it no size."""
    problem = ipfem.Problem(tf=tf)
    x, u = problem.state("x", initial=0, final=0), problem.control("u", values=[-1, 1])
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(abs(u)))
    assert ipfem.solve(problem).relaxed_objective == approx(tf, abs=1e-6)


def test_a_vector_whose_entries_exclude_each_other():
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", values=[0, 1], shape=2, dwell=0.1)
    problem.subject_to(x.dot == u[0] * (1 - problem.t) + 2 * u[1] * problem.t, u[0] + u[1] <= 1)
    problem.maximize(x.final)
    solution = ipfem.solve(problem)
    assert solution.objective == approx(7 / 6, abs=1e-6)
    assert solution("u", [0.3, 0.4]).tolist() == [[1, 0], [0, 1]]


def test_a_switch_that_limits_a_continuous_control():
    problem = ipfem.Problem(tf=1.0)
    x, on = problem.state("x", initial=0.0), problem.control("on", values=[0, 1])
    flow = problem.control("flow", lower=0.0)
    problem.subject_to(x.dot == flow * problem.t, flow <= 2 * on)
    problem.maximize(x.final - problem.integral(on))
    solution = ipfem.solve(problem)
    assert solution.objective == approx(0.25, abs=1e-6)
    assert solution("flow", [0.4, 0.6]) == approx([0, 2], abs=1e-4)


def test_phases():
    problem = ipfem.Problem()
    first = problem.phase("first", tf=2.0)
    second = problem.phase("second", t0=2.0, tf=4.0)
    x, y = first.state("x", initial=0.0), second.state("x")
    u, w = first.control("u", lower=0, upper=1), second.control("u", values=[0, 1])
    problem.subject_to(x.dot == u - x, y.dot == w - y, y.initial == x.final)
    problem.maximize(first.integral(2 * x - u) + second.integral(2 * y - w))
    assert ipfem.solve(problem).objective == approx(HEATER, abs=1e-6)


def test_a_switch_passes_the_times_of_samples():
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=0.0, final=0.5), problem.control("u", values=[0, 1], dwell=2)
    problem.subject_to(x.dot == u)
    times = np.linspace(0.07, 0.97, 16)
    problem.minimize(problem.sum((x - 0.5 * problem.t) ** 2, at=times))
    paths = np.minimum(times, 0.5), np.maximum(times - 0.5, 0)
    costs = [((path - 0.5 * times) ** 2).sum() for path in paths]
    objective = ipfem.solve(problem).objective
    assert min(abs(objective - cost) for cost in costs) < 1e-6


def test_switches_that_belong_on_breakpoints():
    problem = ipfem.Problem(tf=3.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", values=[0, 1], dwell=0.2)
    tariff = np.where(problem.t < 1, 3.0, np.where(problem.t < 2.2, 1.0, 4.0))
    problem.subject_to(x.dot == u)
    problem.maximize(2 * x.final - problem.integral(tariff * u))
    solution = ipfem.solve(problem)
    assert solution.objective == approx(1.2, abs=1e-6)
    assert solution.switches == approx([1.0, 2.2], abs=1e-9)


def test_beside_a_jump_that_the_state_decides():
    problem = ipfem.Problem(tf=4.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", values=[0, 1])
    problem.subject_to(x.dot == u * np.where(x > 0.3, 1.0, 2.0) - x)
    problem.maximize(problem.integral(2 * x - u))
    jump, switch = -np.log(0.85), 4 - np.log(2)
    final = (1 - 0.7 * np.exp(jump - switch)) / 2
    assert ipfem.solve(problem).objective == approx(2 * (jump - final) + switch, abs=3e-6)


def test_beside_a_held_control():
    problem = ipfem.Problem(tf=4.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", values=[0, 1])
    held = problem.control("held", hold=1.0)
    problem.subject_to(x.dot == u - x)
    problem.maximize(problem.integral(2 * x - u - (held - problem.t) ** 2))
    solution = ipfem.solve(problem)
    assert solution.objective == approx(HEATER - 1 / 3, abs=2e-6)
    assert solution("held", [0.1, 3.1, 3.9]) == approx([0.5, 3.5, 3.5], abs=1e-4)


def test_under_a_maximum_over_time():
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", values=[-1, 1], dwell=0.5)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.max(abs(x)))
    assert ipfem.solve(problem).objective == approx(0.25, abs=1e-5)


def test_dwell_under_a_limit():
    solution = ipfem.solve(band(0.15))
    assert np.diff(solution.switches).min() == approx(0.15, abs=1e-6)
    assert solution.objective < 0.075**2 / 3 * 1.05  # the zigzag about zero, but for its ends


def test_rounding_that_finds_nothing_says_so():
    with pytest.raises(ipfem.SolveError, match="no feasible sequence of the values of u"):
        ipfem.solve(band(0.5))


def test_an_infeasible_relaxation_says_so():
    problem, v, u = cart(1.0, [-1, 1])
    problem.subject_to(v.dot == u)
    solution = ipfem.solve(problem, check=False)
    assert solution.status == "infeasible" and "relaxation" in solution.message


@pytest.mark.parametrize(
    "keywords",
    [
        *({"values": v} for v in ([], [1, 1], 3, [0, np.nan], [0, np.inf], [[0, 1]], "ab")),
        *({"values": [0, 1], "dwell": d} for d in (-1, np.nan, "long", [1])),
        {"dwell": 0.1},
        {"values": [0, 1], "hold": 0.1},
        {"values": [0, 1], "lower": 0.2, "upper": 0.8},
        {"values": [0, 1], "shape": 7},
    ],
)
def test_bad_input(keywords):
    with pytest.raises(ipfem.ModelError, match="valve"):
        problem = ipfem.Problem(tf=1.0)
        problem.minimize(problem.integral(np.sum(problem.control("valve", **keywords))))
        ipfem.solve(problem)


def test_refusals():
    endless = ipfem.Problem(tf=np.inf)
    endless.minimize(endless.integral(endless.control("u", values=[0, 1])))
    with pytest.raises(ipfem.ModelError, match="control u needs a finite horizon"):
        ipfem.solve(endless)
    with pytest.raises(ValueError, match="values="):
        ipfem.solve(heater(values=[0, 1]), preset="classic", N=10)
    with pytest.raises(ValueError, match="discrete control u"):
        ipfem.Controller(heater(values=[0, 1]), 0.1)


def test_a_product_points_to_values():
    problem = ipfem.Problem(tf=4.0)
    x, u = problem.state("x", initial=0.0), problem.control("u")
    problem.subject_to(x.dot == u - x, u * (1 - u) == 0)
    problem.maximize(problem.integral(2 * x - u))
    solution = ipfem.solve(problem, check=False, max_iterations=50)
    assert 'control("u", values=[0, 1])' in solution.message


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_in_the_objective_excuses_no_worse_sequence(seed):
    """A pump runs in the cheapest three and a half hours."""
    prices = np.random.default_rng(seed).uniform(1, 3, 7)
    problem = ipfem.Problem(tf=7.0)
    u = problem.control("u", values=[0, 1])
    problem.subject_to(problem.state("x", initial=0.0, final=3.5).dot == u)
    problem.minimize(
        1e3 + problem.integral(ipfem.table(np.arange(7), prices, "step")(problem.t) * u)
    )
    assert ipfem.solve(problem).objective - 1e3 == approx(
        np.sort(prices)[:4] @ [1, 1, 1, 0.5], abs=2e-3
    )


def test_a_short_stretch_of_the_relaxation_survives_beside_a_mixture():
    """The tank takes a part of the third hour, in any pattern, and none of the dear last sliver."""
    problem = ipfem.Problem(tf=7.05)
    x, u = problem.state("x", initial=0.0, final=5.5), problem.control("u", values=[0, 1])
    price = ipfem.table(np.arange(8), [1.0, 3.0, 2.0, 1.2, 1.1, 1.3, 1.4, 2.1], "step")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(price(problem.t) * u))
    assert ipfem.solve(problem).objective == approx(7.0, rel=2e-6)
