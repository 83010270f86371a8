"""Costates, the Hamiltonian and multipliers, against closed forms and the optimum's differences."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import trapezoid

import ipfem
from ipfem.cli import cases

TIMES = np.linspace(0, 1, 41)
both_senses = pytest.mark.parametrize("sign", [1, -1], ids=["minimise", "maximise"])


def solved(name, **options):
    return ipfem.solve(cases.load(name).problem, **options)


def aim(problem, sign, cost):
    """Minimise the cost, or maximise its negative."""
    (problem.minimize if sign > 0 else problem.maximize)(sign * cost)


def test_linear_quadratic():
    """The cost to go is tanh(1 - t) x²/2, along x = cosh(1 - t) / cosh 1."""
    solution = solved("linear_quadratic")
    assert solution.costate("x", TIMES) == approx(np.sinh(1 - TIMES) / np.cosh(1), abs=1e-6)
    assert solution.hamiltonian(TIMES) == approx(0.5 / np.cosh(1) ** 2, abs=1e-6)


def test_costates_at_the_nodes_of_a_coarse_mesh_are_far_better_than_its_degree():
    solution = solved("linear_quadratic", N=4, degree=2)
    nodes = solution.mesh
    assert solution.costate("x", nodes) == approx(np.sinh(1 - nodes) / np.cosh(1), abs=1e-4)


def test_bryson_denham():
    """Off the limit, v's costate is -u and x's is u' = ±18. On it, both vanish."""
    solution, times = solved("bryson_denham"), TIMES[abs(abs(TIMES - 0.5) - 1 / 6) > 0.03]
    off = abs(times - 0.5) - 1 / 6
    assert solution.costate("v", times) == approx(18 * np.maximum(off, 0), abs=6e-3)
    assert solution.costate("x", times[off > 0]) == approx(
        18 * np.sign(0.5 - times[off > 0]), rel=1e-3
    )
    assert solution.costate("x", times[off < -0.05]) == approx(0, abs=0.18)
    assert solution.hamiltonian(times) == approx(0, abs=1e-2)


@pytest.mark.parametrize(
    ("options", "error"), [({}, 1e-5), ({"preset": "classic", "N": 1024, "omega": 4e-4}, 2e-3)]
)
def test_tanh_ocp(options, error):
    """H = y² + u cos t + λ (y²/2 + u) is stationary in u only for λ = -cos t."""
    solution, t = solved("tanh_ocp", **options), TIMES * np.pi / 2
    y = np.sin(t) / (np.cos(t) - 2)
    assert solution.costate("y", t) == approx(-np.cos(t), abs=error)
    assert solution.hamiltonian(t) == approx(y**2 * (1 - np.cos(t) / 2), abs=10 * error)


def test_more_savings_are_worth_their_marginal_utility():
    t = 10 * TIMES
    first = 80 * 0.02 / (1 - np.exp(-0.2))  # c = first · exp(0.02 t) uses up the fortune
    assert solved("savings").costate("b", t) == approx(np.exp(-0.04 * t) / first, rel=1e-5)


def test_in_least_time_the_hamiltonian_is_minus_one():
    """The time to go falls by 1/20 per unit of distance, and the speed's costate turns at 20."""
    solution, t = solved("double_integrator_min_time"), 30 * TIMES[:-1]
    assert solution.costate("x", t) == approx(-1 / 20, rel=1e-3)
    assert solution.costate("v", t) == approx(t / 20 - 1, abs=1e-3)
    assert solution.hamiltonian(t) == approx(-1, abs=1e-3)


@both_senses
def test_signs_follow_the_objective_as_written(sign):
    """From x = 1 to 7 in time 3 at u = 2: the cost to go is (7 - x)² / (4 - t)."""
    problem = ipfem.Problem("steady", t0=1.0, tf=4.0)
    x, u = problem.state("x", initial=1.0, final=7.0), problem.control("u")
    problem.subject_to(x.dot == u, name="motion")
    aim(problem, sign, problem.integral(u**2))
    solution, times = ipfem.solve(problem), 1 + 3 * TIMES
    assert solution.costate(x, times) == approx(-4 * sign, rel=1e-6)
    assert solution.hamiltonian(times) == approx(-4 * sign, rel=1e-6)
    assert solution.multiplier("motion", times) == approx(4, rel=1e-6)
    assert solution.multiplier("x.initial") == approx(4, rel=1e-6)
    assert solution.multiplier("x.final") == approx(-4, rel=1e-6)


