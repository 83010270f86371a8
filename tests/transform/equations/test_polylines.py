"""A parameter in np.interp is one table in a solve, and still a parameter after it."""

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.transform.equations.polylines import FEWEST_HATS

GRID = np.linspace(0.0, 2.0, FEWEST_HATS + 6)
ARGUMENTS = {
    "time": lambda p, x: p.t,
    "periodic": lambda p, x: 3 * p.t % 2,
    "state": lambda p, x: x,
}


def tracking(data, argument, declared=True):
    problem = ipfem.Problem(tf=2.0)
    heights = problem.parameter("y", data) if declared else data
    x, u = problem.state("x", initial=0.0), problem.control("u")
    target = np.interp(argument(problem, x), GRID, 2 * heights)
    problem.subject_to(x.dot == 1)
    problem.minimize(problem.integral((u - target) ** 2 + u**2))
    return problem, target


@pytest.mark.parametrize("name", ARGUMENTS)
def test_it_is_solved_like_fixed_data(name):
    problem, _ = tracking(np.ones(len(GRID)), ARGUMENTS[name])
    earlier = ipfem.solve(problem)
    size = len(problem._statement.graph.entries)
    solution = ipfem.solve(problem, parameters={"y": np.sin(GRID)}, guess=earlier)
    fixed = ipfem.solve(tracking(np.sin(GRID), ARGUMENTS[name], declared=False)[0])
    assert (earlier.objective, solution.objective) == approx((4, fixed.objective), rel=1e-5)
    assert len(problem._statement.graph.entries) == size
    assert len(solution._finished.fields.instance.equations.phases[0].dynamics.tape.code) < len(
        GRID
    )


def test_expressions_and_sensitivities_know_the_parameter():
    problem, target = tracking(np.ones(len(GRID)), ARGUMENTS["time"])
    solution = ipfem.solve(problem, parameters={"y": GRID})
    assert solution(target + 1, 0.7) == approx(2.4)
    assert solution.simulate().deviation < 1e-6
    # The objective is 2 ∫ y², so its slope by one height is 4 ∫ y times that height's hat.
    slopes = solution.sensitivity("y").objective
    assert slopes[1:-1] == approx(4 * GRID[1:-1] * GRID[1], rel=1e-4)
