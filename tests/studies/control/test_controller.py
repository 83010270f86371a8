"""A controller's plans against closed forms and against solves from scratch."""

import pickle

import numpy as np
import pytest

import ipfem
from ipfem.fem.transcription import Transcription
from ipfem.studies.control.shifting import Shifter

MESH = {"N": 10, "degree": 3}


def regulator(limit=None, final=None):
    """Without limits, u(0) = -tanh(2) x(0) and the objective is tanh(2) x(0)²."""
    problem = ipfem.Problem("regulator", tf=2.0)
    x = problem.state("x", initial=problem.parameter("measured", 1.0), final=final)
    u = problem.control("u", lower=limit and -limit, upper=limit)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(x**2 + u**2))
    return problem


def oscillator():
    problem = ipfem.Problem("oscillator", tf=4.0)
    x = problem.state("x", shape=2, initial=problem.parameter("measured", [0.0, 1.0]))
    u = problem.control("u", lower=-0.5, upper=1.0)
    problem.subject_to(x.dot == [(1 - x[1] ** 2) * x[0] - x[1] + u, x[0]])
    problem.subject_to(x[0] + 0.1 * u >= -0.45)
    problem.subject_to(problem.integral(u**2) <= 5)
    problem.minimize(problem.integral(x @ x + u**2))
    return problem


def fastest():
    problem = ipfem.Problem("fastest", tf=ipfem.Free(2.0, lower=0.01))
    x = problem.state("x", initial=problem.parameter("measured", 1.0), final=0.0)
    u = problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(1 + u**2))  # u = -1, for the time x(0)
    return problem


@pytest.mark.parametrize("keywords", [MESH, {}, {"mesh": [0, 0.1, 0.3, 1, 1.5, 2]}])
def test_plans_are_optimal_and_outlive_later_steps(keywords):
    controller = ipfem.Controller(regulator(), sample=0.1, **keywords)
    states = [1.0, 0.9, -0.5, 2.0]
    plans = [controller.step(parameters={"measured": state}) for state in states]
    for state, plan in zip(states, plans, strict=True):
        assert plan.success and plan.parameters == {"measured": state}
        assert plan.objective == pytest.approx(np.tanh(2) * state**2, rel=1e-5)
        assert plan("u", 0.0) == pytest.approx(-np.tanh(2) * state, rel=1e-2)
        assert plan.costate("x", 0.0) == pytest.approx(2 * np.tanh(2) * state, rel=1e-2)
        assert plan.sensitivity("measured").objective == pytest.approx(2 * np.tanh(2) * state, 1e-3)
        assert pickle.loads(pickle.dumps(plan))("x", 0.0) == pytest.approx(state)


def test_constrained_loop_matches_fresh_solves_and_builds_nothing(monkeypatch):
    problem, state, plans = oscillator(), np.array([0.0, 1.0]), []
    controller = ipfem.Controller(problem, sample=0.1, **MESH)
    controller.step()
    with monkeypatch.context() as patch:
        patch.setattr(Transcription, "__init__", lambda *_: pytest.fail("a program was built"))
        for _ in range(6):
            plans.append(controller.step(parameters={"measured": state}))
            state = plans[-1]("x", 0.1)
    for plan in plans:
        fresh = ipfem.solve(problem, parameters=plan.parameters, **MESH)
        assert plan.objective == pytest.approx(fresh.objective, rel=1e-5)
    assert plans[-1].iterations < fresh.iterations


