"""The batch reactor as an index-1 DAE: its reaction rates are algebraic variables.

Source: the dynopt user's guide, section 3.2. The optimum is that of batch_reactor, from adaptive
Radau collocation and good to 9 digits.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("batch_reactor_dae", t0=0.0, tf=1.0)
a = problem.state("a", initial=1.0, lower=0.0, upper=1.0, guess=1.0)
b = problem.state("b", initial=0.0, lower=0.0, upper=1.0, guess=0.0)
T = problem.control("T", lower=298.0, upper=398.0, guess=[398.0, 298.0])
k1 = problem.algebraic("k1", guess=1.0)
k2 = problem.algebraic("k2", guess=1.0)

problem.subject_to(
    a.dot == -k1 * a**2,
    b.dot == k1 * a**2 - k2 * b,
    k1 == 4000 * np.exp(-2500 / T),
    k2 == 620000 * np.exp(-5000 / T),
)
problem.maximize(b.final)

reference = 0.61080292055
