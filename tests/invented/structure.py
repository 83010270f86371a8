"""Free times, periodicity, interior points and phases."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import ipfem


def when_to_leave():
    """A free initial time. At a steady speed, a trip of length d costs 9/d + 10d - d²/2."""
    problem = ipfem.Problem("when_to_leave", t0=ipfem.Free(lower=0.0), tf=10.0)
    x = problem.state("x", initial=0.0, final=3.0)
    u = problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2 + problem.t))
    return problem, 18.5  # at d = 1


def periodic_heating():
    """Periodic. The response a sin t needs u² = 2a² on average; π ((a - 1)² + 2a²) ≥ 2π/3."""
    problem = ipfem.Problem("periodic_heating", tf=2 * np.pi)
    x = problem.state("x")
    u = problem.control("u")
    problem.subject_to(x.dot == u - x, x.final == x.initial)
    problem.minimize(problem.integral((x - np.sin(problem.t)) ** 2 + u**2))
    return problem, 2 * np.pi / 3


def foraging():
    """The best mean rate (1 - exp(-tf)) / (tf + 2) equals the marginal rate exp(-tf)."""
    problem = ipfem.Problem("foraging", tf=ipfem.Free())
    food = problem.state("food", initial=0.0)
    effort = problem.control("effort", lower=0.0, upper=1.0)
    problem.subject_to(food.dot == effort * (1 - food))
    problem.maximize(food.final / (problem.tf + 2))
    return problem, np.exp(-brentq(lambda t: np.exp(t) - t - 3, 0, 5, xtol=1e-14))


def waypoints():
    """The least ∫ u² through given points is the natural cubic spline's, whose u is a polygon."""
    times, heights = np.array([0, 0.7, 1.1, 2.9, 3.0, 5.0]), np.array([0, 1, -1, 2, 2.2, 0])
    problem = ipfem.Problem("waypoints", tf=5.0)
    x = problem.state("x")
    v = problem.state("v")
    u = problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u, x.at(times) == heights)
    problem.minimize(problem.integral(u**2))
    a = CubicSpline(times, heights, bc_type="natural")(times, 2)
    return problem, np.diff(times) @ (a[:-1] ** 2 + a[:-1] * a[1:] + a[1:] ** 2) / 3


def lifeguard():
    """Run, then swim. Snell's law holds for legs of (40, 30) at speed 4 and (15, 20) at speed 3."""
    problem = ipfem.Problem("lifeguard")
    run = problem.phase("run", t0=0.0, tf=ipfem.Free())
    swim = problem.phase("swim", t0=ipfem.Free(), tf=ipfem.Free())
    on_sand = run.state("r", shape=2, initial=[0, -30], final=[None, 0])
    in_water = swim.state("r", shape=2, final=[55, 20])
    for phase, r, speed in (run, on_sand, 4), (swim, in_water, 3):
        heading = phase.control("heading")
        problem.subject_to(r.dot == [speed * np.cos(heading), speed * np.sin(heading)])
    problem.subject_to(swim.t0 == run.tf, in_water.initial == on_sand.final)
    problem.minimize(swim.tf)
    return problem, 50 / 4 + 25 / 3


def three_doses():
    """Jumps of free size at free times hold a decaying level near 1.

    The best dose for an interval h leaves the cost h - 2 tanh(h/2). That is convex, so all h = 2.
    """
    problem = ipfem.Problem("three_doses")
    doses = problem.unknown("doses", shape=3, lower=0.0)
    time, left, cost = 0.0, 0.0, 0.0
    for k in range(3):
        phase = problem.phase(f"dose{k}", t0=time, tf=ipfem.Free() if k < 2 else 6.0)
        level = phase.state("level")
        problem.subject_to(level.dot == -level, level.initial == left + doses[k])
        time, left, cost = phase.tf, level.final, cost + phase.integral((level - 1) ** 2)
    problem.minimize(cost)
    return problem, 6 - 6 * np.tanh(1)


def burn_wait_burn():
    """Only links say that the later phases start with a mass. Tsiolkovsky's law gives the speed."""
    problem = ipfem.Problem("burn_wait_burn")
    time, last = 0.0, [0.0, 0.0, 3e5]
    for name, thrust, left in ("first", 6e6, 1e5), ("wait", 0.0, None), ("second", 2e6, 5e4):
        phase = problem.phase(name, t0=time, tf=ipfem.Free() if thrust else time + 10)
        h, v, m = phase.state("h"), phase.state("v"), phase.state("m", final=left)
        problem.subject_to(h.dot == v, v.dot == thrust / m - 9.81, m.dot == -thrust / 3000)
        problem.subject_to(h.initial == last[0], v.initial == last[1], m.initial == last[2])
        time, last = phase.tf, [h.final, v.final, m.final]
    problem.maximize(v.final)
    return problem, 3000 * np.log(6) - 9.81 * (100 + 10 + 75)
