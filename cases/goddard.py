"""Goddard's sounding rocket climbs highest by a bang, a singular arc and a coast.

Source: COPS 3.0, in the form of COPSBenchmark.jl, without dimensions. The reference, good to 10
digits, comes from Radau collocation with one phase for each arc.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("goddard", t0=0.0, tf=ipfem.Free(guess=0.2, lower=0.01, upper=1.0))
h = problem.state("h", initial=1.0, lower=1.0, guess=[1.0, 1.01])
v = problem.state("v", initial=0.0, lower=0.0, guess=0.05)
m = problem.state("m", initial=1.0, final=0.6, lower=0.6, upper=1.0, guess=[1.0, 0.6])
T = problem.control("T", lower=0.0, upper=3.5, guess=1.75)
exhaust = problem.parameter("exhaust", 0.5)

drag = 310 * v**2 * np.exp(-500 * (h - 1))
problem.subject_to(h.dot == v, v.dot == (T - drag) / m - 1 / h**2, m.dot == -T / exhaust)
problem.maximize(h.final)

reference = 1.0128369183
