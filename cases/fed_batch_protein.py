"""Feed the Park-Ramirez bioreactor for the most secreted protein; singular arcs.

Source: the dynopt user's guide, section 5.7, and the PROPT manual, which report 32.72. The
reference, good to 7 digits, comes from Radau collocation with piecewise constant controls on about
1900 adaptive intervals.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("fed_batch_protein", t0=0.0, tf=15.0)
ps = problem.state("ps", initial=0.0, guess=[0.0, 1.0])  # secreted protein
pt = problem.state("pt", initial=0.0, guess=[0.0, 1.0])  # total protein
X = problem.state("X", initial=1.0, lower=0.0, guess=[1.0, 2.0])  # cells
S = problem.state("S", initial=5.0, lower=0.0, guess=[5.0, 1.0])  # substrate
V = problem.state("V", initial=1.0, lower=0.5, guess=[1.0, 10.0])  # volume
u = problem.control("u", lower=0.0, upper=2.5, guess=0.6)

growth = 21.87 * S / ((S + 0.4) * (S + 62.5))
secretion = 4.75 * growth / (0.12 + growth)
synthesis = S * np.exp(-5 * S) / (0.1 + S)
dilution = u / V
problem.subject_to(
    ps.dot == secretion * (pt - ps) - dilution * ps,
    pt.dot == synthesis * X - dilution * pt,
    X.dot == growth * X - dilution * X,
    S.dot == -7.3 * growth * X + dilution * (20 - S),
    V.dot == u,
)
problem.maximize(ps.final * V.final)

reference = 32.727895
