"""The kernels against NumPy, and the first sizes of small models against their true motions."""

import numpy as np
import pytest

import ipfem
from ipfem.fem.scaling.balance import least_of, match, rank


@pytest.mark.parametrize("seed", range(3))
def test_kernels(seed):
    rng = np.random.default_rng(seed)
    slopes = rng.uniform(0.1, 10, (6, 9)) * (rng.random((6, 9)) < 0.5)
    sizes, residuals = rng.uniform(0, 5, 9), rng.uniform(0, 20, 6)
    relation, variable = (np.ascontiguousarray(places) for places in slopes.nonzero())
    slope, terms = slopes[relation, variable], slopes * sizes
    work, wanted, least = np.empty((2, 6)), np.empty(len(slope)), np.empty(9)
    rank(relation, variable, slope, sizes, work)
    assert np.allclose(work, [terms.max(1), terms.sum(1) - terms.max(1)])
    match(relation, variable, slope, residuals, sizes, work, wanted)
    rest = np.maximum(terms.sum(1, keepdims=True) - terms, residuals[:, None])
    assert np.allclose(wanted, rest[relation, variable] / slope)
    least_of(slope, variable, relation > 1, least)
    assert np.array_equal(least, np.where(slopes > 0, slopes, np.inf)[2:].min(0))


def test_a_huge_term_does_not_round_the_rest_away():
    wanted, places = np.empty(2), np.arange(2)
    match(
        0 * places, places, np.ones(2), np.zeros(1), np.array([1e120, 3]), np.empty((2, 1)), wanted
    )
    assert wanted.tolist() == [3, 1e120]


def first_sizes(problem):
    return ipfem.solve(problem, max_iterations=1, check=False)._finished.fields.scales


@pytest.mark.parametrize("dust", [0.0, 1e-6, 1e-16])
def test_a_chain_of_lags_is_as_large_as_what_it_drives(dust):
    problem = ipfem.Problem(tf=3.0)
    x, u = (
        problem.state("x", shape=4, initial=[1, dust, dust, dust]),
        problem.control("u", guess=dust),
    )
    problem.subject_to(x.dot == np.hstack([x[1:], u]) - x)
    problem.minimize(problem.integral(x[0] ** 2 + u**2))
    scales = first_sizes(problem)
    assert 0.02 < scales.variables.min() < scales.variables.max() < 20
    assert not scales.profiles


def test_a_trace_of_an_enzyme_stays_small():
    problem = ipfem.Problem(tf=1.0)
    names, initials = ("substrate", "enzyme", "bound"), (1.0, 1e-7, 0.0)
    s, e, b = (problem.state(name, initial=x) for name, x in zip(names, initials, strict=True))
    u = problem.control("u")
    problem.subject_to(s.dot == u - e * s + b, e.dot == 2 * b - e * s, b.dot == e * s - 2 * b)
    problem.minimize(problem.integral((s - 2) ** 2 + u**2))
    assert first_sizes(problem).variables[1] < 1e-5


def test_a_tiny_inertia_gives_no_huge_speed():
    problem = ipfem.Problem(tf=1.0)
    q, v = problem.state("q", shape=2, initial=[1, 0]), problem.state("v", shape=2, initial=0.0)
    u = problem.control("u", shape=2, lower=-20.0, upper=20.0)
    problem.subject_to(q.dot == v, np.array([1, 1e-18]) * v.dot == u - 10 * np.sin(q[0]))
    problem.minimize(problem.integral(np.sum(np.cos(q) + v**2 + u**2)))
    scales = first_sizes(problem)
    assert scales.variables.max() < 1e3
    assert scales.objective < 1e5
