"""The minimum principle's gain, against closed forms at points that are not optimal."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.accuracy.adapt.transfer import transfer
from ipfem.accuracy.checks.optimality import gains
from ipfem.course import solves
from ipfem.course.evidence import optimality
from ipfem.fem.fields import Fields
from ipfem.fem.scaling.valleys import eased
from ipfem.solver.malm import Iterate


def at(problem, held, freed):
    """The solution for the parameters `held`, as a point of the problem with those `freed`."""
    old = ipfem.solve(problem, parameters=held, N=20)._finished.fields
    instance = ipfem.solve(problem, parameters=freed, N=20)._finished.fields.instance
    program = old.program()
    program.bind(instance, old.clocks, old.scales, old.penalty)
    return program, Fields(program, Iterate(old.point.x, old.point.y))


def pushed(cost):
    problem = ipfem.Problem(tf=1.0)
    most = problem.parameter("most", 10.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=-most, upper=most)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(cost(x, u, problem.t)))
    return problem


def test_a_control_at_rest_gains_the_square_of_its_slope_over_its_curvature():
    """H = u² - x + λ u with λ = t - 1, so the gain is ∫ λ² / 4 = 1/12."""
    program, fields = at(pushed(lambda x, u, t: u**2 - x), {"most": 0.0}, {})
    assert gains(program, fields, 1.0).total == approx(1 / 12, rel=1e-2)


def test_a_weight_that_fades_hides_no_gain_where_it_is_slight():
    """The best control is 1/2 where it is cheap, which is after t = 1/2."""
    problem = pushed(lambda x, u, t: np.where(t < 0.5, 1e12, 1.0) * u**2 - u)
    program, fields = at(problem, {"most": 0.0}, {})
    assert gains(program, fields, 1.0).total == approx(1 / 8, rel=1e-2)


def test_without_curvature_the_bounds_say_how_far_it_goes():
    """The true gain is 0.1 ∫ |λ|. The width between the bounds stands for the way to either."""
    program, fields = at(pushed(lambda x, u, t: -x), {"most": 0.0}, {"most": 0.1})
    assert gains(program, fields, 1.0).total == approx(0.05, rel=1e-2)


def test_a_wrong_costate_fails_although_it_suits_the_control():
    program, fields = at(pushed(lambda x, u, t: u**2 - x), {"most": 0.0}, {})
    assert gains(program, fields.without_duals(), 1.0).total > 1 / 12


@pytest.mark.parametrize("seed", range(4))
def test_no_size_changes_the_gain(seed):
    program, fields = at(pushed(lambda x, u, t: u**2 + (x - 1) ** 2), {"most": 0.0}, {})
    expected, scales = gains(program, fields, 1.0).total, fields.scales
    x, u, relation, objective = 10.0 ** np.random.default_rng(seed).uniform(-9, 9, 4)
    scales = replace(scales, variables=np.array([x, u]), relations=np.array([relation]))
    program.bind(
        program.instance, fields.clocks, replace(scales, objective=objective), fields.penalty
    )
    moved = Fields(program, Iterate(*transfer(fields, program)[:2]))
    assert expected > 0.1
    assert gains(program, moved, 1.0).total == approx(expected, rel=1e-6)


def lagging():
    problem = ipfem.Problem(tf=3.0)
    x, w = problem.state("x", initial=1.0), problem.state("w", initial=0.0, scale=1e-7)
    u = problem.control("u", scale=1e-7)
    problem.subject_to(x.dot == w - x, w.dot == u - w)
    problem.minimize(problem.integral(x**2 + 0.1 * u**2))
    return problem


@pytest.fixture
def sticky_sizes(monkeypatch):
    monkeypatch.setattr(solves, "sizes_at", lambda program, _: program.scales.variables)


@pytest.mark.parametrize("options", [{}, {"N": 20}])
def test_it_is_the_check_that_finds_the_sizes(sticky_sizes, monkeypatch, options):
    assert ipfem.solve(lagging(), **options).objective == approx(0.40488789, abs=1e-6)
    monkeypatch.setattr(optimality, "MOST_RESIZES", 0)
    stuck = ipfem.solve(lagging(), check=False, max_iterations=8, **options)
    assert not stuck.success
    assert stuck.error_estimate > (stuck.objective - 0.40488789) / 3 > 0.01


def test_multipliers_that_are_only_noise_fail_no_solve():
    """Nothing depends on the swinging pair, which has no given end either."""
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    a, b = problem.state("a"), problem.state("b")
    problem.subject_to(x.dot == u, a.dot == 20 * b, b.dot == x - 20 * a)
    problem.minimize(problem.integral(x**2 + u**2))
    solution = ipfem.solve(problem)
    assert solution.objective == approx(np.tanh(1), abs=1e-6)
    assert solution.iterations < 40


@pytest.mark.parametrize("options", [{}, {"N": 20}])
def test_a_gain_that_no_size_brings_in_does_not_pass_for_noise(sticky_sizes, monkeypatch, options):
    monkeypatch.setattr(solves.MeshSolver, "resized", lambda _, __, outcome, ___: outcome)
    assert not ipfem.solve(lagging(), check=False, max_iterations=8, **options).success


@pytest.mark.parametrize("options", [{}, {"N": 30}])
def test_controls_that_must_move_together_hide_no_gain(options):
    problem = ipfem.Problem(tf=2.0)
    x, u = problem.state("x", initial=0.0), problem.control("u")
    v = problem.control("v", scale=1e-5) - 30
    problem.subject_to(x.dot == (u + v) / 2)
    problem.minimize(problem.integral((x - 1) ** 2 + (u**2 + v**2) / 2 + 1e8 * (u - v) ** 2))
    assert ipfem.solve(problem, **options).objective == approx(np.tanh(2), abs=2e-6)


def test_the_curvature_along_a_valley_is_the_schur_complement():
    hessian = np.array([[1e6 + 1, -1e6, 0], [-1e6, 1e6 + 5, 1], [0, 1, 2]])
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", shape=3)
    problem.subject_to(x.dot == np.sum(u))
    problem.minimize(problem.integral(u @ hessian @ u + (x - 1) ** 2))
    fields = ipfem.solve(problem, N=5)._finished.fields
    (program := fields.program()).linearise(fields.point.x, fields.point.y)
    expected = 1 / (np.diag(hessian) * np.diag(np.linalg.inv(hessian)))
    assert eased(program) == approx([1, *expected], rel=1e-6)


@pytest.mark.parametrize("weight", [1e8, 1e9])
def test_a_layer_in_the_costate_is_resolved(weight):
    """To keep the two together costs 1/2 per unit of time, and they part just before the end."""
    problem = ipfem.Problem(tf=3.0)
    x, u = problem.state("x", shape=2, initial=0.0), problem.control("u", shape=2)
    problem.subject_to(x.dot == u + np.array([1.0, 0.0]))
    problem.minimize(problem.integral(weight * (x[0] - x[1]) ** 2 + u @ u))
    optimum = (3 - 1 / np.sqrt(2 * weight)) / 2
    assert ipfem.solve(problem).objective == approx(optimum, rel=2e-6)
