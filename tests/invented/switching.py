"""Controls that enter linearly: bangs, coasts and singular arcs."""

import numpy as np

import ipfem


def oscillator_min_time(horizon=11.0):
    """Stop an oscillator soonest.

    The start is the point that u = sign sin(t + 0.8) brings to rest in time. That control obeys
    the maximum principle, which is sufficient for a normal linear system.
    """
    times = np.array([0.0, *np.arange(np.pi - 0.8, horizon, np.pi), horizon])
    signs = (-1) ** np.arange(len(times) - 1)
    problem = ipfem.Problem("oscillator_min_time", tf=ipfem.Free())
    x = problem.state("x", initial=-signs @ np.diff(np.cos(times)), final=0.0)
    v = problem.state("v", initial=-signs @ np.diff(np.sin(times)), final=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == v, v.dot == u - x)
    problem.minimize(problem.tf)
    return problem, horizon


def many_swings_min_time():
    """No horizon near the default guess is feasible, and the residual has local minima in it."""
    return oscillator_min_time(30.0)


def limited_jerk():
    """From rest to rest with jerks +, -, + for 1/4, 1/2, 1/4 of the time: distance = tf³/32."""
    problem = ipfem.Problem("limited_jerk", tf=ipfem.Free())
    x = problem.state("x", initial=0.0, final=5.0)
    v = problem.state("v", initial=0.0, final=0.0)
    a = problem.state("a", initial=0.0, final=0.0)
    jerk = problem.control("jerk", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == v, v.dot == a, a.dot == jerk)
    problem.minimize(problem.tf)
    return problem, 160 ** (1 / 3)


def pumped_swing():
    """Twelve switches. x(tf) = ∫ u sin(tf - t) is at most ∫ |sin| over [0, 40]."""
    problem = ipfem.Problem("pumped_swing", tf=40.0)
    x = problem.state("x", initial=0.0)
    v = problem.state("v", initial=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == v, v.dot == u - x)
    problem.maximize(x.final)
    return problem, 25 - np.cos(40.0)


def burn_coast_burn():
    """Least ∫ |u|: two burns of length b cover b (3 - b) = 1, and cost 2b."""
    problem = ipfem.Problem("burn_coast_burn", tf=3.0)
    x = problem.state("x", initial=0.0, final=1.0)
    v = problem.state("v", initial=0.0, final=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.integral(abs(u)))
    return problem, 3 - np.sqrt(5)


def fishery():
    """The catch is ∫ x (1 - x) - Δx, so the stock stays as near to 1/2 as it can.

    It grows until t = ln 4, yields 1/4 on a singular arc, and ln(5/4) in a last bang of length 1/2.
    """
    problem = ipfem.Problem("fishery", tf=10.0)
    x = problem.state("stock", initial=0.2, final=0.4)
    effort = problem.control("effort", lower=0.0, upper=1.0)
    problem.subject_to(x.dot == x * (1 - x) - effort * x)
    problem.maximize(problem.integral(effort * x))
    return problem, (9.5 - np.log(4)) / 4 + np.log(1.25)


def catch_the_ramp():
    """The error 3 - 3t/2 falls at full rate, and a singular arc then holds it at zero."""
    problem = ipfem.Problem("catch_the_ramp", tf=4.7)
    x = problem.state("x", initial=3.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral((x - problem.t / 2) ** 2))
    return problem, 6.0


def reinvestment():
    """Invest all until one unit of time is left, then consume all. Capital grows to e¹⁴."""
    problem = ipfem.Problem("reinvestment", tf=15.0)
    capital = problem.state("capital", initial=1.0)
    share = problem.control("share", lower=0.0, upper=1.0)
    problem.subject_to(capital.dot == share * capital)
    problem.maximize(problem.integral((1 - share) * capital))
    return problem, np.exp(14)


def barely_in_time():
    """The horizon is 0.01% above the least, √6, so the coast between the burns is short.

    Reaching the speed V takes 2V and losing it V, so V (tf - 3V/2) = 1. The fuel is 2V.
    """
    horizon = 1.0001 * np.sqrt(6)
    problem = ipfem.Problem("barely_in_time", tf=horizon)
    x = problem.state("x", initial=0.0, final=1.0)
    v = problem.state("v", initial=0.0, final=0.0)
    u = problem.control("u", lower=-1.0, upper=0.5)
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.integral(abs(u)))
    return problem, 2 * (horizon - np.sqrt(horizon**2 - 6)) / 3


def twenty_switches():
    """The objective is ∫ u (sin s + 0.3 cos s), s = tf - t. Each half period gives 2 √1.09."""
    problem = ipfem.Problem("twenty_switches", tf=20 * np.pi)
    x = problem.state("x", initial=0.0)
    v = problem.state("v", initial=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == v, v.dot == u - x)
    problem.maximize(x.final + 0.3 * v.final)
    return problem, 40 * np.hypot(1, 0.3)


def _late_braking(name, toll, limit):
    """x(3) - toll · v(3) = ∫ u (3 - t - toll), so u = ±1 with a switch at t = 3 - toll."""
    problem = ipfem.Problem(name, tf=3.0)
    x = problem.state("x", initial=0.0)
    v = problem.state("v", initial=0.0)
    u = problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u, *limit(u))
    problem.maximize(x.final - toll * v.final)
    return problem, ((3 - toll) ** 2 + toll**2) / 2


def late_braking():
    """Nothing at the end pins the switch down, and the cost is flat in its time."""
    return _late_braking("late_braking", 1.17, lambda u: [u >= -1, u <= 1])


def late_braking_in_a_disc():
    """The same with a nonlinear limit, which is no bound on a variable."""
    return _late_braking("late_braking_in_a_disc", 1.3, lambda u: [u**2 <= 1])
