"""The Space Shuttle glides to the highest latitude that it can reach, in degrees.

Source: Betts (2010), example 6.1, in the form of the PSOPT example, in feet, seconds and slugs. The
reference comes from adaptive Radau collocation and is good to 9 digits; the published value is
34.1412.
"""

import numpy as np

import ipfem

mu, radius, density, scale_height = 1.4076539e16, 20902900.0, 0.002378, 23800.0
area, mass = 2690.0, 203000.0 / 32.174
degree = np.pi / 180
steep = 89 * degree

landing = ipfem.Free(guess=2000.0, lower=100.0, upper=4000.0)
problem = ipfem.Problem("shuttle_reentry", t0=0.0, tf=landing)
h = problem.state("h", initial=260000.0, final=80000.0, lower=0.0, guess=[260000.0, 80000.0])
lon = problem.state("lon", initial=0.0, guess=0.0)
lat = problem.state("lat", initial=0.0, lower=-steep, upper=steep, guess=0.0)
v = problem.state("v", initial=25600.0, final=2500.0, lower=1.0, guess=[25600.0, 2500.0])
dive = [-degree, -5 * degree]
gamma = problem.state(
    "gamma", initial=dive[0], final=dive[1], lower=-steep, upper=steep, guess=dive
)
psi = problem.state("psi", initial=np.pi / 2, guess=np.pi / 2)
alpha = problem.control("alpha", lower=-np.pi / 2, upper=np.pi / 2, guess=0.3)
bank = problem.control("bank", lower=-steep, upper=degree, guess=[-1.0, 0.0])

r = radius + h
g = mu / r**2
attack = np.rad2deg(alpha)
q = density * area / (2 * mass) * np.exp(-h / scale_height) * v**2
lift = q * (-0.20704 + 0.029244 * attack)  # per unit mass
drag = q * (0.07854 - 0.0061592 * attack + 0.000621408 * attack**2)
level = v * np.cos(gamma)
problem.subject_to(
    h.dot == v * np.sin(gamma),
    lon.dot == level * np.sin(psi) / (r * np.cos(lat)),
    lat.dot == level * np.cos(psi) / r,
    v.dot == -drag - g * np.sin(gamma),
    gamma.dot == lift * np.cos(bank) / v + np.cos(gamma) * (v / r - g / v),
    psi.dot == lift * np.sin(bank) / level + level * np.sin(psi) * np.tan(lat) / r,
)
problem.maximize(np.rad2deg(lat.final))

reference = 34.14118428
