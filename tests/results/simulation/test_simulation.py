"""The independent check by SciPy's integrators."""

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.cli import cases


@pytest.mark.parametrize(
    "name",
    ["goddard", "unbounded_time", "bounce", "batch_reactor_dae", "pendulum_index1", "delta_iii"],
)
def test_solved_cases_agree_with_the_integrator(name):
    assert ipfem.solve(cases.load(name).problem).simulate().deviation < 1e-3


def decay(write):
    """x' = -x from 1, on a mesh so coarse that the solution is visibly wrong."""
    problem = ipfem.Problem("decay", tf=3.0)
    problem.subject_to(write(problem, problem.state("x", initial=1.0)))
    return ipfem.solve(problem, N=2, degree=1)


def index_one(declare):
    def write(problem, x):
        z = getattr(problem, declare)("z")
        return x.dot == -z, z + z**3 == x + x**3

    return write


@pytest.mark.parametrize(
    "write",
    [
        lambda problem, x: x.dot == -x,
        lambda problem, x: np.sinh(x.dot) + np.sinh(x) == 0,
        lambda problem, x: (x.dot == -x, 2 * x.dot + 2 * x == 0),
        lambda problem, x: x.dot == -x * x.initial * problem.parameter("k", 1.0),
        index_one("algebraic"),
        index_one("control"),
    ],
)
def test_the_simulation_is_exact_where_the_mesh_is_not(write):
    solution = decay(write)
    simulation = solution.simulate()
    exact = np.exp(-simulation.times["x"])
    assert simulation.states["x"] == approx(exact, abs=1e-6)
    error = abs(solution("x", solution.mesh) - exact).max()
    assert simulation.deviation == simulation.deviations["x"] == approx(error, abs=1e-6)
    assert error > 1e-2


def test_stiff_dynamics():
    problem = ipfem.Problem("stiff", tf=1.0)
    x = problem.state("x", initial=0.0)
    problem.subject_to(x.dot == 1 - 1e6 * (x - problem.t))
    assert ipfem.solve(problem, N=3).simulate().states["x"][-1] == approx(1)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("pendulum_index3", r"rod \(`x\*\*2.*index above 1"), ("circle", "no states")],
)
def test_other_models_say_why_not(name, reason):
    solution = ipfem.solve(cases.load(name).problem, N=8, check=False)
    with pytest.raises(ValueError, match=reason):
        solution.simulate()


def test_a_high_index_hidden_in_the_rates():
    def write(problem, x):
        v = problem.state("v")
        return x.dot == v, v.dot == problem.algebraic("force"), x.dot == -x

    with pytest.raises(ValueError, match="index above 1"):
        decay(write).simulate()


def test_a_blow_up_is_located():
    problem = ipfem.Problem("blow-up", tf=2.0)
    x = problem.state("x", initial=1.0)
    problem.subject_to(x.dot == x**2)
    with pytest.raises(ValueError, match=r"beyond t = (1|0\.9999\d*):"):
        ipfem.solve(problem, N=3, omega=1.0, check=False).simulate()


@pytest.mark.parametrize("declare", ["algebraic", "control"])
def test_stiff_dynamics_through_an_algebraic_variable(declare):
    problem = ipfem.Problem("stiff", tf=1.0)
    x, z = problem.state("x", initial=0.0), getattr(problem, declare)("z")
    problem.subject_to(x.dot == 1 - 1e6 * z, 2 * z + z**3 == x - problem.t)
    assert ipfem.solve(problem, N=3).simulate().states["x"][-1] == approx(1)


@pytest.mark.parametrize(
    ("kink", "integral"),
    [
        (lambda x, y: abs(x), 1.25),
        (lambda x, y: abs(x.dot), 2.0),
        (lambda x, y: np.maximum(x, 0.25), 1.28125),
        (lambda x, y: -np.minimum(x, 0), 0.125),
        (lambda x, y: np.maximum(abs(x), 0.5), 1.5),
        (lambda x, y: np.hypot(x, y), 1.25 * 5**0.5),
    ],
    ids=["abs", "of_a_rate", "maximum", "minimum", "nested", "norm"],
)
@pytest.mark.parametrize("place", ["objective", "running_cost"])
def test_kinks_are_integrated_as_written(kink, integral, place):
    problem = ipfem.Problem("kinked", tf=2.0)
    x, y = problem.state("x", initial=-0.5), problem.state("y", initial=-1.0)
    problem.subject_to(x.dot == 1, y.dot == 2)
    if place == "objective":
        problem.minimize(problem.integral(kink(x, y)))
    else:
        cost = problem.state("cost", initial=0.0)
        problem.subject_to(cost.dot == kink(x, y))
        problem.minimize(cost.final)
    states = ipfem.solve(problem, N=3, degree=2, check=False).simulate().states
    assert states["x"][-1] == approx(1.5)
    assert place == "objective" or states["cost"][-1] == approx(integral, rel=1e-7)


def test_a_kink_in_the_cost_leaves_the_control_as_computed():
    problem = ipfem.Problem("fuel", tf=1.0)
    x, u = problem.state("x", initial=0.0, final=-1.0), problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(abs(u) + u**2))
    simulation = ipfem.solve(problem).simulate()
    assert simulation.states["x"] == approx(-simulation.times["x"], abs=1e-5)


@pytest.mark.parametrize(
    "invariant",
    [
        lambda x, y: x**2 + y**2 == 1,
        lambda x, y: x * x.dot + y * y.dot == 0,
        lambda x, y: x.dot**2 + y.dot**2 == 1,
    ],
    ids=["of_states", "its_rate", "of_rates"],
)
def test_a_redundant_invariant(invariant):
    problem = ipfem.Problem("rotation", tf=3.0)
    x, y = problem.state("x", initial=1.0), problem.state("y", initial=0.0)
    problem.subject_to(x.dot == -y, y.dot == x, invariant(x, y))
    simulation = ipfem.solve(problem, N=4, degree=3, check=False).simulate()
    assert simulation.states["x"] == approx(np.cos(simulation.times["x"]), abs=1e-7)


def held_and_delayed():
    problem = ipfem.Problem(tf=2.0)
    x, u = problem.state("x", initial=1.0), problem.control("u", hold=0.5)
    problem.subject_to(x.dot == u.delayed(0.7, history=x.initial) - x.delayed(0.3))
    problem.minimize(problem.integral(x**2 + u**2))
    return ipfem.solve(problem)


def test_a_held_control_with_a_delay_is_simulated():
    assert held_and_delayed().simulate().deviation < 1e-5
