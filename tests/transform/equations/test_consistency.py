"""Equations of high index hold at the ends too, however they are written."""

import numpy as np
import pytest
from scipy.linalg import expm

import ipfem
from ipfem.transform.equations.consistency import on_states
from ipfem.transform.lowering.standard import standard_form


def chain(index, mixing=None, output=lambda x: x, horizon=2.0):
    """A regulator in disguise: z copies the first integrator, and y is its last derivative."""
    a, b, start = np.eye(index, k=1), np.eye(index)[-1], np.ones(index)
    problem = ipfem.Problem("chain", tf=horizon)
    x, u = problem.state("x", shape=index, initial=start), problem.control("u")
    z = [problem.state(f"z{i}") for i in range(index - 1)] + [problem.algebraic("y")]
    links = [z[i].dot - z[i + 1] for i in range(index - 1)]
    rows = np.stack([*(x.dot - a @ x - b * u), output(z[0]) - output(x[0]), *links])
    if mixing is not None:
        rows = np.linalg.qr(np.random.default_rng(mixing).normal(size=(2 * index,) * 2))[0] @ rows
    problem.subject_to(rows == 0)
    problem.minimize(problem.integral(x @ x + u**2 + z[-1] ** 2))
    weights = np.eye(index) + np.outer(b, b)
    flow = expm(-horizon * np.block([[a, -np.outer(b, b)], [-weights, -a.T]]))
    return problem, start @ flow[index:, :index] @ np.linalg.solve(flow[:index, :index], start)


def implied(problem):
    form = standard_form(problem)
    return list(on_states(form.graph, form.phases[0]))


@pytest.mark.parametrize("mixing", [None, 0, 1])
@pytest.mark.parametrize("index", [2, 3, 4])
def test_a_cost_on_a_differentiated_variable(index, mixing):
    problem, optimum = chain(index, mixing)
    assert len(implied(problem)) == index - 1
    assert ipfem.solve(problem).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("mixing", [None, 0])
@pytest.mark.parametrize("index", [3, 4])
def test_a_nonlinear_equation_on_states(index, mixing):
    problem, optimum = chain(index, mixing, lambda x: x + x**3 / 10)
    assert ipfem.solve(problem).objective == pytest.approx(optimum, rel=1e-6)


def two_states():
    problem = ipfem.Problem("pair", tf=1.0)
    return problem, problem.state("x", initial=1.0), problem.state("y"), problem.control("u")


def test_rounding_in_a_repeated_equation_implies_nothing():
    problem, x, y, u = two_states()
    problem.subject_to(x.dot == 0.1 * y + u, 3 * x.dot == 0.3 * y + 3 * u, y.dot == x)
    assert not implied(problem)


def test_a_control_that_acts_only_somewhere_does_not_cancel():
    problem, x, y, u = two_states()
    problem.subject_to(x.dot == u, x.dot == u + y + u * np.maximum(x - 50, 0))
    assert not implied(problem)


def test_a_tiny_coefficient_is_not_zero():
    problem, x, y, u = two_states()
    problem.subject_to(x.dot == u + 1e-15 * y.dot, x.dot == u + y - x)
    assert not implied(problem)


def test_a_parameter_that_is_divided_by_may_be_zero():
    problem, x, y, u = two_states()
    lag = problem.parameter("lag", 0.0)
    problem.subject_to(lag * y.dot == x - y, lag * y.dot == u - y, x.dot == 0, y == x)
    problem.minimize(problem.integral(u**2))
    assert ipfem.solve(problem).objective == pytest.approx(1.0, rel=1e-6)


def test_data_that_jump_just_at_the_end_are_read_before_it():
    problem, x, y, u = two_states()
    problem.subject_to(x.dot == u, y == x + np.where(problem.t < 1, 0.0, 5.0))
    problem.minimize(problem.integral(y**2 + u**2))
    assert ipfem.solve(problem).objective == pytest.approx(np.tanh(1), rel=1e-6)
