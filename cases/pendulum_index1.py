"""Stop a swinging pendulum with least effort, as a DAE of index 1.

Source: Betts, test problem 10.103, in the form of the opty gallery. The reference comes from
adaptive Radau collocation and is good to 10 digits.
"""

import ipfem

g = 9.81

problem = ipfem.Problem("pendulum_index1", t0=0.0, tf=3.0)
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
problem.subject_to(vx**2 + vy**2 - 2 * lam - g * y == 0, name="rod")
problem.subject_to(y.final <= 0)  # excludes the cheaper optima that end upright
problem.minimize(problem.integral(u**2))

reference = 12.873888878
