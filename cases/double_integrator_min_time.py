"""Move a mass from rest to rest in the least time: bang-bang with one switch.

Source: Betts (2010), example 4.11, in the form of the ICLOCS2 example BangBang. The reference is
exact: accelerate until t = 20, then brake.
"""

import ipfem

arrival = ipfem.Free(guess=20.0, lower=1.0, upper=35.0)
problem = ipfem.Problem("double_integrator_min_time", t0=0.0, tf=arrival)
x = problem.state("x", initial=0.0, final=300.0, guess=[0.0, 300.0])
v = problem.state("v", initial=0.0, final=0.0, guess=10.0)
u = problem.control("u", lower=-2.0, upper=1.0, guess=0.0)

problem.subject_to(x.dot == v, v.dot == u)
problem.minimize(problem.tf)

reference = 30.0
