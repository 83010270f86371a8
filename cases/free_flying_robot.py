"""Move and turn a planar robot with two reversible jets on the least fuel.

Source: Betts (2010), example 6.13, in the form of the Pycollo example: each jet's thrust is p - n.
The reference comes from adaptive Radau collocation and is good to 7 digits.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("free_flying_robot", t0=0.0, tf=12.0)
x, y = (problem.state(name, initial=-10.0, final=0.0, guess=[-10.0, 0.0]) for name in ("x", "y"))
theta = problem.state("theta", initial=np.pi / 2, final=0.0, guess=[np.pi / 2, 0.0])
vx, vy, w = (problem.state(name, initial=0.0, final=0.0, guess=0.0) for name in ("vx", "vy", "w"))
p1, n1, p2, n2 = (problem.control(name, lower=0.0, guess=0.0) for name in ("p1", "n1", "p2", "n2"))

T1, T2 = p1 - n1, p2 - n2
problem.subject_to(
    x.dot == vx,
    y.dot == vy,
    theta.dot == w,
    vx.dot == (T1 + T2) * np.cos(theta),
    vy.dot == (T1 + T2) * np.sin(theta),
    w.dot == 0.2 * (T1 - T2),
)
problem.subject_to(p1 + n1 <= 1, p2 + n2 <= 1)
problem.minimize(problem.integral(p1 + n1 + p2 + n2))

reference = 7.910144
