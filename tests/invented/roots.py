"""Optima that lie where a root or a fractional power is not smooth."""

import numpy as np

import ipfem


def rough_data():
    """A steady u = 1 costs 1. The root adds 2/3 and the narrow bump 0.01 √π, whatever is done."""
    problem = ipfem.Problem("rough_data", tf=1.0)
    x = problem.state("x", initial=0.0, final=1.0)
    u, t = problem.control("u"), problem.t
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2 + np.sqrt(t) + np.exp(-(((t - 0.37) / 0.01) ** 2))))
    return problem, 1 + 2 / 3 + 0.01 * np.sqrt(np.pi)


def draining():
    """Inflow only adds cost. Without it h = (1 - t/2)², of area 2/3, and then the tank is empty."""
    problem = ipfem.Problem("draining", tf=3.0)
    h = problem.state("h", initial=1.0, lower=0.0)
    u = problem.control("u", lower=0.0)
    problem.subject_to(h.dot == u - np.sqrt(h))
    problem.minimize(problem.integral(h + 10 * u))
    return problem, 2 / 3


def root_at_zero():
    """At each time a √u - u is at most a²/4, for a = 1 - t > 0, and later 0 at u = 0."""
    problem = ipfem.Problem("root_at_zero", tf=2.0)
    x = problem.state("x", initial=0.0)
    u = problem.control("u", lower=0.0)
    problem.subject_to(x.dot == (1 - problem.t) * np.sqrt(u) - u)
    problem.maximize(x.final)
    return problem, 1 / 12


def power_at_zero():
    """a u - u^1.5 is at most 4a³/27, for a = 1 - t > 0. Later only its domain holds u at 0."""
    problem = ipfem.Problem("power_at_zero", tf=2.0)
    x = problem.state("x", initial=0.0)
    u = problem.control("u")
    problem.subject_to(x.dot == (1 - problem.t) * u - u**1.5)
    problem.maximize(x.final)
    return problem, 1 / 27
