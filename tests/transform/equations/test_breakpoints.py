"""Every jump and kink that depends on time alone gets a node, however it is written."""

import numpy as np
import pytest

import ipfem
from ipfem.transform.equations.breakpoints import Search
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for
from ipfem.transform.lowering.standard import standard_form

C, W = 0.4137, 1e-6
EDGE = np.arccos(0.999)
STEPS = ipfem.table([0.0, 0.25, 0.250001], [0.0, 1.0, 0.0], "step")
SHEET = ipfem.table(([0.0, 0.25, 1.0], [-9.0, 0.5, 9.0]), np.eye(3), "linear")


def dosed(dose, **horizon):
    """On a horizon of length 1, the optimum is (∫ dose)² / 2."""
    problem = ipfem.Problem("dosed", **({"tf": 1.0} | horizon))
    x, u = problem.state("x", initial=0.0), problem.control("u")
    problem.subject_to(x.dot == u + dose(problem.t, problem))
    problem.minimize(problem.integral(u**2) + x.final**2)
    return problem


def node_times(problem, t0=0.0, tf=1.0):
    form = standard_form(problem)
    instance = Instance(equations_for(form, False), dict(form.defaults))
    clock = Clock(np.array([0.0, 1.0]), t0, np.array([0.0, tf - t0]))
    times = np.sort(clock.times(instance.nodes(instance.equations.phases[0], clock, True)))
    return times[np.diff(times, prepend=t0) > 1e-12]


def around(centres, half):
    return np.add.outer(centres, [-half, half]).ravel()


CASES = {
    "mod": (
        lambda t, p: np.mod(t + 0.07, 0.25) < W,
        around(0.18 + W / 2 + np.arange(4) / 4, W / 2),
    ),
    "floor": (lambda t, p: np.floor(4.5 * t**2), np.sqrt(np.arange(1, 5) / 4.5)),
    "round": (lambda t, p: np.round(3 * t), [1 / 6, 1 / 2, 5 / 6]),
    "abs": (lambda t, p: abs(t - C) < W, [C - W, C, C + W]),
    "square": (lambda t, p: (t - C) ** 2 < W**2, [C - W, C + W]),
    "expanded_square": (lambda t, p: t * (0.8 - t) > 0.16 - 1e-8, around(0.4, 1e-4)),
    "bell": (lambda t, p: np.exp(-(((t - C) / W) ** 2)) > np.exp(-1), [C - W, C + W]),
    "hat": (lambda t, p: np.maximum(0, 1 - abs(t - C) / W), [C - W, C, C + W]),
    "pole": (lambda t, p: 1 / (t - C) > 1 / W, [C, C + W]),
    "undefined_at_first": (lambda t, p: np.sqrt(t - C) < W**0.5, [C, C + W]),
    "sine": (
        lambda t, p: np.sin(10 * t) > 0.999,
        around(np.pi * np.array([0.05, 0.25]), EDGE / 10),
    ),
    "sine_in_step_with_the_samples": (
        lambda t, p: np.sin(2 * np.pi * 4092 * t) > 0.999,
        around(np.arange(4092) + 0.25, EDGE / (2 * np.pi)) / 4092,
    ),
    "rectifier": (lambda t, p: abs(np.sin(10 * t)), np.pi * np.arange(1, 4) / 10),
    "angle": (lambda t, p: np.arctan2(np.sin(4 * t), np.cos(4 * t)), [np.pi / 4]),
    "table": (lambda t, p: STEPS(t**2), np.sqrt([0.25, 0.250001])),
    "table_with_a_variable": (lambda t, p: SHEET(t**2, p.control("v")), [0.5]),
    "never_thrown": (lambda t, p: np.cos(t) > 2, []),
    "thrown_by_a_variable": (lambda t, p: np.sin(9 * t) > p.unknown("a"), []),
}


@pytest.mark.parametrize("name", CASES)
def test_nodes_are_at_all_breaks_and_nowhere_else(name):
    dose, expected = CASES[name]
    np.testing.assert_allclose(node_times(dosed(dose)), np.sort(expected), rtol=0, atol=1e-11)


def test_breaks_follow_the_clock_of_a_free_horizon():
    problem = dosed(lambda t, p: np.floor(t / 0.7), tf=ipfem.Free(guess=1.0))
    assert node_times(problem, tf=1.0) == pytest.approx([0.7])
    assert node_times(problem, tf=2.5) == pytest.approx([0.7, 1.4, 2.1])


def test_breaks_are_found_in_calendar_time():
    t0 = 1.7e9
    problem = dosed(lambda t, p: np.mod(t - 100, 1000) < 1, t0=t0, tf=t0 + 2000)
    assert node_times(problem, t0, t0 + 2000) - t0 == pytest.approx([100, 101, 1100, 1101])


@pytest.mark.parametrize(
    "dose",
    [
        lambda t, p: np.where(np.mod(t + 0.07, 0.25) < 1e-3, 250, 0),
        lambda t, p: np.where(np.mod(t + 7e-4, 1e-3) < 1e-5, 100, 0),
        lambda t, p: np.where((t - C) ** 2 < 1e-8, 5000, 0),
        lambda t, p: np.where(np.sin(3 * t) > 0.999999, 1.5 / np.arccos(0.999999), 0),
        lambda t, p: np.maximum(0, 1 - abs(t - C) / 1e-4) * 1e4,
    ],
)
def test_narrow_pulses_deliver_their_dose(dose):
    assert ipfem.solve(dosed(dose)).objective == pytest.approx(0.5, abs=1e-6)


def test_a_search_is_repeated_only_for_new_parameters_of_its_own(monkeypatch):
    searches, search = [], Search._times
    monkeypatch.setattr(Search, "_times", lambda *a: searches.append(a) or search(*a))
    problem = dosed(
        lambda t, p: p.parameter("rate", 1e4) * (np.mod(t, p.parameter("period", 0.6)) < 1e-4)
    )
    assert ipfem.solve(problem).objective == pytest.approx(2**2 / 2)
    assert ipfem.solve(problem, parameters={"rate": 2e4}).objective == pytest.approx(4**2 / 2)
    assert len(searches) == 1
    assert ipfem.solve(problem, parameters={"period": 0.4}).objective == pytest.approx(3**2 / 2)


@pytest.mark.parametrize(
    ("dose", "text"),
    [
        (lambda t, p: np.mod(t, 1e-5) < 1e-7, r"floor\(t / 1e-05\)"),
        (lambda t, p: np.sin(1e9 * t) > 0, r"0 < sin\(1e\+09 \* t\)"),
    ],
)
def test_too_many_breaks_are_refused(dose, text):
    with pytest.raises(ipfem.ModelError, match=text + "` the model jumps or turns more than"):
        ipfem.solve(dosed(dose))
