"""A faulty model raises ModelError at the line that made it, in the user's names."""

import math
import re

import numpy as np
import pytest

import ipfem
from ipfem import Free, ModelError, Problem
from ipfem.transform.lowering.parameters import parameter_values
from ipfem.transform.lowering.standard import standard_form


def stranger():
    return Problem("other", tf=1).state("y")


FAULTS = [
    (
        lambda p, x, u, v: p.state("m", lower=2, upper=1),
        "bounds of m are crossed: the lower bound 2",
    ),
    (lambda p, x, u, v: p.control("w", shape=2, lower=[0, 2], upper=1), "bounds of w[1] are"),
    (lambda p, x, u, v: p.subject_to(u >= 2), "relation 1 (`u >= 2`, test_model_errors.py:"),
    (lambda p, x, u, v: p.state("m", initial=3, upper=1), "initial value 3 of m is outside its"),
    (lambda p, x, u, v: p.subject_to(x >= 1), "the initial value 0 of x is outside its bounds"),
    (lambda p, x, u, v: p.subject_to(x.initial == 1), "initial value of x is given twice: as 0"),
    (lambda p, x, u, v: p.control("x"), "name 'x' is already in use, from test_model_errors.py:"),
    (lambda p, x, u, v: p.parameter("u", 1), "the name 'u' is already in use"),
    (lambda p, x, u, v: p.state(3), "a name must be a string, not 3"),
    (lambda p, x, u, v: x + stranger(), "`y` belongs to another problem ('other')"),
    (lambda p, x, u, v: p.subject_to(stranger() == 1), "`y == 1` belongs to another problem"),
    (lambda p, x, u, v: p.minimize(stranger().final), "`y.final` belongs to another problem"),
    (lambda p, x, u, v: u.dot, "`u` is a control, which may jump, so it has no .dot"),
    (lambda p, x, u, v: x.dot.dot, "For a second derivative, add a state v with `x.dot == v`"),
    (lambda p, x, u, v: p.unknown("k").dot, "`k` does not vary with time"),
    (lambda p, x, u, v: (x + u).final, "`u` may jump, so it has no final value"),
    (lambda p, x, u, v: p.minimize(u**2), "the objective `u**2` varies with time"),
    (lambda p, x, u, v: p.maximize(v.final), "must be a scalar, but has shape (3,)"),
    (lambda p, x, u, v: p.minimize(x.final <= 1), "Give the relation `x.final <= 1` to subject_to"),
    (lambda p, x, u, v: (p.minimize(x.final), p.maximize(0)), "already has objective (`x.final`"),
    (lambda p, x, u, v: v + np.ones(2), "the shapes (3,) and (2,) do not match"),
    (lambda p, x, u, v: v == [1, 2], "the shapes (3,) and (2,) do not match"),
    (lambda p, x, u, v: np.eye(2) @ v, "(2, 2) and (3,) do not match in a matrix product"),
    (lambda p, x, u, v: np.reshape(v, 2), "np.reshape failed on these expressions"),
    (lambda p, x, u, v: p.subject_to(v == np.ones((3, 1))), "would pair every entry with every"),
    (lambda p, x, u, v: p.state("m", shape=2, initial=[1, 2, 3]), "m.initial has shape (3,)"),
    (lambda p, x, u, v: p.state("m", lower=[1, 2]), "For a vector, give `shape=`"),
    (lambda p, x, u, v: p.state("m", shape=2, guess=[1, 2, 3]), "shape (2,), or (k, 2) for k"),
    (lambda p, x, u, v: p.state("m", shape=0), "the shape of m must be positive whole numbers"),
    (lambda p, x, u, v: p.state("m", scale=-1), "m.scale must be a positive number"),
    (lambda p, x, u, v: p.state("m", guess=x), "may depend on time and parameters, but not on"),
    (lambda p, x, u, v: p.state("m", initial=x), "m.initial must not vary with time"),
    (lambda p, x, u, v: p.control("w", upper=math.sin), "such as 1 + problem.t"),
    (lambda p, x, u, v: p.unknown("k", guess=math.sin), "the guess for k must be a number"),
    (lambda p, x, u, v: 1 if x > 0 else 2, "write np.where(x > 0, a, b)"),
    (lambda p, x, u, v: 0 <= x <= 1, "the two relations `0 <= x, x <= 1`"),
    (lambda p, x, u, v: max(x, u), "np.maximum(x, y)"),
    (lambda p, x, u, v: math.sin(x), "np.sin(x) instead of math.sin(x)"),
    (lambda p, x, u, v: x ^ 2, "Write `**`"),
    (lambda p, x, u, v: np.interp(x, [0, 2, 1], v), "does not increase at position 2"),
    (lambda p, x, u, v: np.interp(x, [0, 1], v), "xp of shape (2,), but fp of (3,)"),
    (lambda p, x, u, v: v.dot(v), "`.dot` is the derivative by time. For a product, write `a @ b`"),
    (lambda p, x, u, v: (u * v).dot(v), "For a scalar or matrix product, write `a @ b`"),
    (lambda p, x, u, v: np.eye(3).view(np.matrix) * v, "`*` with an np.matrix is ambiguous"),
    (lambda p, x, u, v: v - np.ma.masked_equal([1, 9, 2], 9), "is NaN at position [1]"),
    (lambda p, x, u, v: v[v > 0], "cannot be an index"),
    (lambda p, x, u, v: np.median(v), "np.median needs numerical values"),
    (lambda p, x, u, v: np.sum(v, where=True), "np.sum failed on these expressions: got an"),
    (lambda p, x, u, v: np.zeros(2).__setitem__(0, x), "np.zeros_like(x) instead of an array"),
    (lambda p, x, u, v: f"{x.final:.2f}", "After a solve, solution(x) is the value"),
    (lambda p, x, u, v: np.isnan(x), "the function isnan is not available"),
    (lambda p, x, u, v: np.zeros(3).__iadd__(v), "Instead of `a += x` write `a = a + x`"),
    (lambda p, x, u, v: v.__setitem__(0, 1), "To constrain it, use `==`"),
    (lambda p, x, u, v: x * math.nan, "a number in this expression is NaN"),
    (lambda p, x, u, v: v - [1, math.inf, 2], "is infinite at position [1]"),
    (lambda p, x, u, v: x + "1", "must consist of real numbers, not '1'"),
    (lambda p, x, u, v: x * 1j, "must consist of real numbers, not 1j"),
    (lambda p, x, u, v: p.state("m", lower=math.nan), "m.lower is NaN"),
    (lambda p, x, u, v: p.state("m", lower=math.inf), "m.lower is infinite"),
    (lambda p, x, u, v: p.state("m", guess=[0, math.nan]), "guess for m is NaN at position [1]"),
    (lambda p, x, u, v: p.parameter("k", None), "the value of k must consist of real numbers"),
    (lambda p, x, u, v: p.subject_to(x == math.inf), "can never hold: one side is infinite"),
    (lambda p, x, u, v: p.subject_to(p.tf == 2), "can never hold: its sides are 1 and 2"),
    (lambda p, x, u, v: p.subject_to(True), "subject_to was given True"),
    (lambda p, x, u, v: p.subject_to(x.dot - u), "takes relations with `==`, `<=` or `>=`"),
    (lambda p, x, u, v: p.subject_to((x >= 0) & (x <= 1)), "Give several as separate arguments"),
    (lambda p, x, u, v: p.subject_to(x != 1), "`x != 1` cannot be imposed"),
    (lambda p, x, u, v: x.at(1.5), "the time 1.5 lies outside the horizon [0, 1]"),
    (lambda p, x, u, v: x.at(p.unknown("k")), ".at takes numbers, t0 or tf, not `k`"),
    (lambda p, x, u, v: p.sum(x, at=[0.5, -1]), "the time -1 lies outside the horizon"),
    (lambda p, x, u, v: p.sum(v, at=[0.1, 0.2]), "has shape (3,) and its times (2,)"),
    (lambda p, x, u, v: p.phase("a", 0, 1), "has times of its own, so it takes no phases"),
    (lambda *_: Problem("p", t0=1, tf=1), "tf must come after t0, but t0 is 1 and tf is 1"),
    (lambda *_: Problem("p", t0=2, tf=Free(upper=1)), "t0 is 2 and tf is at most 1"),
    (lambda *_: Problem("p", tf=Free(lower=2, upper=1)), "the bounds of tf are crossed"),
    (lambda *_: Problem("p", tf=(1, 2)), "tf must be a number or ipfem.Free(...)"),
    (lambda *_: Problem("p", tf=-math.inf), "tf is infinite"),
    (lambda *_: Problem("p", t0=1), "has a t0, so it needs a tf too"),
    (lambda *_: Problem("p").state("x"), "the problem 'p' has no time of its own"),
    (lambda *_: standard_form(Problem("p")), "the problem 'p' has no variables"),
    (lambda p, x, u, v: standard_form(p), "appears in no equation"),
    (lambda p, x, u, v: ipfem.smooth_abs(x, 0), "must be positive, not 0"),
]


