"""Damp a Van der Pol oscillator at a quadratic cost.

Source: the Bocop example vanderpol, in the form of CTDirect.jl. The reference comes from adaptive
Radau collocation and is good to 10 digits.
"""

import ipfem

problem = ipfem.Problem("van_der_pol", t0=0.0, tf=2.0)
x = problem.state("x", initial=1.0, guess=1.0)
v = problem.state("v", initial=0.0, guess=0.0)
u = problem.control("u", guess=0.0)

problem.subject_to(x.dot == v, v.dot == (1 - x**2) * v - x + u)
problem.minimize(problem.integral((x**2 + v**2 + u**2) / 2))

reference = 1.0478069082