@pytest.mark.parametrize("elapsed", [0.07, 0.2, 0.5])
def test_shift_moves_states_controls_and_duals(elapsed):
    plan = ipfem.solve(regulator(0.5), N=40, degree=3)
    old = plan._finished.fields
    new = old.with_point(Shifter()(old, old.instance, elapsed))
    before, after = old.phases[0], new.phases[0]
    basis = before.mesh.space.controls
    times = 2 * before.mesh.positions(basis.nodes)
    later = np.minimum(times + elapsed, 2.0)
    assert after.at(basis)[0] == pytest.approx(plan("x", later), abs=1e-5)
    assert after.at(basis)[1] == pytest.approx(plan("u", later), abs=2e-3)
    costate = np.abs(after.multiplier_functions(basis)[0])
    assert costate == pytest.approx(plan.costate("x", later), abs=1e-2)
    duals = [
        p.element.variable_columns(p.duals[0], p.equations.controls)[0] for p in (before, after)
    ]
    wanted = np.interp(later, times.T.ravel(), duals[0].T.ravel())
    assert duals[1] == pytest.approx(wanted, abs=1e-2 * wanted.max())


@pytest.mark.parametrize("keywords", [MESH, {}])
def test_free_horizon_shrinks(keywords):
    controller = ipfem.Controller(fastest(), sample=0.1, **keywords)
    for state in np.arange(1.0, 0.05, -0.1):
        plan = controller.step(parameters={"measured": state})
        assert plan("tf") == pytest.approx(state, abs=1e-3)
    assert not keywords or plan.iterations <= 2


def test_phases_time_and_values_at_fixed_times():
    problem = ipfem.Problem("two")
    measured, now = problem.parameter("measured", 0.0), problem.parameter("now", 0.0)
    one, two = problem.phase("one", t0=0.0, tf=1.0), problem.phase("two", t0=1.0, tf=2.0)
    x, z = one.state("x", initial=measured), two.state("x")
    u, v = one.control("u"), two.control("u", upper=0.3)
    problem.subject_to(x.dot == u, z.dot == v, z.initial == x.final, z.at(1.33) <= 0.8)
    cost = one.integral((x - np.sin(one.t + now)) ** 2 + 0.1 * u**2)
    problem.minimize(cost + two.integral((z - np.sin(two.t + now)) ** 2 + 0.1 * v**2))
    controller, state = ipfem.Controller(problem, sample=0.1, **MESH), 0.0
    for k in range(4):
        plan = controller.step(parameters={"measured": state, "now": 0.1 * k})
        fresh = ipfem.solve(problem, parameters=plan.parameters, **MESH)
        assert plan.objective == pytest.approx(fresh.objective, abs=1e-6)
        state = plan("x", 0.1)


def test_budgets_return_honest_plans_that_converge_over_the_steps():
    problem = oscillator()
    controller = ipfem.Controller(problem, sample=1e-3, max_iterations=4, **MESH)
    plans = [controller.step() for _ in range(25)]
    assert plans[0].status == "iteration_limit" and max(p.iterations for p in plans) == 4
    assert all(-0.5 <= plan("u", 0.0) <= 1 for plan in plans)
    last = controller.step(max_iterations=100)
    assert last.objective == pytest.approx(ipfem.solve(problem, **MESH).objective, rel=1e-5)
    assert plans[-1].objective == pytest.approx(last.objective, rel=1e-3)
    late = controller.step({"measured": [0.1, 0.9]}, time_limit=1e-9)
    assert late.status == "time_limit" and late("x", 0.0) == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize("check", [True, False])
def test_failures_leave_it_usable(check):
    controller = ipfem.Controller(regulator(1.0, final=0.0), sample=0.1, check=check, **MESH)
    first = controller.step()
    for bad in (np.nan, np.inf, [1.0, 2.0]):
        with pytest.raises(ipfem.ModelError, match=r"measured|x"):
            controller.step(parameters={"measured": bad})
    try:
        failed, raised = controller.step(parameters={"measured": 5.0}), False
    except ipfem.SolveError as error:
        failed, raised = error.solution, True
    assert failed.status == "infeasible" and raised == check
    assert controller.step().objective == pytest.approx(first.objective, rel=1e-6)


