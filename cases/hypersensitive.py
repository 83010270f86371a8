"""Nothing happens for 10,000 time units, except in a thin layer at each end.

Source: Betts, test problem 10.7, in the form of the opty gallery. The reference adds the exact
infinite-horizon costs of the two layers.
"""

import ipfem

problem = ipfem.Problem("hypersensitive", t0=0.0, tf=10000.0)
x = problem.state("x", initial=1.0, final=1.5, guess=[1.0, 1.5])
u = problem.control("u", guess=0.0)

problem.subject_to(x.dot == u - x**3)
problem.minimize(problem.integral(x**2 + u**2))

reference = 6.7241138098860045
