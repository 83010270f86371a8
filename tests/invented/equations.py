"""Algebraic and redundant equations, and problems with nothing to control."""

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, least_squares, minimize

import ipfem


def cubic_valve():
    """Index 1. The cost (q + q³)² is convex in the flow, which is therefore constant: q = 2."""
    problem = ipfem.Problem("cubic_valve", tf=3.0)
    volume = problem.state("volume", initial=0.0, final=6.0)
    q = problem.algebraic("q")
    pressure = problem.control("pressure")
    problem.subject_to(volume.dot == q, q + q**3 == pressure)
    problem.minimize(problem.integral(pressure**2))
    return problem, 300.0


def parallel_capacitors():
    """Index 2. It reduces to 3v' = u - v, whose Gramian is (1 - exp(-2 tf/3)) / 6."""
    problem = ipfem.Problem("parallel_capacitors", tf=2.0)
    v1 = problem.state("v1", initial=0.0, final=1.0)
    v2 = problem.state("v2")
    i = problem.algebraic("i")
    u = problem.control("u")
    problem.subject_to(v1.dot == u - i, 2 * v2.dot == i - v2, v1 == v2)
    problem.minimize(problem.integral(u**2))
    return problem, 6 / (1 - np.exp(-4 / 3))


def bead_on_ring():
    """Index 3. In the angle this is a double integrator, of cost 12 θ²/tf³ for θ = π/2."""
    problem = ipfem.Problem("bead_on_ring", tf=2.0)
    r = problem.state("r", shape=2, initial=[1, 0], final=[0, 1])
    v = problem.state("v", shape=2, initial=0.0, final=0.0)
    tension = problem.algebraic("tension")
    u = problem.control("u")
    problem.subject_to(r.dot == v, v.dot == u * np.hstack([-r[1], r[0]]) - tension * r, r @ r == 1)
    problem.minimize(problem.integral(u**2))
    return problem, 12 * (np.pi / 2) ** 2 / 8


def three_tanks():
    """The total is stated again, twice. The two pumps run steadily, at 1 and 1/2."""
    problem = ipfem.Problem("three_tanks", tf=2.0)
    level = problem.state("level", shape=3, initial=[3, 0, 0], final=1.0)
    pump = problem.control("pump", shape=2)
    problem.subject_to(level.dot == [-pump[0], pump[0] - pump[1], pump[1]])
    problem.subject_to(np.sum(level) == 3, np.sum(level.dot) == 0)
    problem.minimize(problem.integral(pump @ pump))
    return problem, 2.5


def robertson():
    """Robertson's stiff kinetics. Nothing is free: the objective reads off the end of the path."""

    def rates(t, y):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-first, first - second, second]

    problem = ipfem.Problem("robertson", tf=40.0)
    y = problem.state("y", shape=3, initial=[1, 0, 0])
    problem.subject_to(y.dot == rates(problem.t, y))
    problem.minimize(y.final[0])
    return problem, solve_ivp(rates, (0, 40), [1, 0, 0], "LSODA", rtol=1e-12, atol=1e-15).y[0, -1]


def troesch():
    """Troesch's boundary layer. With s = y'(0), y'² = s² + 4 sinh²(4y), and ∫ dy / y' = 1."""
    problem = ipfem.Problem("troesch", tf=1.0)
    y = problem.state("y", initial=0.0, final=1.0)
    slope = problem.state("slope")
    problem.subject_to(y.dot == slope, slope.dot == 8 * np.sinh(8 * y))
    problem.minimize(1000 * slope.initial)

    def length(s):
        return quad(lambda y: 1 / np.hypot(s, 2 * np.sinh(4 * y)), 0, 1, epsabs=0, epsrel=1e-12)[0]

    return problem, 1000 * brentq(lambda s: length(s) - 1, 1e-3, 1e-2, xtol=1e-16)


def kepler_orbit():
    """No objective. An orbit of eccentricity 0.6 closes after 2π, so both ends can be met."""
    problem = ipfem.Problem("kepler_orbit", tf=2 * np.pi)
    r = problem.state("r", shape=2, initial=[0.4, 0], final=[0.4, 0])
    v = problem.state("v", shape=2, initial=[0, 2])
    problem.subject_to(r.dot == v, v.dot == -r / (r @ r) ** 1.5)
    return problem, 0.0


def logistic_fit():
    """Estimate a rate, a capacity and a start. The optimum is a fit of the closed-form solution."""

    def curve(rate, capacity, start):
        return capacity / (1 + (capacity / start - 1) * np.exp(-rate * times))

    times = np.arange(1.0, 19.0)
    counts = curve(0.55, 660, 10) + 8 * np.sin(times**2)
    problem = ipfem.Problem("logistic_fit", tf=18.0)
    n = problem.state("n", lower=0.0)
    rate = problem.unknown("rate", lower=0.0)
    capacity = problem.unknown("capacity", lower=0.0)
    problem.subject_to(n.dot == rate * n * (1 - n / capacity))
    problem.minimize(np.sum((n.at(times) - counts) ** 2))
    fit = least_squares(lambda p: curve(*p) - counts, [0.55, 660, 10], ftol=1e-14, xtol=1e-14)
    return problem, 2 * fit.cost


def bead_speed():
    """Index 3 with a free end. In the angle, the cost is ∫ u² - θ'(2) cos θ(2), with θ'' = u.

    The costates make u = a + b (1 - t) a line, so θ'(2) = 2a and θ(2) = 2a + 2b/3.
    """
    problem = ipfem.Problem("bead_speed", tf=2.0)
    r = problem.state("r", shape=2, initial=[1, 0])
    v = problem.state("v", shape=2, initial=0.0)
    tension = problem.algebraic("tension")
    u = problem.control("u")
    problem.subject_to(r.dot == v, v.dot == u * np.hstack([-r[1], r[0]]) - tension * r, r @ r == 1)
    problem.minimize(problem.integral(u**2) - v.final[1])

    def cost(a, b):
        return 2 * a**2 + 2 * b**2 / 3 - 2 * a * np.cos(2 * a + 2 * b / 3)

    return problem, minimize(lambda line: cost(*line), [0.3, 0.0], tol=1e-12).fun
