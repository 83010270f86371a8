"""The shortest path past two discs, as the least speed that covers it in unit time.

The geometry is that of the PSOPT example obstacle. The reference is the exact length of a line, an
arc and a line. Passing the discs on other sides gives other local optima.
"""

import numpy as np

import ipfem

problem = ipfem.Problem("obstacle_avoidance", t0=0.0, tf=1.0)
x = problem.state("x", initial=0.0, final=1.2, guess=[0.0, 0.9, 1.2])
y = problem.state("y", initial=0.0, final=1.6, guess=[0.0, 0.5, 1.6])
heading = problem.control("heading", lower=-np.pi, upper=np.pi, guess=1.0)
speed = problem.unknown("speed", lower=0.0, upper=10.0, guess=2.0)

problem.subject_to(x.dot == speed * np.cos(heading), y.dot == speed * np.sin(heading))
for a, b in [(0.4, 0.5), (0.8, 1.5)]:
    problem.subject_to((x - a) ** 2 + (y - b) ** 2 >= 0.1, name="obstacle")
problem.minimize(speed)

reference = 2.131722291465491
