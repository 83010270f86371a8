"""Which start is followed, how much is spent on the others, and what a failure returns."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.course import decision, driver, verdicts
from ipfem.course.plan import Approach
from ipfem.course.solves import MeshSolver
from ipfem.course.start.integration import marched
from ipfem.course.start.meshes import first_meshes
from ipfem.course.starts import HeldDurations
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import Equations, equations_for
from ipfem.transform.lowering.standard import standard_form


def test_a_seemingly_infeasible_guess_is_not_reviewed_if_integration_solves_the_problem():
    problem = ipfem.Problem("circular orbit", tf=6 * np.pi)
    r = problem.state("r", shape=2, initial=[1.0, 0.0])
    v = problem.state("v", shape=2, initial=[0.0, 1.0])
    problem.subject_to(r.dot == v, v.dot == -r / (r @ r) ** 1.5)
    solution = ipfem.solve(problem)
    assert solution("r", 5 * np.pi) == approx([-1.0, 0.0], abs=1e-5)
    assert solution.iterations < 60


def test_a_least_saving_rate_leads_out_of_poverty():
    """From the flat guess, less capital seems the nearest way to meet the limit. The limit binds
    throughout, and then k to the 0.7 obeys a linear equation."""
    problem = ipfem.Problem("forced saving", tf=300.0)
    k = problem.state("k", initial=2.0, lower=1.0)
    saved = problem.control("saved", lower=0.0)
    problem.subject_to(k.dot == saved - 0.1 * k, saved >= 100 * k**0.3)
    problem.minimize(k.final)
    solution = ipfem.solve(problem)
    assert solution.objective == approx((1e3 + (2**0.7 - 1e3) * np.exp(-21)) ** (1 / 0.7), rel=2e-6)
    assert solution.iterations < 150


def two_valleys(guess):
    """The control rests near -1 or 1. The first pays before t = 0.7, and the second after."""
    problem = ipfem.Problem("two valleys", tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", guess=guess)
    tilt = 0.1 * (0.7 - problem.t)
    problem.subject_to(x.dot == (u**2 - 1) ** 2 + tilt * (3 * u - u**3))
    problem.minimize(x.final)
    return problem


@pytest.mark.parametrize("time", [0.25, 0.41, 0.9])
def test_a_jump_between_two_minima_of_the_hamiltonian_slides_to_its_time(time):
    solution = ipfem.solve(two_valleys(lambda t: np.where(t < time, -1.0, 1.0)))
    assert solution.objective == approx(-0.1 * (0.7**2 + 0.3**2), abs=1e-6)
    assert solution("u", [0.69, 0.71]) == approx([-1.0, 1.0], abs=1e-3)


def test_only_variables_that_equations_leave_no_freedom_count_as_determined():
    problem = ipfem.Problem("tied", tf=1.0)
    x = problem.state("x", initial=1.0)
    u, w, a, b = (problem.control(name) for name in "uwab")
    problem.subject_to(x.dot == w + a, w == 2 * u, a + b == x, a - b == 0)
    problem.minimize(problem.integral(u**2))
    (e,) = equations_for(standard_form(problem), physical=False).phases
    assert e.determined_controls == {e.controls.start + 2, e.controls.start + 3}


def failed(f, infeasibility, tolerance=math.inf):
    outcome = SimpleNamespace(f=f, infeasibility=infeasibility)
    return SimpleNamespace(status=Status.ITERATION_LIMIT, outcome=outcome, tolerance_met=tolerance)


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        (failed(5.0, 1e-7, 1e-2), failed(4.0, 1e-9)),
        (failed(5.0, 1e-7, 1e-3), failed(4.0, 1e-9, 1e-2)),
        (failed(5.0, 1e-2), failed(-3e53, 1e-9)),
        (failed(5.0, 1e-6), failed(4.0, 1e-1)),
        (failed(4.0, 1e-6), failed(5.0, 1e-8)),
        (failed(4.0, 1.0), failed(math.nan, math.nan)),
    ],
    ids=["verified", "accurate", "not run away", "feasible", "lower", "finite"],
)
def test_the_best_failure(better, worse):
    assert verdicts.best([better, worse]) is verdicts.best([worse, better]) is better


def test_running_out_of_steps_on_a_later_mesh_returns_the_last_verified_solution():
    problem = ipfem.Problem("bounded reach", tf=1.0)
    x, v = (
        problem.state("x", initial=0.0, final=0.0, upper=0.11),
        problem.state("v", initial=1.0, final=-1.0),
    )
    u = problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.integral(u**2) / 2)
    meshes = [row["mesh"] for row in ipfem.solve(problem, tol=1e-9).history]
    solution = ipfem.solve(problem, tol=1e-9, max_iterations=meshes.index(2) + 1, check=False)
    assert solution.status == "iteration_limit"
    assert abs(solution.objective - 4 / (9 * 0.11)) <= solution.error_estimate < 0.1


@pytest.mark.parametrize(("layer", "trusted"), [(3e-2, True), (1e-5, False)])
def test_a_larger_tolerance_is_advised_only_if_it_would_do(monkeypatch, layer, trusted):
    monkeypatch.setattr(decision, "MAX_MESHES", 1)
    problem = ipfem.Problem("layer", tf=1.0)
    x, u = problem.state("x", initial=1.0, final=1.0), problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(x**2 / layer + layer * u**2))
    solution = ipfem.solve(problem, tol=1e-9, first_mesh=8, check=False)
    assert solution.status == "tolerance_not_reached"
    assert ("raise tol" in solution.message) == (solution.error_estimate < math.inf) == trusted
    assert abs(solution.objective - 2.0) <= solution.error_estimate


@pytest.mark.parametrize("side", [-1, 1])
def test_an_angle_is_not_stopped_by_bounds_a_whole_turn_apart(side):
    problem = ipfem.Problem("heading", tf=1.0)
    x = problem.state("x", initial=0.0)
    angle = problem.control("angle", lower=-np.pi, upper=np.pi, guess=-3.0 * side)
    problem.subject_to(x.dot == np.cos(angle - side * (2.5 + 0.2 * problem.t)))
    problem.maximize(x.final)
    solution = ipfem.solve(problem)
    assert solution.objective == approx(1.0, abs=2e-6)
    assert solution("angle", 0.5) == approx(2.6 * side, abs=1e-2)


def integrated(problem):
    instance = Instance(Equations(standard_form(problem), False), {})
    meshes = first_meshes(instance, Options(), {})
    with np.errstate(all="ignore"):  # as within a solve
        return marched(instance, {}, meshes, SimpleNamespace(check_time=lambda: None))


def test_an_integration_that_blows_up_is_no_start():
    def march(**final):
        problem = ipfem.Problem("unstable", tf=1.0)
        x = problem.state("x", initial=1.0, **final)
        problem.subject_to(x.dot == 25 * x + problem.control("u", guess=0.0))
        problem.minimize(x.final)
        return integrated(problem)

    assert march()[0][0](1.0) == approx(np.exp(25), rel=1e-2)
    assert march(final=1.0) is None


def test_a_guess_taken_from_the_data_is_kept_though_its_first_size_is_far_off():
    times = np.linspace(0, 3e4, 9)[1:]
    left = 100 * np.exp(-1e-4 * times)
    data = np.column_stack([left, 0.9 * (100 - left), 0.1 * (100 - left)])
    problem = ipfem.Problem("two products", tf=times[-1])
    y = problem.state("y", shape=3, initial=[100, 0, 0], guess=np.vstack([[100, 0, 0], data]))
    k = problem.unknown("k", shape=2, lower=0.0, guess=0.0)
    problem.subject_to(y[0].dot == -(k[0] + k[1]) * y[0], y[1:].dot == k * y[0])
    problem.minimize(np.sum((y.at(times) - data) ** 2))
    solution = ipfem.solve(problem)
    assert solution("k") == approx([9e-5, 1e-5], rel=1e-3)
    assert solution.iterations < 40, solution.iterations


def test_integration_carries_a_state_into_each_branch():
    problem = ipfem.Problem("branches")
    trunk = problem.phase("trunk", t0=0.0, tf=1.0).state("x", initial=1.0)
    problem.subject_to(trunk.dot == trunk)
    for name, rate in ("up", 2.0), ("down", -1.0):
        x = problem.phase(name, t0=1.0, tf=2.0).state("x")
        problem.subject_to(x.dot == rate * x, x.initial == trunk.final)
    guesses = integrated(problem)[0]
    assert [guess(1.0) for guess in guesses.values()] == approx(np.exp([1, 3, 0]), rel=1e-2)


def test_a_held_horizon_that_nearly_suffices_is_not_tripled(monkeypatch):
    problem = ipfem.Problem("just too far", tf=ipfem.Free(guess=1.0))
    x, u = problem.state("x", initial=0.0, final=3.001), problem.control("u", lower=-1, upper=1)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.tf)
    held, cold = [], MeshSolver.cold

    def recorded(solver, plan, *rest):
        held.append(plan.instance.upper[plan.instance.durations[0]])
        return cold(solver, plan, *rest)

    monkeypatch.setattr(MeshSolver, "cold", recorded)
    course, starts = driver._from_each_start, [HeldDurations(Approach())]
    monkeypatch.setattr(driver, "_from_each_start", lambda *given: course(*given[:3], starts))
    assert ipfem.solve(problem).objective == approx(3.001, rel=2e-6)
    assert held[:2] == approx([1, 3]) and 3.001 < held[2] < 4.5


def test_a_ramp_that_rules_out_the_solution_is_no_infeasibility(monkeypatch):
    def far_too_wide(solver, instance, penalty, earlier):
        jumps = instance.equations.phases[0].discontinuities
        return replace(penalty, ramps={jump.node: 50.0 for jump in jumps})

    monkeypatch.setattr(driver, "_relaxed_at_guess", far_too_wide)
    monkeypatch.setattr(driver, "sharpened", lambda solver, result, exactly: result)
    problem = ipfem.Problem("distant brake", tf=1.0)
    x, u = problem.state("x", initial=0, final=1), problem.control("u", lower=-2, upper=2)
    problem.subject_to(x.dot == u - np.where(x >= 5, 5000, 0))
    problem.minimize(problem.integral(u**2))
    assert ipfem.solve(problem).objective == approx(1.0, rel=1e-6)
