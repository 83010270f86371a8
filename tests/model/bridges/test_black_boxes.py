"""Black boxes in models, against closed forms and the same models written as expressions."""

import math
import pickle
import re
import threading

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline, interp1d
from scipy.special import j0

import ipfem
from ipfem import ModelError
from ipfem.cli import cases
from ipfem.studies.sweeps.identity import Identity

RANDOM = np.random.default_rng(1)
W1, B1, W2 = RANDOM.normal(size=(3, 8)), RANDOM.normal(size=8), RANDOM.normal(size=(8, 2)) / 4


def network(x, u):
    return np.tanh(x @ W1[:2] + u[..., None] * W1[2] + B1) @ W2


def regulator(rate):
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    problem.subject_to(x.dot == u + problem.parameter("k", 1.0) * rate(x))
    problem.minimize(problem.integral(x**2 + u**2))
    return problem


def failed(problem, **options):
    with pytest.raises(ipfem.SolveError) as caught:
        ipfem.solve(problem, **options)
    return caught.value.solution


def test_a_spline_as_the_dynamics(tmp_path):
    case = cases.load("rough_ground")
    solution = ipfem.solve(case.problem)
    assert solution.objective == approx(case.reference, rel=1e-6)
    assert solution.simulate().deviation < 1e-5
    solution.save(tmp_path / "s.npz")
    for copy in (ipfem.load(tmp_path / "s.npz"), pickle.loads(pickle.dumps(solution))):
        assert copy("x", 0.5) == solution("x", 0.5)


def test_a_network_as_the_dynamics():
    def solved(rates):
        problem = ipfem.Problem(tf=2.0)
        x, u = problem.state("x", shape=2, initial=[1, -1]), problem.control("u", lower=-0.3)
        problem.subject_to(x.dot == rates(x, u))
        problem.minimize(problem.integral(x @ x + u**2))
        return ipfem.solve(problem)

    boxed = solved(ipfem.function(network))
    exact = solved(lambda x, u: np.tanh(x @ W1[:2] + u * W1[2] + B1) @ W2)
    assert boxed.objective == approx(exact.objective, rel=1e-7)
    assert boxed("x", [0.7, 2.0]) == approx(exact("x", [0.7, 2.0]), abs=1e-5)


def everywhere(box):
    sin, mix = box(np.sin), box(lambda a, b, c: a * np.exp(b / 4) + c**2)
    problem = ipfem.Problem(tf=ipfem.Free(0.5, 3.0))
    t, k, w = problem.t, problem.parameter("k", 0.5), problem.unknown("w")
    x, u = problem.state("x", initial=sin(k)), problem.control("u")
    problem.subject_to(x.dot == mix(k, t, sin(x)) / 4 + u + sin(t) / 9, mix(u, x, 0.1) <= 0.6)
    problem.subject_to(mix(x.final, w, x.initial) == 1.5)
    problem.minimize(problem.integral(mix(1.0, x, u)) + problem.tf + w**2)
    return problem


def at_times(box):
    mix = box(lambda a, b: np.log(a) * np.exp(b / 4))
    problem, times = ipfem.Problem(tf=1.0), np.linspace(0.1, 0.9, 7)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    k = problem.parameter("k", 0.5)
    problem.subject_to(mix(x, problem.t).dot == u, mix(x.at(0.5), x.final) == k / 2)
    fit = problem.sum(mix(x, k) ** 2, at=times) + sum(mix(x.at(s), s) ** 2 for s in times)
    problem.minimize(problem.integral(u**2) + fit + mix(x.at(0.3), x.at(0.6)))
    return problem


@pytest.mark.parametrize("model", [everywhere, at_times])
def test_in_every_place(model):
    boxed, exact = ipfem.solve(model(ipfem.function)), ipfem.solve(model(lambda f: f))
    assert boxed.objective == approx(exact.objective, rel=1e-6)
    assert boxed.sensitivity("k")("x", 0.4) == approx(exact.sensitivity("k")("x", 0.4), abs=1e-4)


def test_a_spline_that_ends_at_the_bounds():
    def solved(loss):
        problem = ipfem.Problem(tf=2.0)
        x, u = problem.state("x", initial=0, final=1), problem.control("u", lower=0, upper=1)
        problem.subject_to(x.dot == u - 0.3 * loss(u))
        problem.minimize(problem.integral(x**2 + 0.1 * u))
        return ipfem.solve(problem)

    grid = np.linspace(0, 1, 6)
    solution = solved(ipfem.function(interp1d(grid, grid**2, "cubic")))
    assert solution.objective == approx(solved(np.square).objective, rel=1e-6)
    assert solution.simulate().deviation < 1e-5