@both_senses
@pytest.mark.parametrize("keyword", [True, False])
def test_the_density_of_a_limit_on_the_control(sign, keyword):
    """(u - t)² under u ≤ 1 gains 2 (t - 1) per unit of slack, after t = 1."""
    problem = ipfem.Problem("capped", tf=3.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", upper=1.0 if keyword else None)
    problem.subject_to(x.dot == u)
    if not keyword:
        problem.subject_to(u**3 + u <= 2, name="cap")  # of slope 4 at u = 1
    aim(problem, sign, problem.integral((u - problem.t) ** 2))
    solution, times = ipfem.solve(problem), 3 * TIMES
    found = solution.multiplier("u.upper" if keyword else "cap", times) * (1 if keyword else 4)
    assert found == approx(2 * np.maximum(times - 1, 0), abs=2e-3)


LOOSENED = ["x.initial", "drift", "target", "budget", "area", "gain.upper", "u.lower", "speed"]


@pytest.fixture(scope="module", params=[1, -1], ids=["minimise", "maximise"])
def tight(request):
    """Every named relation is active but "idle", and the parameter of its name loosens it."""
    problem = ipfem.Problem("tight", tf=2.0)
    by = {name: problem.parameter(f"by {name}", 0.0) for name in LOOSENED}
    x, v = problem.state("x", initial=by["x.initial"]), problem.state("v", initial=0.0)
    u, w = problem.control("u", lower=-0.7 - by["u.lower"]), problem.control("w")
    gain = problem.unknown("gain", lower=0.5, upper=1.2 + by["gain.upper"])
    problem.subject_to(v.dot == gain * u - 0.1 * v**3)
    problem.subject_to(x.dot == v + w + by["drift"], name="drift")
    problem.subject_to(v.final == 0.1 + by["target"], name="target")
    problem.subject_to(problem.integral(w**2) <= 0.05 + by["budget"], name="budget")
    problem.subject_to(problem.integral(w * problem.t) == 0.1 + by["area"], name="area")
    problem.subject_to(v + 0.3 * u <= 0.8 + by["speed"], name="speed")
    problem.subject_to(x.final <= 50, name="idle")
    aim(problem, request.param, problem.integral(u**2 / 2) - 3 * x.final)
    return problem, request.param, ipfem.solve(problem, tol=1e-9)


@pytest.mark.parametrize("name", LOOSENED)
def test_a_multiplier_is_the_slope_of_the_optimum(tight, name):
    (problem, sign, solution), step = tight, 3e-4
    ahead, behind = (
        ipfem.solve(problem, parameters={f"by {name}": move}, tol=1e-9).objective
        for move in (step, -step)
    )
    gain = sign * (behind - ahead) / (2 * step)
    times = np.linspace(0, 2, 4001)
    if name in ("drift", "u.lower", "speed"):
        found = trapezoid(solution.multiplier(name, times), times)
    else:
        found = solution.multiplier(name)
    assert abs(gain) > 0.01
    assert found == approx(gain, rel=1e-3)


def test_an_inactive_relation_has_no_multiplier(tight):
    assert tight[2].multiplier("idle") == approx(0, abs=1e-7)


@both_senses
def test_equal_bounds_give_the_multiplier_to_the_side_that_is_pressed(sign):
    problem = ipfem.Problem("pinched", tf=2.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=1.0, upper=1.0)
    problem.subject_to(x.dot == u)
    aim(problem, sign, problem.integral(x) - x.final)  # a unit of u at t costs 1 - t
    solution, times = ipfem.solve(problem), np.array([0.1, 0.6, 1.4, 1.9])
    assert solution.multiplier("u.lower", times) == approx(np.maximum(1 - times, 0), abs=1e-5)
    assert solution.multiplier("u.upper", times) == approx(np.maximum(times - 1, 0), abs=1e-5)
