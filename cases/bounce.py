"""Two phases and a jump: a cart rebounds from a wall at half its speed, at a free time.

The problem was made up as a test. The force is linear in each phase, so the reference is a closed
form in the time of impact, which solves one scalar equation.
"""

import ipfem

problem = ipfem.Problem("bounce")
impact = ipfem.Free(guess=1.0, lower=0.1, upper=1.9)

before = problem.phase("before", t0=0.0, tf=impact)
x1 = before.state("x", initial=1.0, final=0.0, guess=[1.0, 0.0])
v1 = before.state("v", initial=0.0, guess=0.0)
u1 = before.control("u", guess=0.0)

after = problem.phase("after", t0=impact, tf=2.0)
x2 = after.state("x", final=1.0, guess=[0.0, 1.0])
v2 = after.state("v", final=0.0, guess=0.0)
u2 = after.control("u", guess=0.0)

problem.subject_to(x1.dot == v1, v1.dot == u1, x2.dot == v2, v2.dot == u2)
problem.subject_to(before.tf == after.t0, x2.initial == x1.final, v2.initial == -0.5 * v1.final)
problem.minimize(before.integral(u1**2) + after.integral(u2**2))

reference = 7.2180399730144815
