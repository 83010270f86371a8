"""Held controls, against the same problems in discrete time."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import ipfem
from ipfem.studies.sweeps.identity import Identity


def cart(tf=1.0, **keywords):
    problem = ipfem.Problem(tf=tf)
    x = problem.state("x", initial=0.0, final=problem.parameter("goal", 1.0))
    v, u = problem.state("v", initial=0.0, final=0.0), problem.control("u", **keywords)
    problem.subject_to(x.dot == v, v.dot == u)
    return problem, u


def least_effort(edges, weight=0.0):
    """The cart's levels and cost, with a weight on the squared moves."""
    widths, moves = np.diff(edges), np.diff(np.eye(len(edges) - 1), axis=0)
    hessian = np.diag(widths) + weight * moves.T @ moves
    ends = np.array([widths, widths * (1 - edges[:-1] - widths / 2)])
    steered = np.linalg.solve(hessian, ends.T)
    levels = steered @ np.linalg.solve(ends @ steered, [0.0, 1.0])
    return levels, levels @ hessian @ levels


@pytest.mark.parametrize("n", [2, 7, 1000])
def test_rest_to_rest(n):
    problem, u = cart(hold=1 / n)
    problem.minimize(problem.integral(u**2))
    solution = ipfem.solve(problem)
    assert solution.objective == pytest.approx(12 * n**2 / (n**2 - 1), rel=1e-8)
    assert len(solution.mesh) <= n + 17


@pytest.mark.parametrize(
    ("hold", "edges"),
    [
        (0.1, np.arange(11) / 10),  # 0.3 is not 3 * 0.1
        (0.3, np.array([0, 0.3, 0.6, 0.9, 1])),
        ([0, 0.13, 0.5, 0.55, 1], np.array([0, 0.13, 0.5, 0.55, 1])),
        (1 / 300, np.linspace(0, 1, 301)),
    ],
)
def test_costs_on_moves(hold, edges):
    problem, u = cart(hold=hold)
    starts, weight = edges[:-1], 0.1 * len(edges)
    problem.minimize(problem.integral(u**2) + weight * np.sum(np.diff(u.at(starts)) ** 2))
    solution, (levels, cost) = ipfem.solve(problem), least_effort(edges, weight)
    assert solution.objective == pytest.approx(cost, rel=1e-7)
    assert solution(u.at(starts)) == pytest.approx(levels, abs=1e-4)
    assert [solution("u", float(t)) for t in starts] == pytest.approx(levels, abs=1e-4)
    assert solution("u", edges[1:] - 1e-6) == pytest.approx(solution("u", starts), abs=1e-6)


@pytest.mark.parametrize("mesh", [{}, {"N": 7}])
def test_a_sum_takes_the_periods_that_start_at_its_times(mesh):
    problem, u = cart(hold=0.1)
    problem.minimize(0.1 * problem.sum(u**2, at=np.arange(10) / 10))
    assert ipfem.solve(problem, **mesh).objective == pytest.approx(1200 / 99, rel=1e-7)


def test_nonlinear_with_limits_on_levels_and_moves():
    n, h = 8, 0.25
    problem = ipfem.Problem(tf=n * h)
    x, u = problem.state("x", initial=0.1), problem.control("u", lower=0, upper=2, hold=h)
    problem.subject_to(x.dot == u * x * (1 - x), abs(np.diff(u.at(h * np.arange(n)))) <= 0.3)
    problem.minimize(problem.integral((1 + 4 * problem.t) * u**2) - 60 * x.final)

    def cost(levels):
        weights = h * (1 + 4 * h * (np.arange(n) + 0.5))
        return weights @ levels**2 - 60 / (1 + 9 * np.exp(-h * levels.sum()))

    room = {"type": "ineq", "fun": lambda w: np.append(0.3 - np.diff(w), 0.3 + np.diff(w))}
    truth = minimize(cost, np.ones(n), bounds=[(0, 2)] * n, constraints=room, tol=1e-12)
    assert truth.x[0] == pytest.approx(2) and np.diff(truth.x).min() == pytest.approx(-0.3)
    solution = ipfem.solve(problem)
    assert solution.objective == pytest.approx(truth.fun, rel=1e-6)
    assert solution("u", h * np.arange(n)) == pytest.approx(truth.x, abs=1e-3)


def test_a_switch_within_a_period_gives_a_level_between_the_limits():
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=0, final=0.45), problem.control("u", lower=0, hold=0.1)
    problem.subject_to(x.dot == u, u <= 1)
    problem.maximize(problem.integral(x))
    solution = ipfem.solve(problem)
    assert solution("u", [0.3, 0.4, 0.5]) == pytest.approx([1, 0.5, 0], abs=1e-5)
    assert solution.switches == pytest.approx([0.4, 0.5])


def test_a_free_end_stretches_the_last_period():
    problem, _ = cart(ipfem.Free(), hold=[0.5], lower=-1, upper=1)
    problem.minimize(problem.tf)
    assert ipfem.solve(problem).objective == pytest.approx(4.0, rel=1e-6)  # 1 = 0.5 tf / 2


