"""Regulate a double integrator at no cost for the control: a bang, then u = x.

Source: Aly (1978), in the form of the PROPT manual's Singular Control 3. The reference is a closed
form in the switching time, 1.413764, which solves one scalar equation.
"""

import ipfem

problem = ipfem.Problem("singular_regulator", t0=0.0, tf=5.0)
x = problem.state("x", initial=0.0, guess=0.0)
v = problem.state("v", initial=1.0, guess=1.0)
u = problem.control("u", lower=-1.0, upper=1.0, guess=0.0)

problem.subject_to(x.dot == v, v.dot == u)
problem.minimize(problem.integral(x**2 + v**2))

reference = 0.7539838605758892
