"""A fit starts on its data, with unknowns that agree with them, on a mesh that holds them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import ipfem
from ipfem.course.start.measurements import measured
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for
from ipfem.transform.lowering.standard import standard_form


def spring(y, k):
    return [y[1], -k[0] * y[0] - k[1] * y[1]]


def foxes(y, k):
    return [k[0] * y[0] - y[0] * y[1], y[0] * y[1] - k[1] * y[1]]


def robertson(y, k):
    slow, fast = k[0] * y[0] - k[2] * y[1] * y[2], k[1] * y[1] ** 2
    return [-slow, slow - fast, fast]


def fitted(rates, first, true, guess, times, noise, lower=None, guessed=False):
    """The solution, and the least misfit that shooting finds from the true constants.

    As many states are measured as `noise` has entries.
    """

    def shot(factors):
        span, k = (0, times[-1]), factors * true
        run = solve_ivp(
            lambda t, y: rates(y, k), span, first, "LSODA", times, rtol=1e-10, atol=1e-15
        )
        return run.y.T[:, : len(noise)]

    ones = np.ones(len(true))
    data = shot(ones) + noise * np.random.default_rng(5).standard_normal((len(times), len(noise)))
    best = least_squares(lambda f: ((shot(f) - data) / noise).ravel(), ones, diff_step=1e-5)
    problem = ipfem.Problem("fit", tf=times[-1])
    by_hand = (lambda t: [np.interp(t, times, column) for column in data.T]) if guessed else None
    y = problem.state("y", shape=len(first), initial=first, guess=by_hand)
    k = problem.unknown("k", shape=len(true), guess=guess, lower=lower)
    problem.subject_to(y.dot == np.stack(rates(y, k)))
    problem.minimize(np.sum(((y.at(times)[:, : len(noise)] - data) / noise) ** 2))
    return ipfem.solve(problem, max_iterations=300), 2 * best.cost


@pytest.mark.parametrize("guess", [None, [4.0, 1.0]])
@pytest.mark.parametrize("even", [True, False])
def test_twenty_swings_of_one_measured_state(guess, even):
    times = (
        np.linspace(0.1, 20, 200) if even else np.sort(np.random.default_rng(0).random(200)) * 20
    )
    solution, least = fitted(spring, [1.0, 0.0], [40.0, 0.1], guess, times, [0.05])
    assert solution.objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("guess", [None, 1.0])
def test_many_nonlinear_cycles(guess):
    times = np.linspace(0.2, 30, 150)
    solution, least = fitted(foxes, [1.0, 0.5], [1.5, 3.0], guess, times, [0.1, 0.1], lower=0.0)
    assert solution.objective == pytest.approx(least, rel=1e-5)


def test_unknowns_are_matched_to_a_guess_that_follows_the_data():
    times, noise = np.linspace(0.2, 30, 150), [0.1, 0.1]
    solution, least = fitted(foxes, [1.0, 0.5], [1.5, 3.0], None, times, noise, 0.0, guessed=True)
    assert solution.objective == pytest.approx(least, rel=1e-5)
    assert solution.iterations < 20


@pytest.mark.parametrize("guess", [None, [0.4, 3e6, 1e5]])
def test_stiff_kinetics_over_seven_decades(guess):
    times, noise = np.logspace(-4, 3, 25), [1e-2, 4e-7, 1e-2]
    solution, least = fitted(robertson, [1.0, 0, 0], [0.04, 3e7, 1e4], guess, times, noise, 0.0)
    assert solution.objective == pytest.approx(least, rel=1e-5)


def test_the_guess_decides_between_aliases():
    times = np.arange(1.0, 21.0)  # a rate of 7 looks like one of 7 - 2π
    solution, least = fitted(spring, [1.0, 0.0], [49.0, 0.05], [48.5, 0.05], times, [0.02])
    assert solution.objective == pytest.approx(least, rel=1e-5)
    assert solution("k")[0] == pytest.approx(49.0, rel=1e-2)


TIMES = np.linspace(0.1, 0.95, 10)
DATA = 3e-5 * (2 + np.sin(9 * TIMES))
MISFITS = {  # and whether they tell the first state's values
    "weighted": (lambda x, z: ((2 * x - 2 * DATA) / DATA) ** 2 + z**2, True),
    "logarithmic": (lambda x, z: (np.log(x) - np.log(DATA)) ** 2, True),
    "robust": (lambda x, z: np.sqrt(1e-12 + (x - DATA) ** 2), True),
    "of a sum": (lambda x, z: (x + z - DATA) ** 2, False),
    "periodic": (lambda x, z: (np.sin(x) - DATA) ** 2, False),
    "concave": (lambda x, z: -((x - DATA) ** 2), False),
    "set point": (lambda x, z: (x - 1) ** 2, False),
}


@pytest.mark.parametrize("name", MISFITS)
def test_data_are_read_from_the_misfit(name):
    misfit, tells = MISFITS[name]
    problem = ipfem.Problem("fit", tf=1.0)
    x, z = problem.state("x", initial=5e-5), problem.state("z")
    problem.subject_to(x.dot == z, z.dot == -x)
    problem.minimize(np.sum(misfit(x.at(TIMES), z.at(TIMES))))
    instance = Instance(equations_for(standard_form(problem), physical=False), {})
    with np.errstate(all="ignore"):
        lines = measured(instance, [instance.clock(instance.equations.phases[0], [])], np.zeros(0))
    assert list(lines) == [0] * tells
    if tells:
        assert lines[0](np.append(0, TIMES)) == pytest.approx(np.append(5e-5, DATA), rel=1e-3)


@pytest.mark.parametrize(("steered", "options"), [(True, {}), (False, {"method": "alm"})])
def test_a_frequency_is_found_with_a_control_and_without_a_weight(steered, options):
    times, problem = np.linspace(0.1, 9.9, 120), ipfem.Problem("fit", tf=10.0)
    x, v = problem.state("x", initial=1.0), problem.state("v", initial=0.0)
    k, u = problem.unknown("k", guess=2.0), problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == v, v.dot == steered * u - k * x)
    problem.minimize(np.sum((x.at(times) - np.cos(5 * times)) ** 2) + problem.integral(u**2))
    assert ipfem.solve(problem, **options)("k") == pytest.approx(25.0, rel=1e-4)
