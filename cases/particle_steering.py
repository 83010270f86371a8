"""Steer a constant thrust to reach a height and a velocity in the least time.

Source: COPS 3.0, in the form of COPSBenchmark.jl. tan u is linear in time, which reduces the
reference to one scalar equation.
"""

import numpy as np

import ipfem

arrival = ipfem.Free(guess=1.0, lower=0.01, upper=10.0)
problem = ipfem.Problem("particle_steering", t0=0.0, tf=arrival)
x = problem.state("x", initial=0.0, guess=0.0)
y = problem.state("y", initial=0.0, final=5.0, guess=[0.0, 5.0])
vx = problem.state("vx", initial=0.0, final=45.0, guess=[0.0, 45.0])
vy = problem.state("vy", initial=0.0, final=0.0, guess=0.0)
u = problem.control("u", lower=-np.pi / 2, upper=np.pi / 2, guess=0.0)

problem.subject_to(x.dot == vx, y.dot == vy, vx.dot == 100 * np.cos(u), vy.dot == 100 * np.sin(u))
problem.minimize(problem.tf)

reference = 0.5545708783346031
