"""Nothing is free: the objective reads off the end of a path that no straight line resembles."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ellipj, ellipk

import ipfem


def _flow(name, rates, start, horizon):
    problem = ipfem.Problem(name, tf=horizon)
    x = problem.state("x", shape=len(start), initial=start)
    problem.subject_to(x.dot == rates(*(x[i] for i in range(len(start)))))
    problem.minimize(x.final[0])
    return problem


def _integrated(name, rates, start, horizon):
    path = solve_ivp(lambda _, x: rates(*x), (0, horizon), start, "DOP853", rtol=1e-12, atol=1e-14)
    return _flow(name, rates, start, horizon), path.y[0, -1]


def lorenz():
    """Lorenz's convection winds around one wing several times. SciPy integrates the same path."""

    def rates(x, y, z):
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    return _integrated("lorenz", rates, [1.0, 1.0, 1.0], 3.0)


def relaxation_oscillator():
    """Van der Pol's oscillator at μ = 10 creeps and jumps three times. SciPy integrates it too."""

    def rates(x, v):
        return [v, 10 * (1 - x**2) * v - x]

    return _integrated("relaxation_oscillator", rates, [2.0, 0.0], 30.0)


def big_swing():
    """A pendulum let go near the top: sin(θ/2) = k sn(K - √g t), of modulus k = sin(θ₀/2)."""
    g, k = 9.81, np.sin(1.5)
    problem = _flow("big_swing", lambda angle, rate: [rate, -g * np.sin(angle)], [3.0, 0.0], 10.0)
    return problem, 2 * np.arcsin(k * ellipj(ellipk(k**2) - np.sqrt(g) * 10, k**2)[0])


def growth():
    """x = exp(t), so that an early error is amplified 160,000 times."""
    return _flow("growth", lambda x: [x], [1.0], 12.0), np.exp(12)
