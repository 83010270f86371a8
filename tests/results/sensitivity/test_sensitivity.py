"""Derivatives by parameters, against solving again."""

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.cli import cases

TIMES, STEP = np.linspace(0.1, 0.9, 5), 1e-3


@pytest.fixture(scope="module")
def model():
    problem = ipfem.Problem("drive", tf=ipfem.Free(guess=2.0))
    drag, goal = problem.parameter("drag", 0.3), problem.parameter("goal", [1.0, 0.2])
    x = problem.state("x", shape=2, initial=0.0)
    u, bias = problem.control("u"), problem.unknown("bias")
    problem.subject_to(x[0].dot == x[1], x[1].dot == u + bias - drag * x[1] ** 2, x.final == goal)
    problem.minimize(problem.tf + bias**2 + problem.integral(u**2))
    quantities = [
        *(("x", TIMES), ("u", TIMES), ("tf", None), ("bias", None), (problem.tf * drag, None)),
        *((np.sin(u) * x * problem.t + drag, TIMES), (x.dot, TIMES), (x.final, None)),
        *((problem.integral(u * x[0] * problem.t), None), (x.at(0.5), None)),
        (problem.sum((u - TIMES) ** 2, at=TIMES), None),
    ]
    return problem, goal, quantities, ipfem.solve(problem, N=24, degree=5, tol=1e-10)


@pytest.mark.parametrize(("name", "direction"), [("drag", 1.0), ("goal", np.array([1.0, -2.0]))])
def test_derivatives_at_fixed_time_while_the_horizon_moves(model, name, direction):
    problem, _, quantities, solution = model
    above, below = (
        ipfem.solve(problem, N=24, degree=5, tol=1e-10, parameters={name: value})
        for value in (solution(name) + STEP * direction, solution(name) - STEP * direction)
    )
    sensitivity = solution.sensitivity(name)
    slope = (above.objective - below.objective) / (2 * STEP)
    assert np.dot(sensitivity.objective, direction) == approx(slope, rel=1e-4)
    for what, times in quantities:
        slope = (above(what, times) - below(what, times)) / (2 * STEP)
        assert np.dot(sensitivity(what, times), direction) == approx(slope, abs=1e-4), what


def test_a_parameter_by_name_entry_or_expression(model):
    _, goal, _, solution = model
    whole = solution.sensitivity(goal)
    assert whole("x", TIMES).shape == (5, 2, 2)
    assert solution.sensitivity("goal[1]").objective == approx(whole.objective[1])
    assert solution.sensitivity(goal[0])("u", 0.5) == approx(whole("u", 0.5)[0])
    with pytest.raises(ValueError, match="is not a parameter"):
        solution.sensitivity(2 * goal)
    with pytest.raises(ValueError, match="no parameter named 'bias'"):
        solution.sensitivity("bias")


@pytest.mark.parametrize("options", [{}, {"N": 30}, {"N": 47}, {"tol": 1e-3}])
def test_bang_bang_switches_move(options):
    """u is `top` while sin t > level, and otherwise -1. The switches are on nodes or between."""
    problem = ipfem.Problem("bangs", tf=3.0)
    level, top = problem.parameter("level", np.sin(0.5)), problem.parameter("top", 2.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=-1.0, upper=top)
    problem.subject_to(x.dot == u)
    problem.maximize(problem.integral(u * (np.sin(problem.t) - level)))
    solution, times = ipfem.solve(problem, **options), [0.2, 1.5, 2.9]
    by_level, by_top = solution.sensitivity(level), solution.sensitivity(top)
    loss = 3 / np.cos(0.5)  # at each switch
    assert by_level(x, times) == approx([0, -loss, -2 * loss], rel=1e-2, abs=1e-3)
    assert by_level(problem.integral(u)) == approx(-2 * loss, rel=1e-2)
    assert by_level(u, times) == approx([0, 0, 0], abs=1e-2)
    assert by_top(x, times) == approx([0, 1, np.pi - 1], rel=1e-2, abs=1e-3)


def differences(problem, name, step, **options):
    """The sensitivity, and a function that takes central differences of a solution's numbers."""
    solution = ipfem.solve(problem, **options)
    above, below = (
        ipfem.solve(problem, parameters={name: solution(name) + change}, **options)
        for change in (step, -step)
    )
    return solution.sensitivity(name), lambda read: (read(above) - read(below)) / (2 * step)


def test_a_singular_arc_on_the_default_mesh():
    problem, times = cases.load("goddard").problem, [0.01, 0.04, 0.12]
    _, slope = differences(problem, "exhaust", 5e-3, N=400)
    sensitivity = ipfem.solve(problem).sensitivity("exhaust")
    assert sensitivity.objective == approx(slope(lambda s: s.objective), rel=1e-3)
    assert sensitivity("tf") == approx(slope(lambda s: s("tf")), rel=1e-3)
    assert sensitivity("v", times) == approx(slope(lambda s: s("v", times)), abs=3e-4)


@pytest.mark.parametrize("power", [1, 2], ids=["bound", "inequality"])
def test_an_active_limit_on_a_state(power):
    problem = ipfem.Problem("speed limit", tf=1.0)
    x, v = problem.state("x", initial=0.0, final=1.0), problem.state("v", initial=0.0, final=0.0)
    u, limit = problem.control("u"), problem.parameter("limit", 1.25)
    problem.subject_to(x.dot == v, v.dot == u, v <= limit if power == 1 else v**2 <= limit**2)
    problem.minimize(problem.integral(u**2))
    sensitivity = ipfem.solve(problem).sensitivity(limit)
    # The limit is reached at t = 3 (1 - 1/limit) / 2, and J = 16 limit³ / (9 (limit - 1)).
    assert sensitivity.objective == approx(-200 / 9, rel=1e-4)
    assert sensitivity(v, [0.1, 0.5]) == approx([-11 / 9, 1], abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"N": 20, "omega": 0.1, "preset": "classic"}])
@pytest.mark.parametrize("name", ["link", "start"])
def test_phases_and_a_large_penalty(name, options):
    problem = ipfem.Problem("relay")
    link, start = problem.parameter("link", 1.0), problem.parameter("start", 0.0)
    first, second = problem.phase("first", 0, link), problem.phase("second", link, 3)
    x, y = first.state("x", initial=1 + start), second.state("x")
    u, w = first.control("u"), second.control("u")
    problem.subject_to(x.dot == u, y.dot == w - y, y.initial == 2 * x.final)
    problem.maximize(-first.integral(x**2 + u**2) - second.integral(y**2 + w**2))
    sensitivity, slope = differences(problem, name, STEP, **options)
    times = [0.33, 0.77, 1.55, 2.77]
    assert sensitivity.objective == approx(slope(lambda s: s.objective), rel=1e-4)
    assert sensitivity("x", times) == approx(slope(lambda s: s("x", times)), abs=1e-4)


def test_a_failed_solve_has_none(model):
    with pytest.raises(ValueError, match="need a solved problem, and this is iteration_limit"):
        ipfem.solve(model[0], max_iterations=1, check=False).sensitivity("drag")
