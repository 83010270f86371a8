"""Fit the four rates and the initial populations of a Lotka-Volterra model to noisy samples.

The samples are simulated here, at random times, from the rates 1.1, 0.4, 0.1 and 0.4. The
reference, good to 10 digits, is from shooting with SciPy's least_squares and solve_ivp, which find
the rates 1.101448, 0.396257, 0.098985 and 0.397919.
"""

import numpy as np
from scipy.integrate import solve_ivp

import ipfem


def growth(populations, rates):
    prey, predators = populations
    births, predation, conversion, deaths = rates
    return [prey * (births - predation * predators), predators * (conversion * prey - deaths)]


random = np.random.RandomState(1)  # unlike a Generator's, its stream never changes
times = np.sort(random.uniform(0.0, 15.0, 60))
truth = solve_ivp(
    lambda t, x: growth(x, [1.1, 0.4, 0.1, 0.4]),
    (0.0, 15.0),
    [8.0, 2.0],
    method="DOP853",
    t_eval=times,
    rtol=1e-12,
    atol=1e-12,
)
samples = truth.y.T + random.normal(scale=0.2, size=(60, 2))

problem = ipfem.Problem("predator_prey_fit", t0=0.0, tf=15.0)
x = problem.state("x", shape=2, guess=lambda t: [np.interp(t, times, y) for y in samples.T])
rates = problem.unknown("rates", shape=4, lower=0.0, guess=0.5)

problem.subject_to(x.dot == growth(x, rates))
problem.minimize(np.sum((x.at(times) - samples) ** 2))

reference = 3.6082434065
