"""Robbins' problem: a third-order state constraint with infinitely many contacts.

Source: the Bocop example robbins, in the form of CTDirect.jl. The reference comes from adaptive
Radau collocation and is good to 9 digits.
"""

import ipfem

problem = ipfem.Problem("robbins", t0=0.0, tf=10.0)
x = problem.state("x", initial=1.0, final=0.0, lower=0.0, guess=[1.0, 0.0])
v = problem.state("v", initial=-2.0, final=0.0, guess=[-2.0, 0.0])
a = problem.state("a", initial=0.0, final=0.0, guess=0.0)
u = problem.control("u", guess=0.0)

problem.subject_to(x.dot == v, v.dot == a, a.dot == u)
problem.minimize(problem.integral(3 * x + u**2 / 2))

reference = 19.43178122
