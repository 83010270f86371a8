"""Problems from outside the catalogue, with default settings and no guesses."""

import pytest
from invented import IMPOSSIBLE, PROBLEMS
from pytest import approx

import ipfem

TINY = {"optical_trap"}  # an absolute tolerance would accept any answer


@pytest.mark.parametrize("name", PROBLEMS)
def test_solved_to_the_tolerance(name):
    problem, optimum = PROBLEMS[name]()
    solution = ipfem.solve(problem)
    assert solution.objective == approx(optimum, rel=1e-6, abs=0 if name in TINY else 1e-6)


@pytest.mark.parametrize("name", IMPOSSIBLE)
def test_impossible_problem_gets_its_status(name):
    problem, status = IMPOSSIBLE[name]()
    solution = ipfem.solve(problem, check=False)
    assert (solution.status, solution.success) == (status, False)
