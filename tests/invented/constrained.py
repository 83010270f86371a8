"""State, mixed and integral constraints."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

import ipfem


def floor_arc():
    """A first-order constraint: x = 0.6 cosh(a - t) meets the floor at a, and leaves it alike."""
    problem = ipfem.Problem("floor_arc", tf=4.0)
    x = problem.state("x", initial=1.0, final=1.0, lower=0.6)
    u = problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(x**2 + u**2))
    a = np.arccosh(1 / 0.6)
    return problem, 0.36 * (np.sinh(2 * a) + 4 - 2 * a)


def _beam(name, gap):
    """A clamped beam under the load q = 384, which would sag by 1 but for a table."""
    problem = ipfem.Problem(name, tf=1.0)
    y = problem.state("y", initial=0.0, final=0.0)
    slope = problem.state("slope", initial=0.0, final=0.0)
    curvature = problem.control("curvature")
    problem.subject_to(y.dot == slope, slope.dot == curvature, y >= -gap)
    problem.minimize(problem.integral(curvature**2 / 2 + 384 * y))
    return problem


def beam_touch():
    """A touch point: the free energy -q²/1440, plus that of lifting the middle (stiffness 192)."""
    return _beam("beam_touch", 0.5), -(384**2) / 1440 + 192 * 0.5**2 / 2


def beam_arc():
    """The middle lies flat. Each end is a quartic of length a that meets it without curvature."""
    gap, q = 0.05, 384
    a = (72 * gap / q) ** 0.25
    y = Polynomial([-gap, 0, 0, q * a / 18, -q / 24])
    lifted = (y.deriv(2) ** 2 / 2 + q * y).integ()(a)
    return _beam("beam_arc", gap), 2 * lifted - q * gap * (1 - 2 * a)


def taut_string():
    """A string over a parabola: straight up to its tangent points 1/2 ± s, 8s² - 8s + 1 = 0."""
    problem = ipfem.Problem("taut_string", tf=1.0)
    y = problem.state("y", initial=0.0, final=0.0)
    problem.subject_to(y >= 1 - 8 * (problem.t - 0.5) ** 2)
    problem.minimize(problem.integral(y.dot**2))
    s = (2 - np.sqrt(2)) / 4
    return problem, 512 * (s**2 * (0.5 - s) + s**3 / 3)


def drag_race():
    """A mixed constraint: grip gives v = 2t until t = 1, then power gives v² = 8t - 4."""
    problem = ipfem.Problem("drag_race", tf=5.0)
    x = problem.state("x", initial=0.0)
    v = problem.state("v", initial=0.0)
    force = problem.control("force", upper=2.0)
    problem.subject_to(x.dot == v, v.dot == force, force * v <= 4)
    problem.maximize(x.final)
    return problem, 1 + (36**1.5 - 8) / 12


def thrust_disc():
    """A norm bound. The objective, ∫ (3 - t, 1) · u, is at most ∫ √(1 + s²) over [0, 3]."""
    problem = ipfem.Problem("thrust_disc", tf=3.0)
    r = problem.state("r", shape=2, initial=0.0)
    v = problem.state("v", shape=2, initial=0.0)
    u = problem.control("u", shape=2)
    problem.subject_to(r.dot == v, v.dot == u, np.sqrt(u @ u) <= 1)
    problem.maximize(r.final[0] + v.final[1])
    return problem, (3 * np.sqrt(10) + np.arcsinh(3)) / 2


def dido():
    """The most area under a curve of given length: a circular arc of half-angle θ = 1.25 sin θ."""
    problem = ipfem.Problem("dido", t0=-1.0, tf=1.0)
    y = problem.state("y", initial=0.0, final=0.0)
    slope = problem.control("slope")
    problem.subject_to(y.dot == slope, problem.integral(np.sqrt(1 + slope**2)) == 2.5)
    problem.maximize(problem.integral(y))
    angle = brentq(lambda a: a - 1.25 * np.sin(a), 0.5, 1.5, xtol=1e-14)
    return problem, (angle - np.sin(angle) * np.cos(angle)) / np.sin(angle) ** 2


def ground_state():
    """The least eigenvalue of a string, π². Every gradient vanishes at y = 0."""
    problem = ipfem.Problem("ground_state", tf=1.0)
    y = problem.state("y", initial=0.0, final=0.0)
    slope = problem.control("slope")
    problem.subject_to(y.dot == slope, problem.integral(y**2) == 1)
    problem.minimize(problem.integral(slope**2))
    return problem, np.pi**2


def smallest_motor():
    """The least peak force, an unknown number: full ahead, then full astern covers peak · tf²/4."""
    problem = ipfem.Problem("smallest_motor", tf=3.0)
    x = problem.state("x", initial=0.0, final=7.0)
    v = problem.state("v", initial=0.0, final=0.0)
    u = problem.control("u")
    peak = problem.unknown("peak")
    problem.subject_to(x.dot == v, v.dot == u, abs(u) <= peak)
    problem.minimize(peak)
    return problem, 28 / 9
