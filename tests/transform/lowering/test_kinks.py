"""Kinks that the optimiser pushes into are solved to tolerance, and others are left as written."""

import numpy as np
import pytest

import ipfem
from ipfem.symbolic.derivatives import gradient
from ipfem.transform.lowering.standard import standard_form


def cart(tf=3.0, shape=None, final=1.0):
    """From rest to rest."""
    problem = ipfem.Problem(tf=tf)
    x = problem.state("x", shape=shape, initial=0, final=final)
    v = problem.state("v", shape=shape, initial=0, final=0)
    u = problem.control("u", shape=shape)
    problem.subject_to(x.dot == v, v.dot == u)
    return problem, u


LEAST_FUEL = 3 - np.sqrt(5)  # push for s, coast, and brake for s, where s (3 - s) = 1


@pytest.mark.parametrize(
    ("cost", "share"),
    [
        (abs, 1),
        (lambda u: np.sqrt(u**2), 1),
        (lambda u: np.maximum(u, -u), 1),
        (lambda u: np.maximum(0, u), 0.5),
        (lambda u: -np.minimum(u, 0) / 2, 0.25),
    ],
)
def test_least_fuel(cost, share):
    problem, u = cart()
    problem.subject_to(abs(u) <= 1)
    problem.minimize(problem.integral(cost(u)))
    solution = ipfem.solve(problem)
    assert solution.objective == pytest.approx(share * LEAST_FUEL, abs=2e-6)
    assert solution(u, [0.1, 1.5, 2.9]) == pytest.approx([1, 0, -1], abs=1e-3)


def test_least_fuel_in_a_plane():
    problem, u = cart(shape=2, final=[0.6, 0.8])
    problem.subject_to(np.linalg.norm(u) <= 1)
    problem.minimize(problem.integral(np.linalg.norm(u)))
    assert ipfem.solve(problem).objective == pytest.approx(LEAST_FUEL, abs=2e-6)


def test_a_limit_on_fuel():
    problem, u = cart(tf=ipfem.Free())
    problem.subject_to(abs(u) <= 1, problem.integral(abs(u)) <= LEAST_FUEL)
    problem.minimize(problem.tf)
    assert ipfem.solve(problem).objective == pytest.approx(3, abs=1e-5)


def test_a_diamond_of_controls():
    problem, u = cart(tf=ipfem.Free(), shape=2, final=[1, -3])
    problem.subject_to(np.linalg.norm(u, 1) <= 1)
    problem.minimize(problem.tf)
    assert ipfem.solve(problem).objective == pytest.approx(4, abs=1e-5)


def test_the_absolute_value_of_a_state():
    problem = ipfem.Problem(tf=2)
    x, u = problem.state("x", initial=1), problem.control("u", lower=-1.5, upper=1)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(abs(x)))
    assert ipfem.solve(problem).objective == pytest.approx(1 / 3, abs=2e-6)


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_an_exact_penalty_at_the_end(norm):
    problem = ipfem.Problem(tf=1)
    x, u = problem.state("x", shape=2, initial=0), problem.control("u", shape=2)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u @ u) + 10 * np.linalg.norm(x.final - [1, 2], norm))
    assert ipfem.solve(problem).objective == pytest.approx(5, abs=1e-5)


@pytest.mark.parametrize(
    ("cost", "added"),
    [
        (lambda u, t: np.exp(-t) * abs(u) + t * abs(u), 2),
        (lambda u, t: np.maximum(abs(u), 0.5), 4),
        (lambda u, t: -1 / (1 + abs(u)), 2),
        (lambda u, t: -abs(u), 0),
        (lambda u, t: np.sin(t) * abs(u), 0),
        (lambda u, t: abs(u) - 2 * np.sqrt(1 + abs(u)), 0),
        (lambda u, t: np.minimum(u, 1), 0),
        (lambda u, t: abs(u) ** 2 + np.maximum(u, 0) ** 2 + u * abs(t - 1), 0),
    ],
)
def test_only_kinks_that_are_pushed_into_are_replaced(cost, added):
    problem, u = cart()
    problem.minimize(problem.integral(cost(u, problem.t)))
    assert len(standard_form(problem).phases[0].controls) == 1 + added


def test_kinks_in_limits_become_bounds():
    problem, u = cart(shape=2)
    problem.subject_to(np.linalg.norm(u, np.inf) <= 2, np.min(u) >= -1)
    form = standard_form(problem)
    for control in form.phases[0].controls:
        assert [form.graph.value(b.value) for b in (*control.lower, *control.upper)] == [-2, -1, 2]


