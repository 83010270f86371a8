"""Derivatives by parameters, against solving again."""

import numpy as np
import pytest
from pytest import approx

import ipfem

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
