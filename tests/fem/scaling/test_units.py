"""Neither units, nor the origin of time, nor a rough guess changes the answer."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import ipfem

HIGHEST = 1.0128369183


def goddard(length=1.0, time=1.0, mass=1.0, t0=0.0, off=(1.0,) * 4):
    """The numbers are so many times those without dimensions, and the guesses are `off`."""
    speed, force = length / time, mass * length / time**2
    end = ipfem.Free(guess=t0 + 0.2 * time * off[0], lower=t0 + 0.01 * time, upper=t0 + time)
    problem = ipfem.Problem("goddard", t0=t0, tf=end)
    h = problem.state("h", initial=length, lower=length, guess=[length, length * 1.01 ** off[1]])
    v = problem.state("v", initial=0.0, lower=0.0, guess=0.05 * speed * off[2])
    m = problem.state("m", initial=mass, final=0.6 * mass, lower=0.6 * mass, upper=mass)
    thrust = problem.control("thrust", lower=0.0, upper=3.5 * force, guess=1.75 * force * off[3])
    drag = 310 * force * (v / speed) ** 2 * np.exp(-500 * (h / length - 1))
    weight = m * force / mass * (length / h) ** 2
    problem.subject_to(
        h.dot == v, m * v.dot == thrust - drag - weight, m.dot == -2 * thrust / speed
    )
    problem.maximize(h.final)
    return problem


@cache
def steps_without_dimensions(N):
    return ipfem.solve(goddard(), N=N).iterations


@pytest.mark.parametrize("N", [100, None])
@pytest.mark.parametrize(
    "units",
    [
        *({name: factor} for name in ("length", "time", "mass") for factor in (1e3, 1e-3)),
        *(dict.fromkeys(("length", "time", "mass"), factor) for factor in (1e3, 1e-3)),
        {"length": 1e3, "time": 1e-3},
        {"t0": 1000.0},
        {"t0": -0.1},
    ],
    ids=str,
)
def test_goddard_in_other_units(units, N):
    solution = ipfem.solve(goddard(**units), N=N)
    assert solution.objective / units.get("length", 1) == approx(HIGHEST, rel=1e-6)
    duration = (solution("tf") - units.get("t0", 0)) / units.get("time", 1)
    assert duration == approx(0.1988562621, rel=1e-3)
    assert solution.iterations <= 1.5 * steps_without_dimensions(N)


def rocket(rng, length, time, t0):
    off = 1.9 ** rng.uniform(-1, 1, 4)
    return goddard(length, time, 10 ** rng.uniform(-3, 3), t0, off), HIGHEST * length


def regulator(rng, length, time, t0):
    """The cost to go of ∫ x² + (time · x')² is time · x² tanh(horizon / time)."""
    horizon = 10 ** rng.uniform(-1, 3)
    problem = ipfem.Problem("regulator", t0=t0, tf=t0 + horizon * time)
    x = problem.state("x", initial=length, guess=length * rng.normal(size=3))
    u = problem.control("u", guess=length / time * rng.normal())
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(x**2 + (time * u) ** 2))
    return problem, time * length**2 * np.tanh(horizon)


def sprint(rng, length, time, t0):
    """From rest to rest at the accelerations a and -b takes √(2 distance (1/a + 1/b))."""
    a, b = length / time**2 * 3 ** rng.uniform(-1, 1, 2)
    end = ipfem.Free(guess=t0 + time * 10 ** rng.uniform(-1, 1.5))
    problem = ipfem.Problem("sprint", t0=t0, tf=end)
    x = problem.state("x", initial=0.0, final=length, guess=length * rng.normal(size=2))
    v = problem.state("v", initial=0.0, final=0.0, guess=length / time * rng.normal())
    u = problem.control("u", lower=-b, upper=a, guess=rng.uniform(-b, a))
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.tf - t0)
    return problem, np.sqrt(2 * length * (1 / a + 1 / b))


def rebound(rng, length, time, t0):
    """Bryson and Denham's mass turns within `length` for 4v³/(9 length), if it has time to rest."""
    speed = length / time
    problem = ipfem.Problem("rebound", t0=t0, tf=t0 + rng.uniform(6.5, 30) * time)
    x = problem.state("x", initial=0.0, final=0.0, upper=length, guess=length * rng.uniform(-3, 1))
    v = problem.state("v", initial=speed, final=-speed, guess=speed * rng.normal(size=4))
    u = problem.control("u", guess=speed / time * rng.normal())
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.integral(u**2 / 2))
    return problem, 4 * speed**3 / (9 * length)


def slide(rng, length, time, t0):
    """The quickest way to a wall is half an arch of a cycloid, and takes √(π distance / g)."""
    g, end = length / time**2, ipfem.Free(guess=t0 + time * 10 ** rng.uniform(-0.5, 1))
    problem = ipfem.Problem("slide", t0=t0, tf=end)
    x = problem.state("x", initial=0.0, final=length)
    v = problem.state("v", initial=0.0, guess=length / time * rng.uniform(0, 3))
    slope = problem.control("slope", lower=-2.0, upper=2.0, guess=rng.uniform(0.1, 1.4))
    problem.subject_to(x.dot == v * np.cos(slope), v.dot == g * np.sin(slope))
    problem.minimize(problem.tf - t0)
    return problem, np.sqrt(np.pi * length / g)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("family", [rocket, regulator, sprint, rebound, slide])
def test_random_guesses_units_and_horizons(family, seed):
    rng = np.random.default_rng([seed, *family.__name__.encode()])
    length, time = 10 ** rng.uniform(-3, 3, 2)
    problem, optimum = family(rng, length, time, t0=time * rng.uniform(-100, 100))
    objective = ipfem.solve(problem).objective
    assert objective == approx(optimum, rel=1e-6, abs=1e-6)
    assert objective == approx(optimum, rel=1e-2, abs=0)  # tol alone says nothing of a tiny one
