"""Logarithms, roots and divisions, which are undefined or infinitely steep at zero."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import ipfem


def ramsey():
    """Growth in which risk aversion equals capital's share α.

    Euler's equation then holds for c = φk, φ = (δ + ρ)/α - δ, on which k^(1 - α) is an exponential.
    The final capital is taken from that path, and the problem is concave.
    """
    alpha, delta, rho = 0.3, 0.05, 0.03
    rate = (delta + rho) / alpha

    def path(t):
        return (1 / rate + (1 - 1 / rate) * np.exp(-(1 - alpha) * rate * t)) ** (1 / (1 - alpha))

    def utility(t, c):
        return np.exp(-rho * t) * c ** (1 - alpha) / (1 - alpha)

    problem = ipfem.Problem("ramsey", tf=80.0)
    k = problem.state("k", initial=1.0, final=path(80.0))
    c = problem.control("c")
    problem.subject_to(k.dot == k**alpha - delta * k - c)
    problem.maximize(problem.integral(utility(problem.t, c)))
    return problem, quad(lambda t: utility(t, (rate - delta) * path(t)), 0, 80, epsrel=1e-12)[0]


def cake_eating():
    """By Cauchy-Schwarz, ∫ w √c is at most √(cake · ∫ w²). Consumption falls by a factor e⁸."""
    problem = ipfem.Problem("cake_eating", tf=40.0)
    cake = problem.state("cake", initial=1e6, lower=0.0)
    c = problem.control("c", lower=0.0)
    problem.subject_to(cake.dot == -c)
    problem.maximize(problem.integral(np.exp(-0.1 * problem.t) * np.sqrt(c)))
    return problem, np.sqrt(1e6 * (1 - np.exp(-8)) / 0.2)


def hotelling():
    """A mine yields q = 10 (1 - exp(r (t - τ))) until it is empty at τ. Then both bounds hold."""
    r = 0.05
    problem = ipfem.Problem("hotelling", tf=60.0)
    ore = problem.state("ore", initial=100.0, lower=0.0)
    q = problem.control("q", lower=0.0)
    problem.subject_to(ore.dot == -q)
    problem.maximize(problem.integral(np.exp(-r * problem.t) * (10 * q - q**2 / 2)))
    empty = brentq(lambda t: 10 * (t + np.expm1(-r * t) / r) - 100, 1, 60, xtol=1e-13)
    return problem, 100 * np.expm1(-r * empty) ** 2 / (2 * r)


def advertising():
    """Sethi's model has the value λx + λ²/(2r), with λ²/2 + (r + δ)λ = margin.

    With λx as the salvage value, the finite horizon only truncates the constant's annuity.
    """
    r, delta, margin = 0.1, 0.2, 8.0
    price = np.sqrt((r + delta) ** 2 + 2 * margin) - r - delta
    problem = ipfem.Problem("advertising", tf=20.0)
    x = problem.state("share", initial=0.0)
    u = problem.control("u", lower=0.0)
    problem.subject_to(x.dot == u * np.sqrt(1 - x) - delta * x)
    profit = problem.integral(np.exp(-r * problem.t) * (margin * x - u**2 / 2))
    problem.maximize(profit + np.exp(-20 * r) * price * x.final)
    return problem, price**2 / (2 * r) * (1 - np.exp(-20 * r))


def greatest_entropy():
    """No state at all. The density of a given mean is exp(-t)/Z, of entropy ln Z + mean."""
    Z = 1 - np.exp(-10)
    mean = (1 - 11 * np.exp(-10)) / Z
    problem = ipfem.Problem("greatest_entropy", tf=10.0)
    p = problem.control("p")
    problem.subject_to(problem.integral(p) == 1, problem.integral(problem.t * p) == mean)
    problem.maximize(-problem.integral(p * np.log(p)))
    return problem, np.log(Z) + mean


def staffing():
    """Waiting is demand / staff. By Cauchy-Schwarz its least total is (∫ √demand)² / budget."""
    problem = ipfem.Problem("staffing", tf=8.0)
    spent = problem.state("spent", initial=0.0)
    staff = problem.control("staff", lower=0.0)
    problem.subject_to(spent.dot == staff, spent.final <= 120)
    problem.minimize(problem.integral((1 + problem.t) ** 2 / staff))
    return problem, 40.0**2 / 120
