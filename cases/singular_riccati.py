"""A Riccati equation whose optimal control is singular throughout.

Source: Neuenhofen and Kerrigan (CDC 2020), in the form of the PSOPT example x1. It is tanh_ocp with
bounds that are never reached. The reference is exact, for y = sin t / (cos t - 2).
"""

import numpy as np

import ipfem

problem = ipfem.Problem("singular_riccati", t0=0.0, tf=np.pi / 2)
y = problem.state("y", initial=0.0, guess=0.0)
u = problem.control("u", lower=-1.5, upper=1.0, guess=0.0)

problem.subject_to(y.dot == y**2 / 2 + u)
problem.minimize(problem.integral(y**2 + np.cos(problem.t) * u))

reference = -0.2569969625606788
