"""The shape of a chain of given length: an integral constraint.

Source: COPS 3.0, in the form of COPSBenchmark.jl. Time stands for the horizontal coordinate. The
reference is the potential energy of the exact catenary.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("hanging_chain", t0=0.0, tf=1.0)
y = problem.state("y", initial=1.0, final=3.0, guess=[1.0, 3.0])
u = problem.control("u", guess=2.0)

arc = np.sqrt(1 + u**2)
problem.subject_to(y.dot == u)
problem.subject_to(problem.integral(arc) == 4, name="length")
problem.minimize(problem.integral(y * arc))

reference = 5.068480110993415
