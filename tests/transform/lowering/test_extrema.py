"""The maximum, minimum and mean over time."""

import numpy as np
import pytest

import ipfem


def cart(tf=1.0, **keywords):
    problem = ipfem.Problem(tf=tf)
    x = problem.state("x", initial=0.0, final=problem.parameter("goal", 1.0))
    v, u = problem.state("v", initial=0.0, final=0.0), problem.control("u", **keywords)
    problem.subject_to(x.dot == v, v.dot == u)
    return problem, v, u


@pytest.mark.parametrize(
    ("objective", "least"),
    [
        (lambda p, u: p.max(abs(u)), 4),
        (lambda p, u: p.max(abs(u)) ** 2, 16),
        (lambda p, u: p.max(u**2), 16),
        (lambda p, u: p.max(u) - p.min(u), 8),
        (lambda p, u: p.max(u - p.min(u)), 8),
        (lambda p, u: p.integral(p.t * p.max(abs(u))), 2),
        (lambda p, u: np.max(p.max(np.stack([u, -u]))), 4),
    ],
)
def test_least_peak(objective, least):
    problem, _, u = cart()
    problem.minimize(cost := objective(problem, u))
    solution = ipfem.solve(problem)
    assert solution.objective == pytest.approx(least, rel=1e-6)
    assert solution(cost) == pytest.approx(least, rel=1e-4)


def test_with_a_hold():
    problem, _, u = cart(hold=1 / 3)
    problem.minimize(problem.max(abs(u)))
    assert ipfem.solve(problem).objective == pytest.approx(4.5, rel=1e-6)


def test_free_time():
    problem, v, u = cart(ipfem.Free())
    problem.minimize(problem.max(abs(u)) + problem.tf)  # 4 / tf² + tf
    solution = ipfem.solve(problem)
    assert solution.objective == pytest.approx(3, rel=1e-6)
    assert solution(problem.mean(v)) == pytest.approx(1 / solution("tf"), rel=1e-5)
    problem, v, u = cart(ipfem.Free())
    problem.subject_to(problem.mean(v) >= 0.25)
    problem.minimize(problem.max(abs(u)) * problem.tf)
    assert ipfem.solve(problem).objective == pytest.approx(1, rel=1e-6)


def test_nonlinear_in_phases():
    """Under x' = u x, the least peak of u x² keeps it level: x² rises by 2 per unit of it."""
    problem = ipfem.Problem()
    a, b = problem.phase("a", 0, 1), problem.phase("b", 1, 3)
    x, y = a.state("x", initial=1), b.state("x", final=3, guess=2)
    u, w = a.control("u"), b.control("u")
    problem.subject_to(x.dot == u * x, y.dot == w * y, y.initial == x.final)
    problem.minimize(np.maximum(a.max(u * x**2), b.max(w * y**2)))
    assert ipfem.solve(problem).objective == pytest.approx(8 / 6, rel=1e-5)


def test_the_solution_has_the_true_extremes_under_a_loose_limit(tmp_path):
    problem, v, u = cart()
    problem.subject_to(problem.max(v) - problem.min(v) <= 10, problem.min(u) >= -50)
    problem.minimize(problem.integral(u**2))
    solution, both = ipfem.solve(problem), np.stack([v, u])
    assert solution(problem.max(both)) == pytest.approx([1.5, 6], rel=1e-5)
    assert solution(problem.min(both)) == pytest.approx([0, -6], abs=1e-4)
    assert solution(problem.max(v * problem.t)) == pytest.approx(8 / 9, rel=1e-6)
    assert solution(problem.max(v * (problem.t < 0.25))) == pytest.approx(9 / 8, rel=1e-6)
    assert solution.sensitivity("goal")(problem.max(v)) == pytest.approx(1.5, rel=1e-4)
    assert solution.simulate().deviation < 1e-6
    solution.save(tmp_path / "cart.npz")
    assert ipfem.load(tmp_path / "cart.npz")(problem.max(v)) == solution(problem.max(v))


def test_a_binding_limit():
    problem, v, u = cart(lower=-8, upper=8)
    problem.subject_to(problem.max(abs(u)) <= 6.25)
    problem.minimize(problem.max(v))  # v - v² / force = 1
    solution = ipfem.solve(problem)
    assert solution.objective == pytest.approx(1.25, rel=1e-5)
    assert solution(problem.min(u)) == pytest.approx(-6.25, rel=1e-5)


@pytest.mark.parametrize(
    "use",
    [
        lambda p, v: p.maximize(p.max(v)),
        lambda p, v: p.minimize(p.min(v)),
        lambda p, v: p.minimize((p.max(v) - 3) ** 2),
        lambda p, v: p.minimize(p.max(v) ** 2),
        lambda p, v: p.minimize(p.max(v) * p.unknown("k")),
        lambda p, v: p.minimize(p.integral(v * p.max(v))),
        lambda p, v: p.minimize(p.max(v - p.max(2 * v))),
        lambda p, v: p.minimize(p.sum(v - p.max(v), at=[0.5])),
        lambda p, v: p.subject_to(p.max(v) >= 3),
        lambda p, v: p.subject_to(p.max(v) == 3),
        lambda p, v: p.subject_to(p.min(v) <= -1),
        lambda p, v: p.subject_to(v <= 0.5 * p.max(v)),
    ],
)
def test_a_use_that_could_gain_from_slack_is_refused(use):
    problem, v, _ = cart()
    use(problem, v)
    with pytest.raises(ipfem.ModelError, match=r"`problem.m..\(.*v\)` can only be"):
        ipfem.solve(problem)


def test_an_infinite_horizon_has_no_mean():
    problem = ipfem.Problem(tf=np.inf)
    with pytest.raises(ipfem.ModelError, match="finite horizon"):
        problem.mean(problem.state("x"))


def test_a_weight_keeps_its_sign():
    problem, _, u = cart()
    problem.minimize(problem.parameter("price", 1.0) * problem.max(abs(u)))
    assert ipfem.solve(problem, parameters={"price": 2}).objective == pytest.approx(8, rel=1e-6)
    with pytest.raises(ipfem.ModelError, match="price >= 0"):
        ipfem.solve(problem, parameters={"price": -1})