@pytest.mark.parametrize(("fault", "message"), FAULTS, ids=[message[:40] for _, message in FAULTS])
def test_fault_is_named(fault, message):
    p = Problem("p", t0=0, tf=1)
    variables = p.state("x", initial=0), p.control("u", upper=1), p.state("v", shape=3)
    with pytest.raises(ModelError, match=re.escape(message)):
        fault(p, *variables)


def test_phases_do_not_mix():
    problem = Problem()
    a, b = problem.phase("a", 0, 1), problem.phase("b", 1, 2)
    x, y = a.state("x"), b.state("x")
    with pytest.raises(ModelError, match=r"`a\.x - b\.x` mixes the phases 'a' and 'b'"):
        problem.subject_to(x == y)
    with pytest.raises(ModelError, match=r"`b\.x` belongs to phase 'b', so phase 'a' cannot"):
        a.integral(y)
    with pytest.raises(ModelError, match="already has a phase named 'a'"):
        problem.phase("a", 2, 3)
    with pytest.raises(ModelError, match="the name 'x' is already in use"):
        problem.unknown("x")


def test_a_refused_call_changes_nothing():
    problem = Problem(tf=1)
    with pytest.raises(ModelError):
        problem.state("x", lower=1, upper=0)
    x = problem.state("x", initial=0)
    with pytest.raises(ModelError):
        problem.subject_to(x.dot == 2, x <= 5, x >= 1)
    problem.subject_to(x.dot == 1)
    (phase,) = standard_form(problem).phases
    assert ([r.origin.name for r in phase.relations], phase.states[0].upper) == (["relation 1"], ())