def test_wild_measurement_under_a_budget_does_not_linger():
    controller = ipfem.Controller(oscillator(), sample=0.01, **MESH)
    first = controller.step()
    assert not controller.step({"measured": [30.0, -50.0]}, max_iterations=8).success
    after = controller.step(max_iterations=20)
    assert after.success and after.objective == pytest.approx(first.objective, rel=1e-5)


def test_scales_follow_a_state_that_shrinks():
    controller = ipfem.Controller(regulator(1e7), sample=0.1, **MESH)
    for state in 10.0 ** np.arange(6, -1, -1):
        plan = controller.step({"measured": state})
        assert plan.objective == pytest.approx(np.tanh(2) * state**2, rel=1e-5)


def test_reset_own_parameters_and_a_changed_problem():
    problem = oscillator()
    controller = ipfem.Controller(problem, 0.1, parameters={"measured": [0.0, 0.5]}, **MESH)
    first = controller.step()
    assert first("x", 0.0) == pytest.approx([0.0, 0.5])
    controller.step({"measured": [0.1, 0.4]})
    controller.reset()
    again = controller.step()
    assert (again.iterations, again.objective) == (first.iterations, first.objective)
    controller.reset(guess=first)
    assert controller.step().iterations <= 1
    problem.subject_to(problem.control("spare") == 3)
    assert controller.step()("spare", 1.0) == pytest.approx(3)


@pytest.mark.parametrize(
    "keywords",
    [{"omega": 1e-6}, {"preset": "classic"}, {"linear_solver": "superlu"}, {"starts": 2}],
)
def test_other_keywords_mean_what_they_do_in_solve(keywords):
    problem = regulator(0.5)
    controller = ipfem.Controller(problem, 0.1, N=10, **keywords)
    plan = [controller.step({"measured": state}) for state in (1.0, 0.95, 0.9)][-1]
    fresh = ipfem.solve(problem, parameters=plan.parameters, N=10, **keywords)
    assert plan.objective == pytest.approx(fresh.objective, rel=1e-5)


def test_bad_arguments_are_named():
    for sample in (0, -1.0, np.nan, "1", True):
        with pytest.raises(ValueError, match="sample"):
            ipfem.Controller(regulator(), sample)
    with pytest.raises(TypeError, match="degre"):
        ipfem.Controller(regulator(), 0.1, degre=3)
    with pytest.raises(ValueError, match="max_iterations"):
        ipfem.Controller(regulator(), 0.1).step(max_iterations=0)


@pytest.mark.parametrize("budget", [1, 7, 61, 75])
def test_an_infeasible_step_within_a_budget_neither_raises_nor_succeeds(budget):
    controller = ipfem.Controller(regulator(1.0, final=0.0), sample=0.1, **MESH)
    first = controller.step()
    try:
        plan = controller.step({"measured": 5.0}, max_iterations=budget)
    except ipfem.SolveError as error:  # only if it could tell with steps to spare
        plan = error.solution
        assert plan.iterations < budget
    assert not plan.success and plan.iterations <= budget and abs(plan("u", 0.0)) <= 1
    assert controller.step().objective == pytest.approx(first.objective, rel=1e-6)


def test_one_newton_step_per_sample_regulates():
    controller, state = ipfem.Controller(oscillator(), sample=0.1, **MESH), np.array([0.0, 1.0])
    controller.step()
    for _ in range(80):
        u = controller.step({"measured": state}, max_iterations=1)("u", 0.05)
        state = state + 0.1 * np.array([(1 - state[1] ** 2) * state[0] - state[1] + u, state[0]])
    assert np.abs(state).max() < 0.05


def test_one_time_is_sampled_as_many_are():
    plan = ipfem.solve(oscillator(), **MESH)
    times = np.array([*plan.mesh, 0.123, 3.999])
    for name in ("x", "u"):
        assert np.array([plan(name, t) for t in times]) == pytest.approx(
            plan(name, times), abs=1e-14
        )
