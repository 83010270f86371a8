"""Swing up a pole by pushing its cart, with the least squared force.

Source: Kelly (2017), in the form of the ICLOCS2 example CartPoleSwingUp. The reference, from
adaptive Radau collocation and good to 9 digits, is the local optimum to which this guess leads.
Other guesses reach a better one, 57.94478031.
"""

import numpy as np

import ipfem

cart, pole, L, g = 1.0, 0.3, 0.5, 9.81

problem = ipfem.Problem("cart_pole", t0=0.0, tf=2.0)
x = problem.state("x", initial=0.0, final=1.0, lower=-2.0, upper=2.0, guess=[0.0, 1.0])
theta = problem.state("theta", initial=0.0, final=np.pi, guess=[0.0, np.pi])
v = problem.state("v", initial=0.0, final=0.0, guess=0.0)
w = problem.state("w", initial=0.0, final=0.0, guess=0.0)
f = problem.control("f", lower=-20.0, upper=20.0, guess=0.0)

sin, cos = np.sin(theta), np.cos(theta)
mass = cart + pole * sin**2
push = f + L * pole * sin * w**2
problem.subject_to(
    x.dot == v,
    theta.dot == w,
    v.dot == (push + pole * g * cos * sin) / mass,
    w.dot == -(push * cos + (cart + pole) * g * sin) / (L * mass),
)
problem.minimize(problem.integral(f**2))

reference = 58.80766746
