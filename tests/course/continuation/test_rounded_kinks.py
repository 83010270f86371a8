"""Optima that rest on a kink in an equation, or on one written with `where`."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import ipfem

LEAST_FUEL = 3 - np.sqrt(5)  # from rest to rest over a distance of 1, in a time of 3


def assert_optimum(problem, optimum):
    assert ipfem.solve(problem).objective == approx(optimum, abs=2e-6 * max(1, abs(optimum)))


def test_a_battery_whose_efficiency_and_tariff_depend_on_a_sign():
    """The truth is the hourly linear programme."""
    hours = np.arange(24)
    buy = 0.25 + 0.1 * np.sin(np.pi * (hours - 12) / 12)
    buy += np.random.default_rng(8).uniform(-0.03, 0.03, 24)
    sun = 5 * np.maximum(np.sin(np.pi * (hours - 6) / 12), 0)
    load = 1.5 + np.cos(np.pi * (hours - 19) / 12) - sun
    problem = ipfem.Problem("battery", tf=24.0)
    energy = problem.state("energy", initial=2, lower=0, upper=10)
    power = problem.control("power", lower=-3, upper=3)
    grid = ipfem.table(hours, load, "step")(problem.t) + power
    price = ipfem.table(hours, buy, "step")(problem.t)
    problem.subject_to(energy.dot == np.where(power > 0, 0.9 * power, power / 0.9))
    problem.minimize(problem.integral(np.where(grid > 0, price * grid, 0.05 * grid)))
    one, none = np.eye(24), np.zeros((24, 24))
    balances = [
        [-0.9 * one, one / 0.9, one - np.eye(24, k=-1), none, none],
        [-one, one, none, one, -one],
    ]
    truth = linprog(
        np.r_[np.zeros(72), buy, np.full(24, -0.05)],
        A_eq=np.block(balances),
        b_eq=np.r_[2, np.zeros(23), load],
        bounds=[(0, 3)] * 48 + [(0, 10)] * 24 + [(0, None)] * 48,
    )
    assert_optimum(problem, truth.fun)


def coasting():
    problem = ipfem.Problem("coasting", tf=3.0)
    x, v = problem.state("x", initial=0, final=1), problem.state("v", initial=0, final=0)
    u = problem.control("u", lower=-1, upper=1)
    problem.subject_to(x.dot == v, v.dot == u)
    return problem, u


@pytest.mark.parametrize("size", [abs, lambda u: np.maximum(u, -u), lambda u: u * np.sign(u)])
def test_fuel_in_an_equation(size):
    problem, u = coasting()
    mass = problem.state("mass", initial=2, lower=0.1)
    problem.subject_to(mass.dot == -size(u) * mass)
    problem.maximize(mass.final)
    assert_optimum(problem, 2 * np.exp(-LEAST_FUEL))


def test_braking_that_costs_half():
    problem, u = coasting()
    problem.minimize(problem.integral(np.where(u > 0, u, -0.5 * u)))
    assert_optimum(problem, 0.75 * LEAST_FUEL)


def test_a_dead_zone():
    problem = ipfem.Problem("dead zone", tf=2.0)
    x, u = problem.state("x", initial=0, final=1), problem.control("u", lower=-3, upper=3)
    problem.subject_to(x.dot == np.maximum(u - 0.2, 0) + np.minimum(u + 0.2, 0))
    problem.minimize(problem.integral(u**2))
    assert_optimum(problem, 2 * 0.7**2)


def test_a_saturation():
    """u = min(1, 2 (2 - t))."""
    problem = ipfem.Problem("saturation", tf=2.0)
    x, u = problem.state("x", initial=0), problem.control("u")
    problem.subject_to(x.dot == np.clip(u, -1, 1))
    problem.minimize(problem.integral(u**2 / 2 - 2 * x))
    assert_optimum(problem, -37 / 12)