def test_samples_beyond_the_latest_final_time():
    problem = Problem(tf=Free(upper=2))
    problem.minimize(problem.state("x").at(3))
    with pytest.raises(ModelError, match=r"bounds of tf are crossed.*last sample \(`tf >= 3`\)"):
        standard_form(problem)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"lenght": 1}, "no parameter named 'lenght'. Did you mean 'length'?"),
        ({"start": 1}, "the parameter start has shape (2,), but its new value ()"),
        ({"start": [0, math.nan]}, "the parameter start is NaN at position [1]"),
        ({"start": [0, 3]}, "the initial value 3 of x[1] is outside its bounds"),
        ({"top": -2, "start": [-1, -1]}, "the bounds of x[0] are crossed"),
        ({"length": -1}, "go.tf must come after t0, but the duration is -1"),
        ({"length": 0.25}, "the parameters must satisfy go.last sample (`tf >= 0.5`)"),
        ([1], "parameters must be a dict"),
    ],
)
def test_new_parameter_values_are_checked(overrides, message):
    problem = Problem()
    phase = problem.phase("go", tf=problem.parameter("length", 1))
    start, top = problem.parameter("start", [0, 0]), problem.parameter("top", 1)
    x = phase.state("x", shape=2, initial=start, lower=-1, upper=top)
    problem.minimize(np.sum(x.at(0.5)))
    with pytest.raises(ModelError, match=re.escape(message.replace(" x[", " go.x["))):
        parameter_values(standard_form(problem), overrides)


def test_an_unused_state_is_traced_to_its_declaration():
    problem = ipfem.Problem("idle", tf=1.0)
    problem.state("x")
    with pytest.raises(ipfem.ModelError, match=r"the state x \(test_model_errors.py:\d+\) appears"):
        ipfem.solve(problem)
