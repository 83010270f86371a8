"""A linear system of one state, with a quadratic cost that couples x and u.

Source: the MAPTOR example lqr. The reference is exact: tanh(1)/2.
"""

import ipfem

problem = ipfem.Problem("linear_quadratic", t0=0.0, tf=1.0)
x = problem.state("x", initial=1.0, guess=1.0)
u = problem.control("u", guess=0.0)

problem.subject_to(x.dot == 0.5 * x + u)
problem.minimize(problem.integral(0.625 * x**2 + 0.5 * x * u + 0.5 * u**2))

reference = 0.3807970779778824