def test_phases_vectors_and_different_holds():
    problem = ipfem.Problem()
    first, second = problem.phase("a", 0, 1), problem.phase("b", 1, 3)
    u, w = first.control("u", shape=2, hold=0.5), first.control("w", hold=5)
    z = second.control("z", hold=[2.5])
    cost = first.integral(np.sum((u - np.array([1, 2]) * first.t) ** 2) + (w - first.t) ** 2)
    problem.minimize(cost + second.integral((z - second.t) ** 2))
    solution = ipfem.solve(problem)
    assert solution("u", [0.1, 0.9]) == pytest.approx(np.outer([0.25, 0.75], [1, 2]), abs=1e-5)
    assert solution("w", 0.1) == pytest.approx(0.5, abs=1e-5)
    assert solution("z", [1.0, 3.0]) == pytest.approx([1.75, 2.75], abs=1e-5)


def test_results_show_only_what_was_declared(tmp_path):
    problem, u = cart(hold=0.25)
    problem.minimize(problem.integral(u**2))
    solution = ipfem.solve(pickle.loads(pickle.dumps(problem)), starts=2)
    assert solution.simulate().deviation < 1e-6
    assert solution.sensitivity("goal").objective == pytest.approx(25.6, rel=1e-6)
    assert solution.sensitivity("goal")("u", 0.1) == pytest.approx(solution("u", 0.1), rel=1e-5)
    solution.save(tmp_path / "held.npz")
    loaded = ipfem.load(tmp_path / "held.npz")
    assert list(loaded.to_pandas()) == ["x", "v", "u"] and "periods" not in loaded.report()
    assert ipfem.solve(problem, guess=loaded).objective == pytest.approx(12.8)


def test_the_sum_of_absolute_moves():
    problem, u = cart(hold=0.1)
    problem.minimize(np.sum(abs(np.diff(u.at(np.arange(10) / 10)))))
    assert ipfem.solve(problem).objective == pytest.approx(8, rel=1e-6)  # from 4 to -4


def test_beside_a_discrete_control():
    problem = ipfem.Problem(tf=4.0)
    x, on = problem.state("x", initial=0), problem.control("on", values=[0, 1])
    u = problem.control("u", hold=1.0)
    problem.subject_to(x.dot == on + u - x)
    problem.maximize(problem.integral(2 * x - on - u**2))
    levels = 1 - np.diff(np.exp(np.arange(5.0) - 4))  # the means of half the costate
    assert ipfem.solve(problem)("u", [0, 1, 2, 3]) == pytest.approx(levels, abs=1e-4)


def test_sweeps_tell_holds_apart():
    holds = (None, 0.5, 0.25, 2.0)
    assert len({Identity(cart(hold=h)[0], [], {}).digests["problem"] for h in holds}) == 4


@pytest.mark.parametrize("mesh", [{}, {"N": 10, "degree": 2}])
def test_a_controller_is_the_discrete_one(mesh):
    n, h = 10, 0.1
    problem = ipfem.Problem(tf=n * h)
    x = problem.state("x", initial=problem.parameter("measured", 1.0))
    u, times = problem.control("u", lower=-9, upper=9, hold=h), h * np.arange(n)
    problem.subject_to(x.dot == u)
    moves = np.diff(u.at(times), prepend=problem.parameter("last", 0.0))
    problem.minimize(problem.sum(x**2, at=times + h) + np.sum(moves**2))
    matrix = np.vstack([h * np.tri(n), np.eye(n) - np.eye(n, k=-1)])
    controller, state, last = ipfem.Controller(problem, sample=h, **mesh), 1.0, 0.0
    for _ in range(4):
        plan = controller.step(parameters={"measured": state, "last": last})
        levels = np.linalg.lstsq(matrix, np.r_[np.full(n, -state), last, np.zeros(n - 1)])[0]
        assert plan("u", times) == pytest.approx(levels, abs=1e-4)
        state += h * (last := plan("u", 0.0))


@pytest.mark.parametrize(
    "hold", [0, -0.1, np.nan, 1e-9, True, "often", [0.5, 0.2], [0.5, 2.0], [[0.5]]]
)
def test_bad_holds(hold):
    with pytest.raises(ipfem.ModelError, match=r"hold of u|outside the horizon"):
        cart(hold=hold)


def test_refused_combinations():
    with pytest.raises(ipfem.ModelError, match="Give the times of change"):
        cart(ipfem.Free(), hold=0.1)
    with pytest.raises(ipfem.ModelError, match="u is held"):
        ipfem.solve(cart(hold=0.1)[0], preset="classic")
    problem, u = cart(hold=0.25)
    problem.minimize(problem.integral(u**2))
    with pytest.raises(ValueError, match="u is held"):
        ipfem.solve(problem).feedback([0.0])
