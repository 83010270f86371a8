"""Land softly on the least fuel: fall, then brake at full thrust.

Source: the PSOPT example moon. The reference is a closed form in the time of ignition, 0.239259,
which solves one scalar equation.
"""

import ipfem

problem = ipfem.Problem("moon_lander", t0=0.0, tf=ipfem.Free(guess=1.5, lower=0.1, upper=10.0))
h = problem.state("h", initial=1.0, final=0.0, guess=[1.0, 0.0])
v = problem.state("v", initial=-0.783, final=0.0, guess=[-0.783, 0.0])
m = problem.state("m", initial=1.0, lower=0.01, guess=1.0)
T = problem.control("T", lower=0.0, upper=1.227, guess=0.5)

problem.subject_to(h.dot == v, v.dot == T / m - 1, m.dot == -T / 2.349)
problem.minimize(problem.integral(T))

reference = 1.4203125990491978
