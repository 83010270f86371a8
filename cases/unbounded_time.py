"""A free final time without bounds, which must still stay positive.

The problem was made up as a test: a negative tf would make the cost unbounded. The reference is
exact, with tf⁴ = 6.
"""

import ipfem

problem = ipfem.Problem("unbounded_time", t0=0.0, tf=ipfem.Free(guess=1.0))
x = problem.state("x", initial=0.0, final=2.0)
u = problem.control("u")

problem.subject_to(x.dot == problem.tf * u)
problem.minimize(problem.tf + problem.integral(u**2 / 2))

reference = 2.0867794400977164
