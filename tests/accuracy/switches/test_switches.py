"""BangBang-bang and singular controls: no spikes, and switches at their true times."""

from itertools import pairwise

import numpy as np
import pytest
from invented import PROBLEMS
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import brentq

import ipfem
from ipfem.cli import cases

# Goddard's come from shooting along the singular surface m/h² = drag (1 + v/exhaust), and the
# others from the closed forms behind the references.
SWITCHES = {
    "goddard": [0.0235096840, 0.0726707434],
    "catalyst_mixing": [0.1362990346, 0.7252301076],
    "singular_regulator": [1.4137640876],
    "double_integrator_min_time": [20.0],
    "moon_lander": [0.2392591086],
    "bryson_denham": [1 / 3, 2 / 3],
    "obstacle_avoidance": [0.2611861960, 0.3794333995],
    "aly_chan": [],
    "linear_quadratic": [],
}
INVENTED = {
    "oscillator_min_time": np.pi * np.arange(1, 4) - 0.8,
    "limited_jerk": 160 ** (1 / 3) * np.array([0.25, 0.75]),
    "pumped_swing": 40 - np.pi * np.arange(12, 0, -1),
    "fishery": [np.log(4), 9.5],
    "catch_the_ramp": [2.0],
    "reinvestment": [14.0],
    "twenty_switches": np.arctan(0.3) + np.pi * np.arange(20),
    "late_braking": [1.83],
    "late_braking_in_a_disc": [1.7],
}


@pytest.mark.parametrize("name", SWITCHES | INVENTED)
def test_switch_times(name):
    solution = ipfem.solve(cases.load(name).problem if name in SWITCHES else PROBLEMS[name]()[0])
    expected = (SWITCHES | INVENTED)[name]
    assert solution.switches == approx(np.array(expected), abs=1e-4 * solution("tf"))


def test_goddards_final_time():
    assert ipfem.solve(cases.load("goddard").problem)("tf") == approx(0.1988562621, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "control", "limits", "variation"),
    [
        ("goddard", "T", (0, 3.5), 5.38),
        ("aly_chan", "u", (-1, 1), 1.0),
        ("catalyst_mixing", "u", (0, 1), 1.0),
        ("singular_regulator", "u", (-1, 1), 1.8),
        ("double_integrator_min_time", "u", (-2, 1), 3.0),
        ("moon_lander", "T", (0, 1.227), 1.227),
    ],
)
def test_total_variation(name, control, limits, variation):
    solution = ipfem.solve(cases.load(name).problem)
    mesh = solution.mesh  # sampled element by element, as a spike may hide in a narrow one
    values = solution(control, np.linspace(mesh[:-1], mesh[1:], 400).T.ravel())
    assert 0.9 * variation <= np.abs(np.diff(values)).sum() <= 1.2 * variation
    assert limits[0] <= values.min() <= values.max() <= limits[1]


def test_a_singular_control_has_its_closed_form():
    solution = ipfem.solve(cases.load("catalyst_mixing").problem)
    assert solution("u", np.linspace(0.15, 0.71, 200)) == approx(0.2271420827, abs=2e-3)


def steered(seed):
    """A random linear system, with some final states fixed and the others rewarded.

    The costate λ(t) = exp(Aᵀ(tf - t)) λ(tf) is chosen first, and u = sign Bᵀλ then gives the final
    states. The maximum principle is sufficient here. Returns the problem, its optimum and switches.
    """
    rng = np.random.default_rng(seed)
    tf, n, fixed = 9.0, 3 + seed % 2, 1 + seed % 2
    S = rng.normal(size=(n, n))
    A, (B, costate, start) = 0.7 * (S - S.T) - 0.05 * np.eye(n), rng.normal(size=(3, n))

    def switching(t):
        return costate @ expm(A * (tf - t)) @ B

    grid = np.linspace(0, tf, 200)
    crossings = np.flatnonzero(np.diff(np.sign([switching(t) for t in grid])))
    switches = [brentq(switching, grid[i], grid[i + 1]) for i in crossings]
    end = expm(A * tf) @ start
    for a, b in pairwise([0, *switches, tf]):
        arc = np.linalg.solve(A, expm(A * (tf - a)) - expm(A * (tf - b))) @ B
        end += np.sign(switching((a + b) / 2)) * arc
    problem = ipfem.Problem("steered", tf=tf)
    x = problem.state("x", shape=n, initial=start)
    if seed % 3:
        u = problem.control("u", lower=-1.0, upper=1.0)
    else:
        u = problem.control("u")
        problem.subject_to(u**2 <= 1)
    problem.subject_to(x.dot == A @ x + B * u, x.final[:fixed] == end[:fixed])
    problem.maximize(costate[fixed:] @ x.final[fixed:])
    return problem, costate[fixed:] @ end[fixed:], switches


@pytest.mark.parametrize("seed", range(9))
def test_switches_that_end_conditions_tie_together(seed):
    problem, optimum, switches = steered(seed)
    solution = ipfem.solve(problem)
    assert solution.objective == approx(optimum, rel=1e-6, abs=1e-6)
    assert solution.switches == approx(switches, abs=1e-4 * solution("tf"))
    assert solution.history[-1]["mesh"] <= 10  # Newton's method places them all at once
    assert solution.simulate().deviation < 1e-4


def test_switches_nearer_than_a_share_of_the_horizon_stay_apart_on_a_fine_mesh():
    hours = np.arange(6000)
    problem = ipfem.Problem("tariff", tf=float(len(hours)))
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=0.0, upper=1.0)
    problem.subject_to(x.dot == u * ipfem.table(hours, (-1.0) ** hours, "step")(problem.t))
    problem.maximize(x.final)
    assert ipfem.solve(problem).switches == approx(hours[1:], abs=1e-6)
