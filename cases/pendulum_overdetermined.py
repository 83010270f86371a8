"""Stop a swinging pendulum, with three redundant equations for its rod.

This is pendulum_index1 (Betts, test problem 10.103) with the rod's length and its first two
derivatives all imposed. The solution of pendulum_index1 satisfies them, and gives the reference.
"""

import ipfem

g = 9.81

problem = ipfem.Problem("pendulum_overdetermined", t0=0.0, tf=3.0)
x = problem.state("x", initial=1.0, final=0.0, guess=[1.0, 0.0])
y = problem.state("y", initial=0.0, guess=[0.0, -1.0])
vx = problem.state("vx", initial=0.0, final=0.0, guess=0.0)
vy = problem.state("vy", initial=0.0, guess=0.0)
u = problem.control("u", guess=0.0)
lam = problem.algebraic("lam", guess=5.0)  # half the tension in the rod

problem.subject_to(
    x.dot == vx,
    y.dot == vy,
    vx.dot == -2 * lam * x + u * y,
    vy.dot == -g - 2 * lam * y - u * x,
)
problem.subject_to(
    x**2 + y**2 == 1, x * vx + y * vy == 0, vx**2 + vy**2 - 2 * lam - g * y == 0, name="rod"
)
problem.subject_to(y.final <= 0)  # excludes the cheaper optima that end upright
problem.minimize(problem.integral(u**2))

reference = 12.873888878
