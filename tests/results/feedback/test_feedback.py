"""Feedback gains, against Riccati's equation and against solving again."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import ipfem
from ipfem.cli import cases


def regulator(start, tf=2.0, limit=None, sign=1):
    problem = ipfem.Problem(tf=tf)
    x, u = problem.state("x", initial=start), problem.control("u", lower=limit)
    problem.subject_to(x.dot == u)
    (problem.minimize if sign > 0 else problem.maximize)(sign * problem.integral(x**2 + u**2))
    return problem


@pytest.mark.parametrize(("start", "sign"), [(1.0, 1), (0.0, 1), (1e4, -1)])
def test_a_regulator_has_the_riccati_gain(start, sign):
    times, solution = np.array([1.0, 0.0, 2.0, 0.3]), ipfem.solve(regulator(start, sign=sign))
    assert solution.feedback(times) == pytest.approx(-np.tanh(2 - times)[:, None, None], abs=1e-7)
    assert solution.feedback(0.5).shape == (1, 1)


def test_vectors_on_a_long_horizon():
    a, b = np.random.default_rng(0).normal(size=(2, 3, 3))
    problem, b = ipfem.Problem(tf=40.0), b[:, :2]
    x, u = problem.state("x", shape=3, initial=1.0), problem.control("u", shape=2)
    problem.subject_to(x.dot == a @ x + b @ u)
    problem.minimize(problem.integral(x @ x + u @ u))
    truth = -b.T @ solve_continuous_are(a, b, np.eye(3), np.eye(2))
    assert ipfem.solve(problem).feedback([0.0, 5.0]) == pytest.approx(np.array([truth] * 2), 1e-5)


def test_zero_on_a_limit():
    gains = ipfem.solve(regulator(1.0, limit=-0.5)).feedback([0.1, 1.5]).ravel()
    assert gains == pytest.approx([0.0, -np.tanh(0.5)], abs=1e-7)
    assert not ipfem.solve(cases.load("double_integrator_min_time").problem).feedback(0.2).any()


def test_end_conditions():
    problem = ipfem.Problem(tf=1.0)
    x, v = problem.state("x", initial=0, final=1), problem.state("v", initial=0, final=0)
    u = problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.integral(u**2))
    solution, left = ipfem.solve(problem), np.array([1.0, 0.5, 0.01])
    truth = np.column_stack([-6 / left**2, -4 / left])
    assert solution.feedback(1 - left)[:, 0] == pytest.approx(truth, 1e-6)
    with pytest.raises(ValueError, match="gain is infinite"):
        solution.feedback(1.0)


def pendulum(kind, t0, start):
    problem = ipfem.Problem()
    split = kind == "phases"
    ends = [t0, ipfem.Free(1.0), ipfem.Free(2.0)] if split else [t0, 2.0]
    ends[-1] = ipfem.Free(2.0) if kind == "free time" else ends[-1]
    total, before = 0, None
    for k, name in enumerate("ab"[: len(ends) - 1]):
        phase = problem.phase(name, t0=before[0].tf if before else t0, tf=ends[k + 1])
        x = phase.state("x", shape=2, initial=None if before else start)
        u = phase.control("u", lower=-0.3 if kind == "limit" else None)
        force = phase.algebraic("force")
        phase.subject_to(x.dot == [x[1], force], force == u * (1 + x[0] ** 2 / 4) - np.sin(x[0]))
        total += phase.integral(u**2 + u**4 / 9 + x[0] ** 2 + phase.t / 2)
        if before:
            problem.subject_to(before[1].final[0] == 0.5, x.initial[0] == 0.5)
            problem.subject_to(x.initial[1] == np.tanh(before[1].final[1]))
        before = phase, x
    if kind == "limit":
        total += 3 * (x.final[1] + 1.5) ** 2
    else:
        problem.subject_to(x.final[0] + x.final[1] ** 2 / 5 == 0)
    problem.minimize(total + x.final[1] ** 2)
    return problem


@pytest.mark.parametrize("kind", ["fixed", "limit", "free time", "phases"])
def test_a_nonlinear_problem_against_solving_again(kind):
    solution, time, step = ipfem.solve(pendulum(kind, 0.0, [1.0, 0.0]), tol=1e-9), 0.3, 3e-3

    def control(change):
        problem = pendulum(kind, time, solution("a.x", time) + change)
        return ipfem.solve(problem, tol=1e-10, guess=solution)("a.u", time)

    truth = [(control(change) - control(-change)) / (2 * step) for change in step * np.eye(2)]
    assert min(map(abs, truth)) > 0.01
    assert solution.feedback(time)[0] == pytest.approx(truth, 3e-3)


@pytest.mark.parametrize(
    ("name", "time", "words"),
    [
        ("singular_regulator", 3.0, "singular arc"),
        ("bryson_denham", 0.1, "limit on the states"),
        ("bryson_denham", 7.0, "outside the span"),
    ],
)
def test_refusals(name, time, words):
    with pytest.raises(ValueError, match=words):
        ipfem.solve(cases.load(name).problem).feedback(time)


def test_a_copy_has_no_model():
    with pytest.raises(ValueError, match="needs the model"):
        pickle.loads(pickle.dumps(ipfem.solve(regulator(1.0)))).feedback(0.0)


def test_a_stiff_model_that_varies_with_time():
    def rates(t):
        return np.array([[-1.0, 1 + t], [0.0, -1e4]]), np.array([0.0, 1e4 * (1 + np.sin(t) / 2)])

    def riccati(t, p):
        (a, b), p = rates(t), p.reshape(2, 2)
        return (np.outer(p @ b, p @ b) - a.T @ p - p @ a - np.diag([1.0, 0.0])).ravel()

    problem = ipfem.Problem(tf=2.0)
    x, u, t = problem.state("x", shape=2, initial=0.0), problem.control("u"), problem.t
    problem.subject_to(x.dot == [(1 + t) * x[1] - x[0], 1e4 * (u * (1 + np.sin(t) / 2) - x[1])])
    problem.minimize(problem.integral(x[0] ** 2 + u**2))
    p = solve_ivp(riccati, (2.0, 0.5), np.zeros(4), "LSODA", rtol=1e-10, atol=1e-16).y[:, -1]
    truth = -rates(0.5)[1] @ p.reshape(2, 2)
    assert ipfem.solve(problem).feedback(0.5)[0] == pytest.approx(truth, 2e-3)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"hold": 0.5}, "u is held"), ({"values": [0, 1]}, "u is discrete"), ({}, "more than")],
)
def test_controls_that_cannot_follow_the_states(keywords, words):
    problem = ipfem.Problem(tf=2.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", **keywords)
    problem.subject_to(x.dot == u - x)
    effort = problem.integral(u) if keywords.get("values") else problem.integral(u**2)
    problem.minimize(effort - 2 * problem.integral(x) + (0 if keywords else problem.max(u)))
    with pytest.raises(ValueError, match=words):
        ipfem.solve(problem).feedback(0.2)


def test_no_controller_is_advised_for_discrete_controls():
    problem = ipfem.Problem(tf=4.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", values=[0, 1])
    problem.subject_to(x.dot == u - x)
    problem.maximize(problem.integral(2 * x - u))
    with pytest.raises(ValueError, match=r"u is discrete.* with ipfem\.solve\.$"):
        ipfem.solve(problem).feedback(1.0)


@pytest.mark.parametrize(("second", "metre"), [(1e-6, 1e4), (1e6, 1e-5)])
def test_units_do_not_matter(second, metre):
    problem = ipfem.Problem(tf=2 * second)
    x, u = problem.state("x", initial=metre), problem.control("u")
    problem.subject_to(second * x.dot == metre * u)
    problem.minimize(problem.integral((x / metre) ** 2 + u**2) / second)
    assert ipfem.solve(problem).feedback(0.0).item() == pytest.approx(-np.tanh(2) / metre, rel=1e-4)
