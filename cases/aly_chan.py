"""A double integrator whose optimal control is singular from start to end.

Source: Aly and Chan (1973), in the form of the ICLOCS2 example. The reference is exact: u = -sin t
costs nothing.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("aly_chan", t0=0.0, tf=np.pi / 2)
x = problem.state("x", initial=0.0, guess=0.0)
v = problem.state("v", initial=1.0, guess=1.0)
u = problem.control("u", lower=-1.0, upper=1.0, guess=0.0)

problem.subject_to(x.dot == v, v.dot == u)
problem.minimize(problem.integral((v**2 - x**2) / 2))

reference = 0.0
