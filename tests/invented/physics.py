"""Problems in SI units, with sizes from 1e-12 to 1e11."""

import numpy as np
from scipy.integrate import solve_ivp

import ipfem


def gate_charging():
    """Charge 1 pF through 1 kΩ in 5 ns. A steady current loses least: R (CV)²/tf, here in fJ."""
    R, C = 1e3, 1e-12
    problem = ipfem.Problem("gate_charging", tf=5e-9)
    charge = problem.state("charge", initial=0.0, final=1.2 * C)
    current = problem.algebraic("current")
    source = problem.control("source")
    problem.subject_to(charge.dot == current, source == R * current + charge / C)
    problem.minimize(problem.integral(R * current**2) / 1e-15)
    return problem, 288.0


def nanopositioner():
    """Move 1 µg by 50 nm with 2 µN, bang-bang, in 2 √(distance · m/F) = 10 µs."""
    problem = ipfem.Problem("nanopositioner", tf=ipfem.Free())
    x = problem.state("x", initial=0.0, final=5e-8)
    v = problem.state("v", initial=0.0, final=0.0)
    force = problem.control("force", lower=-2e-6, upper=2e-6)
    problem.subject_to(x.dot == v, 1e-9 * v.dot == force)
    problem.minimize(problem.tf / 1e-6)
    return problem, 10.0


def optical_trap():
    """Drag a bead 1 µm in 0.1 s. The least work, at steady speed, is friction · d²/tf = 1e-19 J."""
    friction, stiffness = 1e-8, 1e-6
    problem = ipfem.Problem("optical_trap", tf=0.1)
    x = problem.state("x", initial=0.0, final=1e-6)
    trap = problem.control("trap")
    force = stiffness * (trap - x)
    problem.subject_to(friction * x.dot == force)
    problem.minimize(problem.integral(force**2 / friction))
    return problem, 1e-19


def express_train():
    """Accelerate, cruise at the limit V, brake. That takes distance/V + V (1/a + 1/b) / 2."""
    mass = 4e5
    problem = ipfem.Problem("express_train", tf=ipfem.Free())
    x = problem.state("x", initial=0.0, final=1.2e5)
    v = problem.state("v", initial=0.0, final=0.0, upper=80.0)
    force = problem.control("force", lower=-4e5, upper=2e5)
    problem.subject_to(x.dot == v, mass * v.dot == force)
    problem.minimize(problem.tf)
    return problem, 1500 + 40 * (2 + 1)


def ion_cruise():
    """At a jet power P, (1/m)' = a²/(2P). From rest to rest, ∫ a² is at least 12 distance²/tf³."""
    power, distance, duration = 1e4, 1e11, 3e7
    problem = ipfem.Problem("ion_cruise", tf=duration)
    x = problem.state("x", initial=0.0, final=distance)
    v = problem.state("v", initial=0.0, final=0.0)
    m = problem.state("m", initial=3000.0, lower=100.0)
    thrust = problem.control("thrust")
    problem.subject_to(x.dot == v, v.dot == thrust / m, m.dot == -(thrust**2) / (2 * power))
    problem.maximize(m.final)
    return problem, 1 / (1 / 3000 + 6 * distance**2 / (power * duration**3))


def grid_battery():
    """Buy at full power in the four cheapest hours of the day, and sell in the four dearest."""
    rate, swing = 2 * np.pi / 86400, 1e-8
    problem = ipfem.Problem("grid_battery", tf=86400.0)
    energy = problem.state("energy", initial=0.0, lower=0.0, upper=1e6 * 4 * 3600)
    power = problem.control("power", lower=-1e6, upper=1e6)
    problem.subject_to(energy.dot == -power)
    problem.maximize(problem.integral((3e-8 - swing * np.sin(rate * problem.t)) * power))
    return problem, 4e6 * swing * np.sin(rate * 7200) / rate


def long_haul():
    """Cover 1e11 m at 1 mm/s², bang-bang, in 2 √(distance/a) = 2e7 s, with no hint of that time."""
    problem = ipfem.Problem("long_haul", tf=ipfem.Free())
    x = problem.state("x", initial=0.0, final=1e11)
    v = problem.state("v", initial=0.0, final=0.0)
    a = problem.control("a", lower=-1e-3, upper=1e-3)
    problem.subject_to(x.dot == v, v.dot == a)
    problem.minimize(problem.tf)
    return problem, 2e7


def first_infection():
    """An epidemic grows from one case in 1e9, so the state that matters starts out negligible.

    ∫ I is ten times the share that has recovered, which is least if contacts are cut as far as
    allowed. That also makes the second cost vanish. SciPy integrates the resulting path.
    """

    def rates(S, I, cut):
        return [-0.5 * (1 - cut) * S * I, 0.5 * (1 - cut) * S * I - 0.1 * I]

    problem = ipfem.Problem("first_infection", tf=200.0)
    S = problem.state("S", initial=1.0, lower=0.0)
    I = problem.state("I", initial=1e-9, lower=0.0)
    cut = problem.control("cut", lower=0.0, upper=0.2)
    problem.subject_to(np.hstack([S.dot, I.dot]) == rates(S, I, cut))
    problem.minimize(problem.integral(I + 1e-3 * (cut - 0.2) ** 2))
    path = solve_ivp(lambda _, y: rates(*y, 0.2), (0, 200), [1, 1e-9], "DOP853", rtol=1e-12, atol=0)
    return problem, 10 * (1 + 1e-9 - path.y[:, -1].sum())
