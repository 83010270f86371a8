"""Infinite horizons against closed forms, and problems that have no answer."""

import pickle

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.cli import cases


def scalar(rate, cost, **keywords):
    problem = ipfem.Problem(tf=np.inf)
    x, u = problem.state("x", **keywords), problem.control("u")
    problem.subject_to(x.dot == rate(x, u, problem.t))
    problem.minimize(problem.integral(cost(x, u, problem.t)))
    return problem


def regulator():
    problem = ipfem.Problem(tf=np.inf)
    x = problem.state("x", initial=problem.parameter("start", 1.0))
    u = problem.control("u")
    problem.subject_to(x.dot == x + u)
    problem.minimize(cost := problem.integral(x**2 + u**2))
    return problem, x, cost


def check(solution, exact):
    assert abs(solution.objective - exact) <= 2 * solution.error_estimate
    assert solution.error_estimate <= 1e-6 * max(1, abs(exact))


@pytest.mark.parametrize("final", [None, 0.0])
def test_a_fortune_is_consumed_at_the_discount_rate(final):
    solution = ipfem.solve(
        scalar(
            lambda x, u, t: 0.03 * x - u,
            lambda x, u, t: -np.exp(-0.05 * t) * np.log(u),
            initial=100.0,
            lower=0.0,
            final=final,
        )
    )
    check(solution, 8 - 20 * np.log(5))
    t = np.array([0, 50, 200, 500, 2000, np.inf])
    assert solution("x", t) == approx(100 * np.exp(-0.02 * t), abs=5e-3)
    assert solution("u", 500.0) == approx(5 * np.exp(-10), rel=0.2)


def test_ramsey_growth_follows_its_closed_form():
    """If the elasticity of utility equals capital's share, consumption is a multiple of capital."""
    a, delta, rho = 0.3, 0.05, 0.04
    solution = ipfem.solve(
        scalar(
            lambda x, u, t: x**a - delta * x - u,
            lambda x, u, t: -np.exp(-rho * t) * u ** (1 - a) / (1 - a),
            initial=1.0,
            lower=0.0,
        )
    )
    share = (rho + delta) / a - delta
    check(solution, -(share**-a) * (1 / (1 - a) + 1 / rho))
    steady = (a / (rho + delta)) ** (1 / (1 - a))
    assert solution("x", [1e3, np.inf]) == approx(steady, rel=1e-4)
    assert solution("u", 1e3) == approx(share * steady, rel=1e-4)


def test_a_nonlinear_regulator_that_settles_like_a_power():
    solution = ipfem.solve(scalar(lambda x, u, t: u, lambda x, u, t: x**4 + u**2, initial=1.0))
    check(solution, 2 / 3)
    assert abs(solution("x", np.inf)) <= solution.error("x") < 0.1


def test_a_final_value_is_the_limit():
    check(ipfem.solve(scalar(lambda x, u, t: x + u, lambda x, u, t: u**2, initial=1, final=0)), 2)


def test_a_late_event_is_not_missed():
    problem = scalar(
        lambda x, u, t: u, lambda x, u, t: x**2 + u**2 + np.exp(-((t - 100) ** 2)), initial=1.0
    )
    check(ipfem.solve(problem), 1 + np.sqrt(np.pi))


def test_a_last_phase_with_vectors_and_a_free_start():
    problem = ipfem.Problem()
    wait = problem.phase("wait", tf=ipfem.Free(guess=1.0))
    steer = problem.phase("steer", t0=wait.tf, tf=np.inf)
    y = wait.state("x", shape=2, initial=[3.0, 4.0])
    x, u = steer.state("x", shape=2), steer.control("u", shape=2)
    problem.subject_to(y.dot == -y, x.dot == u, x.initial == y.final)
    problem.minimize(2 * wait.tf + steer.integral(x @ x + u @ u))
    solution = ipfem.solve(problem)
    check(solution, np.log(25) + 1)
    t = np.array([0.5, 3.0, 1e4])
    assert solution("x", t) == approx(np.outer(np.exp(-t), [3, 4]), abs=2e-3)
    assert solution("tf") == solution("steer.tf") == np.inf


@pytest.mark.parametrize(
    ("rate", "cost", "keywords", "status", "words"),
    [
        (0, lambda x, u, t: x**2 + u**2 + 1, {}, "unbounded", "does not converge"),
        (0, lambda x, u, t: x**2 + u**2 + 1e-8, {}, "unbounded", "does not converge"),
        (0, lambda x, u, t: u**2, {"final": 2}, "tolerance_not_reached", "no optimum"),
        (
            0,
            lambda x, u, t: np.exp(-t) * (x**2 + u**2),
            {"final": 3},
            "tolerance_not_reached",
            "x.final",
        ),
        (1, lambda x, u, t: np.exp(-t) * (x + u**2), {"upper": 300}, "infeasible", "x.upper"),
    ],
)
def test_no_answer_is_not_solved(rate, cost, keywords, status, words):
    problem = scalar(lambda x, u, t: rate or u, cost, initial=1.0, **keywords)
    solution = ipfem.solve(problem, check=False)
    assert solution.status == status
    assert words in solution.message


