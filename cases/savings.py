"""Consume a fortune with logarithmic utility, with no guess and no bounds.

The problem was made up as a test of the start: it is undefined at c = 0. The reference is exact;
consumption grows at 2% a year.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("savings", t0=0.0, tf=10.0)
b = problem.state("b", initial=80.0, final=0.0)
c = problem.control("c")

problem.subject_to(b.dot == 0.04 * b - c)
problem.maximize(problem.integral(np.exp(-0.02 * problem.t) * np.log(c)))

reference = 20.614340425349823
