"""The circle problem of the MALM paper: two unknowns on two almost equal circles.

Source: M. P. Neuenhofen and E. C. Kerrigan, "A Direct Method for Solving Integral Penalty
Transcriptions of Optimal Control Problems". The reference is exact for epsilon = 0, at (1, 1). For
other epsilon the circles meet only on the x2 axis, but the penalty's minimiser stays near (1, 1) if
omega is large enough.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("circle")
x1 = problem.unknown("x1", guess=np.sqrt(2) * np.cos(3 * np.pi / 8))
x2 = problem.unknown("x2", guess=np.sqrt(2) * np.sin(3 * np.pi / 8))
epsilon = problem.parameter("epsilon", 0.0)

problem.subject_to((x1 + epsilon) ** 2 + x2**2 == 2, (x1 - epsilon) ** 2 + x2**2 == 2)
problem.minimize(-x1 - x2)

options = {"preset": "classic", "omega": 1e-6}
reference = -2.0
