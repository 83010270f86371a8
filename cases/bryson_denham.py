"""Reverse a moving mass with least effort, under a second-order state constraint.

Source: the Dymos example bryson_denham. The mass rests on the limit from t = 1/3 to 2/3, and the
reference is exact.
"""

import ipfem

problem = ipfem.Problem("bryson_denham", t0=0.0, tf=1.0)
x = problem.state("x", initial=0.0, final=0.0, guess=0.0)
v = problem.state("v", initial=1.0, final=-1.0, guess=[1.0, -1.0])
u = problem.control("u", guess=0.0)

problem.subject_to(x.dot == v, v.dot == u, x <= 1 / 9)
problem.minimize(problem.integral(u**2 / 2))

reference = 4.0
