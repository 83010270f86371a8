"""Problems that have no solution, and must never be reported as solved."""

import numpy as np

import ipfem


def just_out_of_reach():
    """From rest to rest, |u| ≤ 1 covers at most tf²/4 = 1: a thousandth too little."""
    problem = ipfem.Problem("just_out_of_reach", tf=2.0)
    x = problem.state("x", initial=0.0, final=1.001)
    v = problem.state("v", initial=0.0, final=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.integral(u**2))
    return problem, "infeasible"


def too_late_to_brake():
    """Stopping from 30 m/s at 8 m/s² takes 56 m however long one waits, and the wall is at 50 m."""
    problem = ipfem.Problem("too_late_to_brake", tf=ipfem.Free())
    x = problem.state("x", initial=0.0, upper=50.0)
    v = problem.state("v", initial=30.0, final=0.0)
    a = problem.control("a", lower=-8.0, upper=3.0)
    problem.subject_to(x.dot == v, v.dot == a)
    problem.minimize(problem.tf)
    return problem, "infeasible"


def inseparable_twins():
    """Two equal systems share a start and a control, so they cannot end apart."""
    problem = ipfem.Problem("inseparable_twins", tf=1.0)
    x = problem.state("x", shape=2, initial=0.0, final=[1, 2])
    u = problem.control("u")
    problem.subject_to(x.dot == u - x)
    problem.minimize(problem.integral(u**2))
    return problem, "infeasible"


def short_rope():
    """A rope of length 1.3 cannot join two points that are √2 apart."""
    problem = ipfem.Problem("short_rope", tf=1.0)
    y = problem.state("y", initial=0.0, final=1.0)
    slope = problem.control("slope")
    problem.subject_to(y.dot == slope, problem.integral(np.sqrt(1 + slope**2)) == 1.3)
    problem.minimize(problem.integral(y))
    return problem, "infeasible"


def leaking_total():
    """The rates lose 1% of b in unit time, yet the total is said to be conserved."""
    problem = ipfem.Problem("leaking_total", tf=5.0)
    a = problem.state("a", initial=1.0)
    b = problem.state("b", initial=0.0)
    problem.subject_to(a.dot == -a, b.dot == a - 0.01 * b, a + b == 1)
    return problem, "infeasible"


def forgotten_bound():
    """With u bounded only from below, x(tf) is as large as one likes."""
    problem = ipfem.Problem("forgotten_bound", tf=1.0)
    x = problem.state("x", initial=0.0)
    u = problem.control("u", lower=0.0)
    problem.subject_to(x.dot == u - x)
    problem.maximize(x.final)
    return problem, "unbounded"


def past_the_conjugate_point():
    """x = 0 is stationary, but a sin(πt/4) costs 2a² (π²/16 - 1), which has no lower bound."""
    problem = ipfem.Problem("past_the_conjugate_point", tf=4.0)
    x = problem.state("x", initial=0.0, final=0.0)
    u = problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2 - x**2))
    return problem, "unbounded"


def endless_journey():
    """At u = 1 every unit of time gains 1/2, and time has no limit."""
    problem = ipfem.Problem("endless_journey", tf=ipfem.Free())
    x = problem.state("x", initial=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == u)
    problem.maximize(x.final - problem.tf / 2)
    return problem, "unbounded"
