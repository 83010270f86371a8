"""Mix two catalysts along a tubular reactor; a singular arc lies between two bangs.

Source: COPS 3.0, in the form of COPSBenchmark.jl. The reference is a closed form: u is 1, then
0.227142 from t = 0.136299, then 0 from t = 0.725230.
"""

import ipfem

problem = ipfem.Problem("catalyst_mixing", t0=0.0, tf=1.0)
a = problem.state("a", initial=1.0, guess=1.0)
b = problem.state("b", initial=0.0, guess=0.0)
u = problem.control("u", lower=0.0, upper=1.0, guess=0.0)

problem.subject_to(a.dot == u * (10 * b - a), b.dot == u * (a - 10 * b) - (1 - u) * b)
problem.minimize(a.final + b.final - 1)

reference = -0.0480556858608775
