"""A control without a guess does not overrule the guess of its state."""

import numpy as np
import pytest
from scipy.integrate import quad

import ipfem


@pytest.mark.parametrize(
    ("growth", "horizon", "effort"), [(1.0, 150.0, 10.0), (0.6, 900.0, 5.0), (1.3, 150.0, 45.0)]
)
def test_a_fishery_is_not_started_extinct(growth, horizon, effort):
    """Wait until the stock is a half, hold it there, and fish it down at the end."""
    problem = ipfem.Problem("fishery", tf=horizon)
    x = problem.state("x", initial=0.2, final=0.3)
    u = problem.control("u", lower=0.0, upper=effort)
    problem.subject_to(x.dot == growth * x * (1 - x) - u * x)
    problem.maximize(problem.integral(u * x))
    last = quad(lambda x: (effort * x - growth / 4) / (x * (effort - growth * (1 - x))), 0.3, 0.5)
    solution = ipfem.solve(problem)
    assert solution.objective == pytest.approx((growth * horizon - np.log(4)) / 4 + last[0], 1e-6)
    assert solution.iterations < 200
