"""Boundary control of a nonlinear heat equation, as 64 states by finite volumes.

A cold rod is heated through one end, to bring all of it near temperature 1. Its conductivity grows
with temperature, and it radiates along its length. The problem was made up as a test. The
reference, good to 6 digits, is from Radau collocation on 160 graded intervals by CasADi and IPOPT.
"""

import numpy as np

import ipfem

cells = 64

problem = ipfem.Problem("heat_equation", t0=0.0, tf=2.0)
T = problem.state("T", shape=cells, initial=0.0)
u = problem.control("u", lower=0.0, upper=1.5)  # the heat flux into the left end

conductivity = 0.2 + 0.1 * (T[:-1] + T[1:])
flux = np.hstack([u, -conductivity * np.diff(T) * cells, 0.0])
problem.subject_to(T.dot == -np.diff(flux) * cells - 0.1 * T**4)
problem.minimize(problem.integral(np.mean((T - 1) ** 2) + 0.05 * u**2))

reference = 0.4456354
