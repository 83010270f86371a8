"""The curve down which a bead slides one foot sideways in the least time.

Source: the YAPSS example brachistochrone; y is the depth. The curve is a cycloid, and the reference
is exact: √(π/g).
"""

import numpy as np

import ipfem

g = 32.174  # ft/s²

problem = ipfem.Problem("brachistochrone", t0=0.0, tf=ipfem.Free(guess=1.0, lower=0.01, upper=10.0))
x = problem.state("x", initial=0.0, final=1.0, guess=[0.0, 1.0])
y = problem.state("y", initial=0.0, guess=[0.0, 1.0])
v = problem.state("v", initial=0.0, guess=[0.0, 5.0])
u = problem.control("u", lower=-np.pi / 2, upper=np.pi / 2, guess=0.0)

problem.subject_to(x.dot == v * np.cos(u), y.dot == v * np.sin(u), v.dot == g * np.sin(u))
problem.minimize(problem.tf)

reference = 0.31248013070866465
