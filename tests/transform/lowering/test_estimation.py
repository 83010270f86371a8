"""Samples are taken at their exact times, and many of them lower to a few formulas."""

import numpy as np
import pandas as pd
import pytest

import ipfem
from ipfem.transform.lowering.standard import standard_form

MISFITS = {
    "array": lambda p, a, times, data: np.sum((a.at(times) - data) ** 2),
    "loop": lambda p, a, times, data: sum(
        (a.at(t) - d) ** 2 for t, d in zip(times, data, strict=True)
    ),
    "entries": lambda p, a, times, data: p.sum((a - data) ** 2, at=times),
    "table": lambda p, a, times, data: p.sum((a - ipfem.table(times, data)(p.t)) ** 2, at=times),
    "norm": lambda p, a, times, data: np.linalg.norm(a.at(times) - data) ** 2,
}


def decay(count, misfit):
    times = np.random.default_rng(0).uniform(0, 2, count)
    problem = ipfem.Problem("decay", tf=2)
    a, k = problem.state("a", initial=1), problem.unknown("k")
    problem.subject_to(a.dot == -k * a)
    problem.minimize(misfit(problem, a, times, np.exp(-1.3 * times)))
    return problem


@pytest.mark.parametrize("style", MISFITS)
def test_exact_samples_give_the_rate(style):
    problem = decay(500, MISFITS[style])
    (phase,) = standard_form(problem).phases
    assert [len(samples.times) for samples in phase.cost.samples] == [500]
    assert not (phase.points or phase.totals)
    assert ipfem.solve(problem)("k") == pytest.approx(1.3, abs=1e-5)


def test_fifty_thousand_samples():
    assert ipfem.solve(decay(50_000, MISFITS["array"]))("k") == pytest.approx(1.3, abs=1e-5)


def test_a_long_sum_inside_a_function_is_one_total():
    problem = decay(500, lambda *arguments: np.log(1 + MISFITS["array"](*arguments)))
    (phase,) = standard_form(problem).phases
    assert (len(phase.totals), phase.points) == (1, ())
    assert ipfem.solve(problem)("k") == pytest.approx(1.3, abs=1e-5)


def test_groups_add_up_to_the_terms():
    random = np.random.default_rng(1)
    times, weights = random.uniform(0, 1, 400), random.choice([0.0, 1.0, 2.0, 3.0], (400, 2))
    data = random.choice([0.0, 1.0, 2.0, 2.5], (400, 2))  # 0 and 1 change the formula
    problem = ipfem.Problem(tf=1)
    x, k = problem.state("x", shape=2), problem.unknown("k")
    problem.minimize(np.mean(weights * (k * x.at(times) - data) ** 2))
    form = standard_form(problem)
    (phase,), total = form.phases, 0.0
    for samples in phase.cost.samples:
        inputs = {state.symbol: samples.times + i for i, state in enumerate(phase.states)}
        inputs |= {form.unknowns[0].symbol: 0.7, **samples.columns}
        total += form.graph.evaluate([samples.node], inputs)[0].sum()
    assert total == pytest.approx(np.mean(weights * (0.7 * (times[:, None] + [0, 1]) - data) ** 2))
    assert len(phase.cost.samples) < 20


def test_waypoints_lie_at_their_exact_times():
    problem = ipfem.Problem(tf=1)
    x, u = problem.state("x", initial=0, final=0), problem.control("u")
    problem.subject_to(x.dot == u, x.at(1 / np.pi) == 1)
    problem.minimize(problem.integral(u**2))
    assert ipfem.solve(problem).objective == pytest.approx(np.pi + 1 / (1 - 1 / np.pi), 2e-6)


def test_an_algebraic_variable_is_sampled_too():
    problem = ipfem.Problem(tf=1)
    x, y, k = problem.state("x", initial=0), problem.algebraic("y"), problem.unknown("k", guess=1)
    problem.subject_to(x.dot == k, y == x**2, y.at(0.4) == 1)
    assert ipfem.solve(problem)(k) == pytest.approx(2.5, abs=1e-5)


def test_least_absolute_deviations_ignore_an_outlier():
    times = np.linspace(0.1, 0.9, 9)
    problem = ipfem.Problem(tf=1)
    x, k = problem.state("x", initial=0), problem.unknown("k")
    problem.subject_to(x.dot == k)
    problem.minimize(np.sum(abs(x.at(times) - 2 * times - np.eye(9)[4])))
    assert ipfem.solve(problem)(k) == pytest.approx(2, abs=1e-5)


def test_least_absolute_deviations_of_a_hundred_samples():
    random = np.random.default_rng(0)
    times = random.uniform(0, 2, 100)
    data = np.exp(-1.3 * times) + random.laplace(scale=0.01, size=100)
    problem = ipfem.Problem(tf=2)
    a, k = problem.state("a", initial=1), problem.unknown("k")
    problem.subject_to(a.dot == -k * a)
    problem.minimize(problem.sum(abs(a - data), at=times))
    best = min(abs(np.exp(-rate * times) - data).sum() for rate in -np.log(data) / times)
    assert ipfem.solve(problem).objective == pytest.approx(best, abs=2e-6)


def test_a_frame_has_a_row_for_each_time():
    times = np.random.default_rng(0).uniform(0, 2, 30)
    frame = pd.DataFrame({"t": times, "a": np.exp(-times), "b": 1.1 - np.exp(-times)})
    problem = ipfem.Problem(tf=2)
    x = problem.state("x", shape=2, initial=[1, 0])
    problem.subject_to(x.dot == [-x[0], x[0]])
    problem.minimize(problem.sum((x - frame[["a", "b"]]) ** 2, at=frame.t))
    assert ipfem.solve(problem).objective == pytest.approx(30 * 0.1**2, abs=2e-6)
