"""The first mesh sees the functions of time and the swings of the dynamics."""

import numpy as np
import pytest

import ipfem
from ipfem.course.start.oscillation import has_feedback, paces
from ipfem.fem.spaces.space import space_for
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for
from ipfem.transform.lowering.standard import standard_form

INFLOWS = {  # each with its integral over [0, 1]
    "bell": (lambda t: np.exp(-(((t - 0.4137) / 1e-5) ** 2)) / 1e-5, np.sqrt(np.pi)),
    "plateau": (lambda t: 1e4 * (np.tanh(1e4 * t - 7001) - np.tanh(1e4 * t - 7003)), 4.0),
    "bell on a slope": (lambda t: 2 * t + np.exp(-1e8 * (t - 0.61) ** 2), 1 + np.sqrt(np.pi) / 1e4),
    "ripple": (lambda t: np.sin(160 * np.pi * t) ** 8, 35 / 128),
}


def tank(inflow):
    """The optimum is (∫ inflow)² / 2."""
    problem = ipfem.Problem("tank", tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u")
    problem.subject_to(x.dot == u + inflow(problem))
    problem.minimize(x.final**2 + problem.integral(u**2))
    return problem


@pytest.mark.parametrize("name", INFLOWS)
def test_no_smooth_feature_falls_between_the_samples(name):
    inflow, area = INFLOWS[name]
    solution = ipfem.solve(tank(lambda problem: inflow(problem.t)))
    assert solution.objective == pytest.approx(area**2 / 2, rel=1e-6, abs=1e-6)


def test_a_pulse_that_a_parameter_moves_is_found_from_an_earlier_solution():
    problem = tank(lambda p: 1e5 * np.exp(-1e10 * (p.t - p.parameter("at", 0.2137)) ** 2))
    moved = ipfem.solve(problem, parameters={"at": 0.7713}, guess=ipfem.solve(problem))
    assert moved.objective == pytest.approx(np.pi / 2, rel=1e-6)


@pytest.mark.parametrize(("damping", "expected"), [(0.0, 30 / (2 * np.pi)), (8.0, 0.0)])
def test_only_lasting_swings_are_counted(damping, expected):
    problem = ipfem.Problem("spring", tf=10.0)
    x, v = problem.state("x", initial=1.0), problem.state("v", initial=0.0)
    problem.subject_to(x.dot == v, 2 * v.dot == -18 * x - damping * v)
    instance = Instance(equations_for(standard_form(problem), False), {})
    (pace,) = paces(instance, {}, space_for(4))
    assert pace.turns == pytest.approx(expected)


@pytest.mark.parametrize(("rate", "periods", "phase"), [(3.6, 8.1, 2.8), (28.0, 7.9, 0.9)])
def test_stopping_many_swings_in_least_time(rate, periods, phase):
    """The start is that of an extremal, whose control is the sign of sin(rate t + phase)."""
    last = 2 * np.pi * periods
    angles = np.unique(np.clip(np.pi * np.arange(2 * periods + 3) - phase, 0, last))
    signs = (-1.0) ** np.arange(len(angles) - 1)
    problem = ipfem.Problem("swings", tf=ipfem.Free())
    x = problem.state("x", initial=-signs @ np.diff(np.cos(angles)) / rate**2, final=0.0)
    v = problem.state("v", initial=-signs @ np.diff(np.sin(angles)) / rate, final=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == v, v.dot == u - rate**2 * x)
    problem.minimize(problem.tf)
    assert ipfem.solve(problem).objective == pytest.approx(last / rate, rel=1e-5)


def test_a_thin_layer_at_the_start_does_not_ring():
    """A slow state with the textbook cost √2 - 1, and fast ones that only decay."""
    rates = np.array([1e3, 1e5])
    problem = ipfem.Problem("layers", tf=200.0)
    x, fast = problem.state("x", initial=1.0), problem.state("fast", shape=2, initial=1.0)
    u = problem.control("u")
    problem.subject_to(x.dot == u - x, fast.dot == -rates * fast)
    problem.minimize(problem.integral(x**2 + u**2 + fast @ fast))
    solution = ipfem.solve(problem)
    assert solution.objective == pytest.approx(np.sqrt(2) - 1 + (0.5 / rates).sum(), abs=1e-6)
    assert max(row["elements"] for row in solution._record.history) < 200


@pytest.mark.parametrize(("stiffness", "turns"), [(None, 0.0), ((6 * np.pi) ** 2, 3.0)])
def test_a_chain_of_integrators_swings_only_with_feedback(stiffness, turns):
    problem = ipfem.Problem("mass", tf=1.0)
    x, v = problem.state("x", initial=1.0), problem.state("v", initial=0.0)
    u = problem.control("u")
    problem.subject_to(x.dot == v, v.dot == (u - stiffness * x if stiffness else u))
    problem.minimize(problem.integral(u**2))
    instance = Instance(equations_for(standard_form(problem), False), {})
    assert has_feedback(instance.equations.phases[0]) == bool(stiffness)
    assert paces(instance, {}, space_for(4))[0].turns == pytest.approx(turns)