def test_results_work_as_on_a_finite_horizon(tmp_path):
    problem, x, cost = regulator()
    solution, gain = ipfem.solve(pickle.loads(pickle.dumps(problem))), 1 + np.sqrt(2)
    check(solution, gain)
    assert solution.parameters == {"start": 1.0}
    assert solution.costate("x", [0.0, 1e3]) == approx([2 * gain, 0], abs=1e-3)
    assert solution.sensitivity("start").objective == approx(2 * gain, rel=1e-5)
    assert solution.simulate().deviation < 1e-2
    assert "inf" in solution.report()
    solution.save(tmp_path / "saved.npz")
    solution.to_csv(tmp_path / "table.csv", [0.0, 1e3])
    loaded = ipfem.load(tmp_path / "saved.npz")
    assert loaded("x", 50.0) == solution("x", 50.0) == approx(0, abs=1e-5)
    assert loaded(cost) == approx(gain, rel=1e-5)
    assert loaded(x.final) == approx(0, abs=1e-5)
    check(ipfem.solve(problem, parameters={"start": 2.0}, guess=loaded), 4 * gain)
    pytest.importorskip("matplotlib")
    assert solution.plot(tmp_path / "plot.png").axes[0].get_xlim()[1] < 20


def test_the_gain_of_a_slow_regulator_at_rest():
    problem = scalar(lambda x, u, t: u, lambda x, u, t: 1e-4 * x**2 + u**2, initial=0.0)
    solution = ipfem.solve(problem)
    assert solution.feedback([0.0]).item() == approx(-1e-2, rel=1e-3)
    with pytest.raises(ValueError, match="known up to"):
        solution.feedback([1e4])


def test_a_limit_on_the_peak_and_a_control_held_for_ever():
    problem = ipfem.Problem(tf=np.inf)
    x, u = problem.state("x", initial=1.0), problem.control("u", hold=[1.0])
    problem.subject_to(x.dot == u, problem.max(abs(u)) <= 2)
    problem.minimize(problem.integral(np.exp(-problem.t) * (u - 3) ** 2))
    solution = ipfem.solve(problem)
    check(solution, 1.0)
    assert solution("x", 100.0) == approx(201, rel=1e-3)
    with pytest.raises(ipfem.ModelError, match="finite horizon"):
        problem.mean(x)
    with pytest.raises(ipfem.ModelError, match="hold"):
        problem.control("v", hold=0.1)


def test_the_shipped_case():
    case = cases.load("perpetuity")
    assert case.reference == approx(20 * np.log(5) - 8, abs=1e-12)
    check(ipfem.solve(case.problem), case.reference)


def test_a_sweep():
    found = ipfem.sweep(regulator()[0], {"start": [1.0, 2.0]}, workers=1)
    assert [s.objective for s in found] == approx((1 + np.sqrt(2)) * np.array([1, 4]))


def test_refusals():
    problem, x, _ = regulator()
    for call in (
        lambda: ipfem.solve(problem, N=10),
        lambda: ipfem.solve(problem, starts=2),
        lambda: ipfem.Controller(problem, 0.1),
    ):
        with pytest.raises((ValueError, ipfem.ModelError), match=r"tf=np\.inf"):
            call()
    problem.subject_to(x <= problem.tf - problem.t)
    with pytest.raises(ipfem.ModelError, match="uses tf, which is infinite"):
        ipfem.solve(problem)
    phased = ipfem.Problem()
    first = phased.phase("first", tf=np.inf)
    with pytest.raises(ipfem.ModelError, match="only the last phase"):
        phased.phase("second", t0=first.tf, tf=5.0)
    with pytest.raises(ipfem.ModelError, match="only one phase"):
        phased.phase("second", tf=np.inf)


def test_delayed_values_and_extremes_follow_the_trends():
    problem = ipfem.Problem(tf=np.inf)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    problem.subject_to(x.dot == u.delayed(1.0, history=0.0))
    problem.minimize(problem.integral(x**2 + u**2))
    solution = ipfem.solve(problem)  # x = exp(1 - t) after t = 1
    times = solution.mesh[-1] + np.array([0.5, 3.0, 100.0, np.inf])
    assert solution(x.delayed(1.0), times) == pytest.approx(np.exp(2 - times), abs=1e-5)
    assert solution(problem.min(x)) == pytest.approx(0, abs=1e-6)
    assert solution(problem.max(x)) == pytest.approx(1, abs=1e-5)
    hump = problem.t * np.exp(-problem.t / 50)
    assert solution(problem.max(hump)) == pytest.approx(50 / np.e, rel=1e-4)
    assert ". The horizon is infinite" in solution.message
    with pytest.raises(ValueError, match=r"with a delay.* with ipfem\.solve\.$"):
        solution.feedback(1.0)


@pytest.mark.parametrize("unit", [1e-6, 60.0, 3e7])
@pytest.mark.parametrize("lag", [0.0, 0.3, 40.0])
def test_the_first_horizon_follows_the_dynamics_and_the_delays(unit, lag):
    """Nothing can be done until the lag has passed. From then on it is Riccati's regulator."""

    def rate(x, u, t):
        return ((u.delayed(unit * lag, history=0.0) if lag else u) - x) / unit

    problem = scalar(rate, lambda x, u, t: (x**2 + u**2) / unit, initial=1.0)
    left = np.exp(-2 * lag)
    assert ipfem.solve(problem).objective == approx((1 - left) / 2 + left * (2**0.5 - 1), abs=1e-6)