def test_a_weight_may_change_but_not_its_sign():
    problem, u = cart()
    problem.subject_to(abs(u) <= 1, name="thrust")
    problem.minimize(problem.parameter("price", 1) * problem.integral(abs(u)))
    assert ipfem.solve(problem, parameters={"price": 2}).objective == pytest.approx(
        2 * LEAST_FUEL, 2e-6
    )
    with pytest.raises(ipfem.ModelError, match=r"weight of abs\(u\) \(`price >= 0`\)"):
        ipfem.solve(problem, parameters={"price": -1})


def test_an_unused_branch_leaks_no_nan():
    problem = ipfem.Problem(tf=1)
    x = problem.state("x", initial=-1)
    problem.subject_to(x.dot == np.where(x > 0, np.sqrt(x), -x))
    assert ipfem.solve(problem)(x.final) == pytest.approx(-1 / np.e, abs=1e-6)


def test_drag_is_differentiable_at_rest():
    problem = ipfem.Problem(tf=1)
    v = problem.state("v", shape=2, initial=0)
    problem.subject_to(v.dot == [0.6, 0.8] - np.linalg.norm(v) * v)
    assert ipfem.solve(problem)(v.final) == pytest.approx(np.tanh(1) * np.array([0.6, 0.8]), 1e-5)


def test_smooth_versions_stay_within_their_widths():
    x = np.linspace(-1, 1, 21)
    assert np.ptp(ipfem.smooth_abs(x, 0.01) - abs(x)) <= 0.01
    assert (ipfem.smooth_maximum(x, 0, 0.01) - np.maximum(x, 0)).max() == pytest.approx(0.005)
    assert (ipfem.smooth_minimum(x, 0, 0.01) - np.minimum(x, 0)).min() == pytest.approx(-0.005)
    assert ipfem.smooth_sign(x, 0.01) == pytest.approx(np.sign(x))
    problem = ipfem.Problem()
    k = problem.unknown("k", guess=1)
    problem.minimize(ipfem.smooth_maximum(k, -k, 0.2))
    assert ipfem.solve(problem).objective == pytest.approx(0.1)


@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_norm_under_a_control_in_any_unit(unit):
    problem, u = cart(shape=2, final=[0.6 * unit, 0.8 * unit])
    throttle = problem.control("throttle", lower=0, upper=unit)
    problem.subject_to(np.linalg.norm(u) <= throttle)
    problem.minimize(problem.integral(throttle) / unit)
    assert ipfem.solve(problem).objective == pytest.approx(LEAST_FUEL, abs=5e-6)


def test_a_far_target():
    problem = ipfem.Problem(tf=1)
    x = problem.state("x", shape=2, initial=0)
    miss = np.linalg.norm(x.final - [3e4, 4e4])
    problem.minimize(problem.integral(x.dot @ x.dot) / 1e8 + miss / 1e4)
    assert ipfem.solve(problem).objective == pytest.approx(4.75, abs=1e-5)


def with_tank(**keywords):
    problem, u = cart()
    tank = problem.state("tank", initial=2, **keywords)
    problem.subject_to(abs(u) <= 1, tank.dot == -abs(u))
    return problem, tank


def test_fuel_counted_by_a_state():
    problem, tank = with_tank(lower=0)
    problem.maximize(tank.final)
    assert ipfem.solve(problem).objective == pytest.approx(2 - LEAST_FUEL, abs=2e-6)


@pytest.mark.parametrize(
    ("keywords", "cost"),
    [
        ({}, lambda p, tank: tank.final),
        ({}, lambda p, tank: -np.minimum(tank.final, 0.1)),
        ({}, lambda p, tank: p.integral(tank) - tank.final),
        ({}, lambda p, tank: 2 * tank.at(1) - tank.final),
        ({"upper": 3}, lambda p, tank: -tank.final),
        ({"final": 1}, lambda p, tank: -tank.final),
    ],
)
def test_an_equation_keeps_its_kink_if_waste_might_not_hurt(keywords, cost):
    problem, tank = with_tank(**keywords)
    problem.minimize(cost(problem, tank))
    assert len(standard_form(problem).phases[0].controls) == 1


@pytest.mark.parametrize("order", [1, 1.5, 2, 3, 4, np.inf])
@pytest.mark.parametrize("point", [[0, 0], [0, -2]])
def test_norms_have_finite_derivatives_at_zero(order, point):
    v = ipfem.Problem().parameter("v", point)
    graph, norm = v._graph, np.linalg.norm(v, order)._nodes
    slopes = gradient(graph, norm, list(graph.defaults))
    curvatures = [node for slope in slopes for node in gradient(graph, slope, list(graph.defaults))]
    assert np.isfinite(graph.evaluate([*slopes, *curvatures], graph.defaults)).all()
    assert graph.evaluate([norm], graph.defaults) == pytest.approx([-point[1]])
