"""Linear systems with quadratic costs: vectors, stiffness, layers and awkward data."""

from math import factorial

import numpy as np
from scipy.linalg import expm, solve_continuous_are, solve_continuous_lyapunov

import ipfem


def _regulator(name, A, B, Q, R, start, horizon):
    """Minimise ∫ xᵀQx + uᵀRu with a free end. The optimum is x₀ᵀP(0)x₀, where P(tf) = 0.

    With S the steady Riccati solution, E the closed loop's transition matrix and W its Gramian,
    P(0) = S - EᵀS(I - WS)⁻¹E.
    """
    A, B, Q, R, start = (np.array(a, dtype=float) for a in (A, B, Q, R, start))
    problem = ipfem.Problem(name, tf=horizon)
    x = problem.state("x", shape=len(A), initial=start)
    u = problem.control("u", shape=len(R))
    problem.subject_to(x.dot == A @ x + B @ u)
    problem.minimize(problem.integral(x @ Q @ x + u @ R @ u))

    S = solve_continuous_are(A, B, Q, R)
    G = B @ np.linalg.solve(R, B.T)
    E = expm((A - G @ S) * horizon)
    steady = solve_continuous_lyapunov(A - G @ S, -G)
    W = steady - E @ steady @ E.T
    P = S - E.T @ S @ np.linalg.solve(np.eye(len(A)) - W @ S, E)
    return problem, start @ P @ start


def coupled_masses():
    """Four masses on springs, pushed at the two outer ones. The optimum is Riccati's."""
    K = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
    A = np.block([[np.zeros((4, 4)), np.eye(4)], [-3 * K, -0.02 * K]])
    B = np.eye(8)[:, [4, 7]]
    start = [1, -0.5, 0, 2, 0, 0, 1, 0]
    return _regulator("coupled_masses", A, B, np.eye(8), np.diag([0.1, 1]), start, 12.0)


def stiff_actuator():
    """A slow plant behind an actuator 1e5 times as fast, off its rest. The optimum is Riccati's."""
    A, B = [[-1, 1], [0, -1e5]], [[0], [1e5]]
    return _regulator("stiff_actuator", A, B, np.diag([1, 10]), [[1]], [2, 50], 5.0)


def long_balance():
    """Balance a linear cart and pole for 2000 of its time constants. The optimum is Riccati's."""
    A = [[0, 1, 0, 0], [0, 0, -2, 0], [0, 0, 0, 1], [0, 0, 25, 0]]
    B = [[0], [1], [0], [-2]]
    return _regulator("long_balance", A, B, np.diag([1, 0, 10, 0]), [[0.1]], [1, 0, 0.2, 0], 400.0)


def cheap_control():
    """A layer of width ε = 1e-4 holds all of the cost: x₀² ε tanh(1/ε)."""
    problem = ipfem.Problem("cheap_control", tf=1.0)
    x = problem.state("x", initial=300.0)
    u = problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(x**2 + 1e-8 * u**2))
    return problem, 300.0**2 * 1e-4


def forty_periods():
    """Stop an oscillator in whole periods. Its Gramian is tf/2 · I, so the cost is 2 x₀²/tf."""
    problem = ipfem.Problem("forty_periods", tf=80 * np.pi)
    x = problem.state("x", initial=20.0, final=0.0)
    v = problem.state("v", initial=0.0, final=0.0)
    u = problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u - x)
    problem.minimize(problem.integral(u**2))
    return problem, 2 * 20.0**2 / (80 * np.pi)


def five_integrators():
    """Move n = 5 integrators from rest to rest. The cost is (2n - 1) ((2n - 2)! / (n - 1)!)²."""
    problem = ipfem.Problem("five_integrators", tf=1.0)
    x = problem.state("x", shape=5, initial=0.0, final=[1, 0, 0, 0, 0])
    u = problem.control("u")
    problem.subject_to(x.dot == np.hstack([x[1:], u]))
    problem.minimize(problem.integral(u**2))
    return problem, 9 * (factorial(8) / factorial(4)) ** 2


def narrow_gust():
    """Undo a gust that lasts 0.2% of the time. The control is constant, and costs its area²."""
    problem = ipfem.Problem("narrow_gust", tf=1.0)
    x = problem.state("x", initial=0.0, final=0.0)
    u = problem.control("u")
    problem.subject_to(x.dot == u + 1000 * np.exp(-(((problem.t - 0.37) / 1e-3) ** 2)))
    problem.minimize(problem.integral(u**2))
    return problem, np.pi


def step_tracking():
    """Follow a step at time a. Through x(a) = y the cost is y² coth a + (1 - y)² tanh(tf - a)."""
    a = np.sqrt(0.5)
    problem = ipfem.Problem("step_tracking", tf=2.0)
    x = problem.state("x", initial=0.0)
    u = problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral((x - np.where(problem.t < a, 0.0, 1.0)) ** 2 + u**2))
    return problem, 1 / (np.tanh(a) + 1 / np.tanh(2 - a))


def unix_time():
    """A minute that starts at t = 1.8e9. With the gain g(t), the cost is distance² / ∫ g²."""
    start = 1.8e9
    problem = ipfem.Problem("unix_time", t0=start, tf=start + 60)
    x = problem.state("x", initial=0.0, final=25.0)
    u = problem.control("u")
    problem.subject_to(x.dot == np.cos((problem.t - start) / 10) * u)
    problem.minimize(problem.integral(u**2))
    return problem, 25.0**2 / (30 + 2.5 * np.sin(12))


def perfect_tracking():
    """The reference sin 3t can be followed exactly, so a heavily weighted error costs nothing."""
    problem = ipfem.Problem("perfect_tracking", tf=5.0)
    x = problem.state("x", initial=0.0)
    v = problem.state("v", initial=3.0)
    u = problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u - v)
    problem.minimize(1e4 * problem.integral((x - np.sin(3 * problem.t)) ** 2))
    return problem, 0.0
