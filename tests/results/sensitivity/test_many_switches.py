"""Sensitivities of a solution with more switches than are moved one by one."""

import numpy as np
from pytest import approx

import ipfem
from ipfem.results.sensitivity.response import MOST_SWITCHES


def test_the_derivatives_of_a_long_bang_bang_solution():
    """u is the sign of sin + k, so the mean of |sin + k| has the slope 2 arcsin(k) / π."""
    problem, turns = ipfem.Problem("waves", tf=1.0), MOST_SWITCHES // 2 + 10
    k, x = problem.parameter("k", 0.2), problem.state("x", initial=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == u * (np.sin(2 * np.pi * turns * problem.t) + k))
    problem.maximize(x.final)
    solution = ipfem.solve(problem)
    slope, truth = solution.sensitivity("k"), 2 * np.arcsin(0.2) / np.pi
    assert len(solution.switches) == 2 * turns
    assert slope.objective == approx(truth, rel=1e-3)
    assert slope("x", 0.5) == approx(truth / 2, rel=1e-2)
