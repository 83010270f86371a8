"""Sampling a solution, against closed forms."""

import pickle

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.cli import cases

TIMES = np.linspace(0, 1, 7)


@pytest.fixture(scope="module")
def cart():
    """Rest to rest with least effort: x = 3t² - 2t³, u = 6 - 12t."""
    problem = ipfem.Problem("cart", tf=1.0)
    distance = problem.parameter("distance", 1.0)
    x = problem.state("x", shape=2, initial=0.0, final=[distance, 0.0])
    u = problem.control("u")
    problem.subject_to(x[0].dot == x[1], x[1].dot == u)
    problem.minimize(problem.integral(u**2))
    return problem, x, u, ipfem.solve(problem, tol=1e-9)


@pytest.fixture(scope="module")
def bounce():
    return ipfem.solve(cases.load("bounce").problem)


def test_time_comes_first(cart):
    _, x, _, solution = cart
    assert solution("x", TIMES) == approx(
        np.c_[3 * TIMES**2 - 2 * TIMES**3, 6 * TIMES - 6 * TIMES**2], abs=1e-7
    )
    assert solution(x, TIMES) == approx(solution("x", TIMES))
    assert solution("x[1]", TIMES) == approx(solution(x[1], TIMES))
    for what in ("x", x, [x[0], 1.0]):
        assert solution(what, np.zeros((3, 4))).shape == (3, 4, 2)
        assert solution(what, []).shape == (0, 2)
        assert solution(what, 0.5).shape == (2,)
    assert type(solution("u", 0.25)) is float


def test_constants_need_no_times(cart):
    problem, x, _, solution = cart
    assert (solution("t0"), solution("tf"), solution(problem.tf)) == (0, 1, 1)
    assert solution("distance", TIMES).tolist() == [1] * 7
    assert solution.parameters == {"distance": 1.0}
    assert solution(x.final) == approx([1, 0], abs=1e-12)


def test_expressions_that_the_model_never_had(cart):
    problem, x, u, solution = cart
    data, t = np.arange(7.0), problem.t
    exact = 6 - 12 * TIMES
    assert solution(np.sin(u) * t, TIMES) == approx(np.sin(exact) * TIMES, abs=1e-6)
    assert solution(x[1].dot, TIMES) == approx(exact, abs=1e-6)
    assert solution(problem.integral(x)) == approx([0.5, 1])
    assert solution(u.at(TIMES)) == approx(exact, abs=1e-6)
    assert solution(problem.sum((u - data) ** 2, at=TIMES)) == approx(((exact - data) ** 2).sum())
    assert solution(x[0] - problem.integral(x[0]) + x[0].at(0.5), 1.0) == approx(1)
    many = np.linspace(0, 1, 2_000_001)  # more than one block
    assert abs(solution(u + 12 * t, many) - 6).max() < 1e-6


def test_duals(cart):
    _, x, _, solution = cart
    exact = np.c_[np.full(7, -24), 24 * TIMES - 12]
    assert solution.costate("x", TIMES) == approx(exact, abs=1e-5)
    assert solution.costate(x[::-1], TIMES) == approx(exact[:, ::-1], abs=1e-5)
    assert solution.hamiltonian(0.3) == approx(-36)
    assert solution.multiplier("x.final") == approx([-24, 12])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s, u: s("u"), "varies with time"),
        (lambda s, u: s(u), "varies with time"),
        (lambda s, u: s("u", 1.001), r"t = 1.001 is outside the span of 'u': \[0, 1\]"),
        (lambda s, u: s(u, [0.5, np.nan]), "t = nan is outside"),
        (lambda s, u: s("distanse"), "Did you mean 'distance'"),
        (lambda s, u: s("x[2]", 0), r"'x\[2\]' does not fit the shape \(2,\)"),
        (lambda s, u: s.costate("u", 0), "no state named 'u'"),
        (lambda s, u: s.costate(u, 0), "`u` is not a state"),
        (lambda s, u: s.multiplier("wall"), "no relation named 'wall'"),
        (lambda s, u: s(ipfem.Problem("other", tf=1).control("u"), 0), "another problem"),
    ],
)
def test_mistakes_are_named(cart, call, message):
    with pytest.raises(ValueError, match=message):
        call(cart[3], cart[2])


def test_rounding_at_the_ends_is_forgiven(cart):
    assert cart[3]("u", [-1e-12, 1 + 1e-12]) == approx([6, -6])


def test_names_reach_across_phases(bounce):
    before, after = bounce("before.tf"), bounce("after.t0")
    assert (bounce("t0"), bounce("tf")) == (0, 2)
    sides = [bounce("before.v", before), bounce("after.v", after)]
    assert sides[1] == approx(-sides[0] / 2, rel=1e-5)
    assert bounce("v", [before - 1e-6, after + 1e-6]) == approx(sides, abs=1e-4)
    assert abs(bounce("x", np.linspace(before, after, 5))).max() < 1e-5  # no gap at the link
    with pytest.raises(ValueError, match=r"outside the span of 'before\.v'"):
        bounce("before.v", 1.5)


def test_overlapping_phases_need_their_names():
    problem = ipfem.Problem("twins")
    for name, rate in (("slow", 1), ("fast", 2)):
        problem.subject_to(problem.phase(name, 0, 1).state("x", initial=0).dot == rate)
    solution = ipfem.solve(problem, N=2)
    assert solution("fast.x", 0.5) == approx(1, abs=1e-5)
    with pytest.raises(ValueError, match="several phases"):
        solution("x", 0.5)


def test_controls_stay_within_their_bounds():
    solution = ipfem.solve(cases.load("double_integrator_min_time").problem, N=7)
    values = solution("u", np.linspace(0, solution("tf"), 5001))
    assert -2 <= values.min() < -1.99 and 0.99 < values.max() <= 1


def test_a_pickled_solution_lacks_only_the_model(cart):
    _, x, u, solution = cart
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.report() == solution.report()
    assert copy(x[0] * u, TIMES).tolist() == solution(x[0] * u, TIMES).tolist()
    with pytest.raises(ValueError, match="needs the model"):
        copy.simulate()


def test_a_solve_error_pickles():
    with pytest.raises(ipfem.SolveError) as caught:
        ipfem.solve(cases.load("goddard").problem, max_iterations=2)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.solution.status) == (str(caught.value), "iteration_limit")


def test_report_names_relations_and_phases(bounce):
    report = bounce.report()
    assert report.startswith(str(bounce))
    assert "after: t in [0.9012" in report
    assert "bounce.py:" in report
