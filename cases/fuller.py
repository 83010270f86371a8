"""Fuller's problem: the control switches infinitely often before t = 2.92.

Source: the Bocop example fuller, in the form of CTDirect.jl. The arcs shrink by a constant factor,
so the reference is the sum of a geometric series.
"""

import ipfem

problem = ipfem.Problem("fuller", t0=0.0, tf=3.5)
x = problem.state("x", initial=0.0, final=0.0, guess=0.0)
v = problem.state("v", initial=1.0, final=0.0, guess=[1.0, 0.0])
u = problem.control("u", lower=-1.0, upper=1.0, guess=0.0)

problem.subject_to(x.dot == v, v.dot == u)
problem.minimize(problem.integral(x**2))

reference = 0.2683938305689113
