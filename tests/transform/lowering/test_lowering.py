"""What the standard form makes of a problem, and that its solution is the problem's."""

import math
import pickle

import numpy as np
import pytest

import ipfem
from ipfem import Free, Problem
from ipfem.transform.lowering.parameters import parameter_values
from ipfem.transform.lowering.standard import standard_form


def values(form, limits):
    return [form.graph.default(limit.value) for limit in limits]


def texts(form, nodes):
    return [form.graph.describe(node) for node in nodes]


def integrator(t0=0.0, tf=1.0, **keywords):
    problem = Problem("integrator", t0, tf)
    x, u = problem.state("x", **keywords), problem.control("u")
    problem.subject_to(x.dot == u)
    return problem, x, u


def test_plain_relations_become_limits():
    problem, x, u = integrator(tf=Free())
    k, top = problem.unknown("k"), problem.parameter("top", 2)
    problem.subject_to(u <= top, [-1 < u, x <= np.inf], x.initial == 1, top == x.final)
    problem.subject_to(k >= 3, problem.tf <= 4, x <= k, x.final <= k)
    form = standard_form(problem)
    (phase,), (duration, unknown) = form.phases, form.unknowns[::-1]
    (state,), (control,) = phase.states, phase.controls
    assert values(form, (*control.lower, *control.upper, state.initial, state.final)) == [
        -1,
        2,
        1,
        2,
    ]
    assert (state.upper, state.initial.flipped, state.final.flipped) == ((), False, True)
    assert values(form, (*unknown.lower, *duration.lower, *duration.upper)) == [3, 0, 4]
    assert texts(form, (r.node for r in phase.relations)) == ["x.dot - u", "x - k"]
    assert texts(form, (r.node for r in form.conditions)) == ["x.final - k"]


def test_keywords_apply_by_component_and_may_vary():
    problem = Problem(tf=1)
    x = problem.state("x", shape=2, initial=[0, None], lower=[-np.inf, -1], upper=[problem.t, 5])
    problem.subject_to(x.dot == 0)
    form = standard_form(problem)
    first, second = form.phases[0].states
    assert (first.lower, first.upper, second.initial) == ((), (), None)
    assert values(form, (first.initial, *second.lower, *second.upper)) == [0, -1, 5]
    assert str(form.phases[0].relations[0].origin).startswith("x.upper[0] (`x[0] <= t`, test_low")


def test_origins_quote_the_source_and_number_shared_names():
    problem, x, u = integrator()
    for k in (1, 2):
        problem.subject_to(np.stack([x, u])  **  2 >= k * x, name="θ")  # fmt: skip
    origins = [relation.origin for relation in standard_form(problem).phases[0].relations[1:]]
    assert [origin.index for origin in origins] == [(0,), (1,), (2,), (3,)]
    assert origins[0].text == "np.stack([x, u]) ** 2 >= k * x"
    exec("problem.subject_to(x + u <= 1)")
    assert standard_form(problem).phases[0].relations[-1].origin.text == "x + u <= 1"


def test_only_linear_integrals_are_costs():
    problem, x, u = integrator(tf=Free())
    weight, integral = problem.parameter("w", 2), problem.integral
    problem.maximize(x.final - weight * (integral(u) + problem.tf * integral(x)) + integral(x) / 4)
    form = standard_form(problem)
    (phase,) = form.phases
    assert (form.sense, texts(form, phase.totals)) == (-1, ["integral(x)"])
    inputs = {phase.states[0].symbol: 8.0, phase.controls[0].symbol: 5.0, **form.defaults}
    assert form.graph.evaluate([phase.cost.integrand], inputs) == [2 * 5 - 8 / 4]


@pytest.mark.parametrize(
    ("t0", "tf", "expected"),
    [
        (1, Free(3, 2, 5), [("tf", 2, [1], [4])]),
        (Free(3, 2, 4), 5, [("t0", 2, [1], [3])]),
        (0, Free(), [("tf", 1, [0], [])]),
        (0, Free(lower=1, upper=100), [("tf", 10, [1], [100])]),
        (Free(1, upper=2), Free(4, 3), [("t0", 1, [], [2]), ("tf", 3, [0], [])]),
    ],
)
def test_a_free_end_becomes_a_duration(t0, tf, expected):
    form = standard_form(integrator(t0, tf)[0])
    found = [
        (u.name, *u.guess, values(form, u.lower), values(form, u.upper)) for u in form.unknowns
    ]
    assert found == expected
    assert form.phases[0].duration == form.unknowns[-1].symbol
    assert len(form.conditions) == len(expected) - 1