@pytest.mark.parametrize("keywords", [{"hold": 0.25}, {"values": [-1, 0]}])
def test_held_and_discrete_controls(keywords):
    def solved(rate):
        problem = ipfem.Problem(tf=1.0)
        x, u = problem.state("x", initial=1.0), problem.control("u", **keywords)
        problem.subject_to(x.dot == rate(x, u))
        problem.minimize(problem.integral(x**2 + u**2))
        return ipfem.solve(problem).objective

    def rate(x, u):
        return np.sin(x) / 2 + np.sinh(u)

    assert solved(ipfem.function(rate)) == approx(solved(rate), rel=1e-6)


@pytest.mark.parametrize("f", [j0, math.gamma, CubicSpline([0, 1, 2], [0, 1, 3])])
def test_an_unwrapped_function_points_to_the_remedy(f):
    with pytest.raises(ModelError, match=r"ipfem\.function"):
        regulator(f)


def test_a_controller():
    boxed, exact = (
        ipfem.Controller(regulator(f), sample=0.1, N=10) for f in (ipfem.function(np.sin), np.sin)
    )
    for k in (1.0, 0.8):
        assert boxed.step({"k": k})("u", 0.0) == approx(exact.step({"k": k})("u", 0.0), rel=1e-6)


def test_threads_leave_the_function_to_the_caller():
    seen = set()
    box = ipfem.function(lambda x: seen.add(threading.get_ident()) or np.sin(x))
    boxed, exact = (ipfem.solve(regulator(f), N=3000, threads=2) for f in (box, np.sin))
    assert boxed.objective == approx(exact.objective, rel=1e-9)
    assert seen == {threading.get_ident()}


def test_a_function_of_single_numbers_with_its_derivatives():
    box = ipfem.function(math.sin, math.cos, lambda x: -math.sin(x))
    assert box(1.0) == math.sin(1.0)
    exact = ipfem.solve(regulator(np.sin)).objective
    assert ipfem.solve(regulator(box)).objective == approx(exact, rel=1e-9)


def test_sweeps(tmp_path):
    def model(height):
        return regulator(ipfem.function(CubicSpline([0, 1, 2], [0, height, 4 * height])))

    problem, points = model(1.0), {"k": [0.5, 1.0]}
    boxed = ipfem.sweep(problem, points, workers=2, folder=tmp_path)
    exact = ipfem.sweep(regulator(np.square), points, workers=1)
    assert [s.objective for s in boxed] == approx([s.objective for s in exact], rel=1e-6)
    ipfem.solve(problem)
    used, same, other = (Identity(p, [], {}).digests for p in (problem, model(1.0), model(2.0)))
    assert used == same != other


def test_a_wrong_jac_is_no_success():
    solution = failed(regulator(ipfem.function(np.sin, jac=lambda x: 1.2 * np.cos(x))))
    assert "jac gives" in solution.message


def test_the_error_of_derivatives_counts_in_the_estimate():
    exact = ipfem.solve(regulator(np.sin), tol=1e-9)
    box = ipfem.function(np.sin, jac=lambda x: np.cos(x) + 1e-3)
    solution = ipfem.solve(regulator(box), tol=1e-3)
    assert 1e-5 < abs(solution("u", 0.0) - exact("u", 0.0)) <= 2 * solution.error("u")


def test_single_precision():
    box = ipfem.function(lambda x: np.sin(np.float32(x)))
    exact = ipfem.solve(regulator(np.sin)).objective
    assert ipfem.solve(regulator(box), tol=1e-4).objective == approx(exact, rel=1e-4)


def test_faults_name_the_function_and_its_arguments():
    def root(x):
        return math.sqrt(x - 5)

    def lookup(x):
        return x if x < 0.9 else {}["gain"]

    message = failed(regulator(ipfem.function(root))).message
    assert re.search(r"root\([\d.]+\) raised ValueError: ", message)
    message = failed(regulator(lambda x: ipfem.function(np.arccosh)(-x))).message
    assert re.search(r"arccosh\(-[\d.]+\) returned NaN", message)
    with pytest.raises(ModelError, match=r"lookup\([\d.]+\) raised KeyError: 'gain'"):
        ipfem.solve(regulator(ipfem.function(lookup)))


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"f": 3}, "needs a function as f"),
        ({"f": np.sin, "jac": 3}, "needs a function as jac"),
        ({"f": np.sin, "shape": 1.5}, "shape must be"),
        ({"f": lambda x: None}, "must return real numbers"),
        ({"f": lambda x: [x, x], "shape": ()}, r"returned the shape \(2,\)"),
        ({"f": np.sin, "jac": lambda x: [x, x]}, r"the jac of sin\(.*returned the shape"),
    ],
)
def test_bad_input(arguments, text):
    with pytest.raises(ModelError, match=text):
        ipfem.solve(regulator(ipfem.function(**arguments)))
