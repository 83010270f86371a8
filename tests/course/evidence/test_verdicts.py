"""Infeasible and unbounded: said where they are true, in any sizes, and nowhere else."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.core.status import Status
from ipfem.course import driver, solves, verdicts
from ipfem.course.plan import Result
from ipfem.course.start import guess


def cart(horizon, force=1.0, scale=None, **keywords):
    problem = ipfem.Problem(tf=horizon)
    x = problem.state("x", initial=0.0, final=1.0)
    v = problem.state("v", initial=0.0, final=0.0, scale=scale)
    u = problem.control("u", scale=scale, **(keywords or {"lower": -1.0, "upper": 1.0}))
    problem.subject_to(x.dot == v, v.dot == force * u)
    problem.minimize(problem.tf + problem.integral(0 * u))
    return problem


@pytest.mark.parametrize("scale", [None, 1e-9, 1e3])
def test_too_little_time_is_infeasible(scale):
    assert ipfem.solve(cart(1.5, scale=scale), check=False).status == "infeasible"


def test_a_size_that_hides_the_way_is_no_evidence(monkeypatch):
    """Every start gets the bad sizes, and only the test of the multipliers can change them."""
    monkeypatch.setattr(guess, "first_sizes", lambda *_: np.array([1, 1e-14, 1e-14]))
    monkeypatch.setattr(solves, "sizes_at", lambda program, _: program.scales.variables)
    assert ipfem.solve(cart(3.0)).objective == approx(3.0)


def test_an_objective_that_outbids_the_penalty_in_bad_sizes_is_no_evidence(monkeypatch):
    """In these sizes, to miss the target costs about as much as the force that would reach it."""
    monkeypatch.setattr(guess, "first_sizes", lambda *_: np.array([1, 4e-6, 2e-9, 1, 1, 1e-9]))
    problem = ipfem.Problem(tf=2.0)
    x, v = problem.state("x", initial=0.0, final=1.0), problem.state("v", initial=0.0, final=0.0)
    problem.subject_to(x.dot == v, v.dot == (u := problem.control("u", guess=1e-9)))
    problem.minimize(problem.max(abs(u)))
    assert ipfem.solve(problem).objective == approx(1.0)


def test_a_peak_in_the_objective_does_not_weaken_a_true_verdict():
    problem = ipfem.Problem(tf=2.0)
    x, v = problem.state("x", initial=0.0, final=1.03), problem.state("v", initial=0.0, final=0.0)
    problem.subject_to(x.dot == v, v.dot == problem.control("u", lower=-1.0, upper=1.0))
    problem.minimize(problem.max(v))
    assert ipfem.solve(problem, check=False).status == "infeasible"


@pytest.mark.parametrize("keywords", [{}, {"values": [-1, 0, 1]}], ids=["bounds", "three values"])
@pytest.mark.parametrize("force", [1e-6, 1e-12])
def test_a_free_horizon_starts_from_the_dynamics(force, keywords):
    solution = ipfem.solve(cart(ipfem.Free(), force, **keywords))
    assert solution.objective == approx(2 / np.sqrt(force), rel=1e-6)


def climbing(top=None, scale=None):
    problem = ipfem.Problem(tf=1.0)
    x = problem.state("x", initial=0.0, upper=top, scale=scale)
    problem.subject_to(x.dot == problem.control("u", scale=scale))
    problem.maximize(x.final)
    return problem


@pytest.mark.parametrize("scale", [None, 1e-9, 1e7])
def test_no_ceiling_is_unbounded_in_any_size(scale):
    assert ipfem.solve(climbing(scale=scale), check=False).status == "unbounded"


@pytest.mark.parametrize(("top", "scale"), [(1.0, 1e-12), (1e11, 1.0)])
def test_a_distant_ceiling_is_reached(top, scale):
    assert ipfem.solve(climbing(top, scale)).objective == approx(top, rel=1e-6)


def test_an_objective_that_outgrows_the_penalty_is_not_unbounded():
    """With no freedom at all. The exchange is not seen as one, since its terms are merged."""
    problem = ipfem.Problem(tf=2.0)
    a, b = problem.state("a", initial=1.0), problem.state("b", initial=1.0)
    problem.subject_to(a.dot == 1e9 * b - 1e9 * a, b.dot == 1e9 * a - (1e9 + 1) * b)
    problem.minimize(b.final)
    solution = ipfem.solve(problem, check=False, max_iterations=600)
    assert solution.status not in ("unbounded", "infeasible")
    assert not solution.success or solution.objective == approx(np.exp(-1), abs=1e-5)


def result(status, infeasibility):
    outcome = SimpleNamespace(status=status, f=1.0, infeasibility=infeasibility)
    return Result(outcome, status)


@pytest.mark.parametrize("claim", [Status.INFEASIBLE, Status.UNBOUNDED])
def test_a_verdict_needs_a_second_start(claim):
    results = [result(claim, 0.1), result(Status.ITERATION_LIMIT, 1.0)]
    assert verdicts.last_word(results).status == "tolerance_not_reached"
    assert verdicts.last_word([*results, result(claim, 0.2)]).status == claim


def test_no_solve_is_given_up_before_a_start_without_the_scales(monkeypatch):
    """Each start that has them is made to seem infeasible."""
    cold = solves.MeshSolver.cold

    def misled(solver, plan, guesses, seed=0):
        outcome = cold(solver, plan, guesses, seed)
        free = plan.instance.lower[-1] < plan.instance.upper[-1]
        return replace(outcome, status=Status.INFEASIBLE) if free and not seed else outcome

    monkeypatch.setattr(solves.MeshSolver, "cold", misled)
    monkeypatch.setattr(driver, "reviewed", lambda _, outcome, __: outcome)
    monkeypatch.setattr(verdicts, "VOTES", {Status.INFEASIBLE: 2})
    assert ipfem.solve(cart(ipfem.Free(), scale=1.0)).objective == approx(2.0)