def test_breakpoints_are_where_time_throws_a_switch():
    problem, x, u = integrator(tf=10)
    t, late = problem.t, problem.parameter("late", 7)
    steps, ramps = (
        ipfem.table([0, 4, 8], [1, 2, 3], "step"),
        ipfem.table([0, 1, 9], [1, 0, 1], "linear"),
    )
    known = np.where(t < late, abs(2 * t - 6), np.minimum(t, 5)) + steps(t) + ramps(t / 2)
    problem.subject_to(u <= known + abs(t**2 - 2) + np.sign(x - 1))
    form = standard_form(problem)
    *times, searched = sorted(form.phases[0].breakpoints, key=form.graph.masks.__getitem__)
    assert sorted(map(form.graph.default, times)) == [2, 3, 4, 5, 7, 8]
    assert form.graph.describe(searched) == "abs(t**2 - 2)"


@pytest.mark.parametrize(
    ("guess", "expected"),
    [
        (2, [[2, 2], [2, 2]]),
        ([1, 2], [[1, 1], [2, 2]]),
        ([[1, 2], [3, 4]], [[1, 3], [2, 4]]),
        ([[1, 2], 3], [[1, 2], [3, 3]]),
        (lambda t: [t, 5], [[0, 1], [5, 5]]),
        ([np.exp, lambda t: math.sqrt(4 * t)], [[1, math.e], [0, 2]]),
    ],
)
def test_guesses_by_component_survive_pickling(guess, expected):
    problem = integrator(shape=2, guess=guess)[0]
    states = standard_form(pickle.loads(pickle.dumps(problem))).phases[0].states
    found = [
        s.guess(np.array([0.0, 1.0])) if callable(s.guess) else s.guess[[0, -1]] for s in states
    ]
    np.testing.assert_allclose(found, expected)


def test_a_guess_may_be_an_expression_in_time():
    problem = Problem(tf=1)
    problem.control("u", guess=problem.parameter("a", 3) * problem.t)
    assert standard_form(problem).phases[0].controls[0].guess(np.array([2.0])) == [6]


def test_the_form_is_kept_until_the_problem_changes():
    problem, x, _ = integrator()
    start = problem.parameter("start", 1)
    form = standard_form(problem)
    assert standard_form(problem) is form
    assert list(parameter_values(form, {"start": 2}).values()) == [2]
    form.cache["unpicklable"] = lambda: None
    assert pickle.loads(pickle.dumps(form)).cache == {}
    assert form.changed(conditions=[]).cache == form.substituted({}).cache == {}
    problem.subject_to(x.initial == start)
    assert form.phases[0].states[0].initial is None
    assert standard_form(problem).phases[0].states[0].initial


def test_a_deep_chain_needs_no_recursion():
    problem, x, u = integrator()
    chain = x
    for k in range(10_000):
        chain = np.sin(chain) + k * x
    problem.subject_to(chain.dot <= abs(u))
    problem.minimize(chain.final + chain.at(0.5))
    form = standard_form(pickle.loads(pickle.dumps(problem)))
    assert len(form.graph.below([form.objective])) > 30_000
    assert len(repr(chain)) <= 100


def test_a_path_may_use_integrals_and_end_values():
    problem, x, u = integrator(initial=0)
    problem.subject_to(u == 2 - x.final + problem.integral(x))  # constant: u = 2 - u + u / 2
    assert ipfem.solve(problem)(x.final) == pytest.approx(4 / 3, abs=1e-5)


def test_a_phase_may_start_where_another_ends():
    problem = Problem()
    first = problem.phase("first", t0=1, tf=Free())
    second = problem.phase("second", t0=first.tf, tf=Free(upper=9))
    x, y = first.state("x", initial=0, final=2), second.state("x", final=-4)
    problem.subject_to(x.dot == 1, y.dot == -3, y.initial == x.final)
    solution = ipfem.solve(problem)
    assert [solution(first.tf), solution(second.tf)] == pytest.approx([3, 5], abs=1e-5)


def test_a_free_horizon_covers_its_samples():
    problem, x, u = integrator(tf=Free(), initial=0)
    problem.subject_to(x.at(2) == 1)
    problem.minimize(problem.tf + problem.integral(u**2))
    assert ipfem.solve(problem).objective == pytest.approx(2.5, abs=1e-5)
