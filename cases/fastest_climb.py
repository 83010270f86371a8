"""A jet climbs to 9 km in the least time, on tabulated atmosphere, drag and thrust.

The aircraft is a point mass in a vertical plane, steered by its lift. The tables are made
up, with plausible figures in SI units; they describe no real aircraft. The reference, good to 9
digits, is from Radau collocation on 1600 intervals by CasADi and IPOPT, with SciPy's splines.
"""

import numpy as np

import ipfem

g, mass, wing = 9.81, 12000.0, 38.0

heights = [0.0, 2000.0, 4000.0, 6000.0, 8000.0, 10000.0, 12000.0]
density = ipfem.table(heights, [1.225, 1.007, 0.819, 0.660, 0.526, 0.414, 0.312], name="density")
sound = ipfem.table(heights, [340.3, 332.5, 324.6, 316.5, 308.1, 299.5, 295.1], name="sound")
parasite = ipfem.table(
    [0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1],
    [0.0180, 0.0180, 0.0182, 0.0186, 0.0198, 0.0240, 0.0340, 0.0420],
    name="parasite",
)
thrust = ipfem.table(  # in kN; a row for each height, a column for each Mach number
    ([0.0, 3000.0, 6000.0, 9000.0, 12000.0], [0.2, 0.5, 0.8, 1.1]),
    [
        [62.0, 61.0, 63.0, 67.0],
        [49.0, 49.0, 52.0, 57.0],
        [37.0, 38.0, 41.0, 46.0],
        [27.0, 28.0, 31.0, 35.0],
        [18.0, 19.0, 21.0, 25.0],
    ],
    name="thrust",
)

problem = ipfem.Problem("fastest_climb", t0=0.0, tf=ipfem.Free(guess=200.0))
h = problem.state("h", initial=100.0, final=9000.0, lower=0.0)
v = problem.state("v", initial=130.0, final=240.0, lower=80.0)
gamma = problem.state("gamma", initial=0.0, final=0.0)
CL = problem.control("CL", lower=-0.3, upper=0.9, guess=0.2)

mach, force = v / sound(h), density(h) * v**2 / 2 * wing
drag = force * (parasite(mach) + 0.15 * CL**2)
problem.subject_to(
    h.dot == v * np.sin(gamma),
    v.dot == (1000 * thrust(h, mach) - drag) / mass - g * np.sin(gamma),
    v * gamma.dot == force * CL / mass - g * np.cos(gamma),
)
problem.minimize(problem.tf)

reference = 196.539213
