"""The control problem of the MALM paper, solved by the paper's own scheme.

Source: M. P. Neuenhofen and E. C. Kerrigan, "A Direct Method for Solving Integral Penalty
Transcriptions of Optimal Control Problems". The reference is exact, for y = sin t / (cos t - 2).
"""

import numpy as np

import ipfem

problem = ipfem.Problem("tanh_ocp", t0=0.0, tf=np.pi / 2)
y = problem.state("y", initial=0.0)
u = problem.control("u")

problem.subject_to(y.dot == y**2 / 2 + u)
problem.minimize(problem.integral(y**2 + np.cos(problem.t) * u))

options = {"preset": "classic", "N": 1024, "omega": 4e-4}
reference = -0.2569969625606788
