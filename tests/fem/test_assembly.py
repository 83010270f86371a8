"""The penalty program of a model, against plain quadrature and finite differences."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose
from pytest import approx
from scipy.sparse import coo_array

import ipfem
from ipfem.core.compiled.lanes import from_tiles
from ipfem.course.start.guess import guessed_unknowns
from ipfem.fem.scales import Scales, unit_scales
from ipfem.fem.spaces.mesh import Mesh, with_nodes
from ipfem.fem.spaces.space import space_for
from ipfem.fem.transcription import Penalty, Transcription
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for
from ipfem.transform.lowering.parameters import parameter_values
from ipfem.transform.lowering.standard import standard_form


def transcribed(problem, count, degree, rng, classic=False, physical=False, scaled=True):
    """The program on random meshes, and a random point in (0.5, 1) with its guessed unknowns."""
    form = standard_form(problem)
    instance = Instance(equations_for(form, physical=physical), parameter_values(form, None))
    unknowns, phases = guessed_unknowns(instance, {}), instance.equations.phases
    clocks, meshes = [instance.clock(e, unknowns) for e in phases], []
    for e, clock in zip(phases, clocks, strict=True):
        edges = np.append(0, rng.uniform(1, 3, count).cumsum())
        edges = with_nodes(edges / edges[-1], instance.nodes(e, clock, False))
        meshes.append(Mesh(edges, space_for(degree, classic)))
    program, scales = Transcription(instance, meshes, clocks), unit_scales(instance)
    if scaled:
        sizes = (rng.uniform(0.5, 2, len(part)) for part in (scales.variables, scales.relations))
        scales = Scales(*sizes, objective=1.7)
    program.bind(instance, clocks, scales, Penalty(1e-8, 1e-2, physical=physical))
    x = rng.uniform(0.5, 1, len(program.mass))
    x[program.unknowns] = unknowns
    return program, x


def dense(program):
    """The Hessian and the Jacobian of the last linearisation."""
    n, m = len(program.mass), program.row_count
    return [
        coo_array((entries.data, (entries.row, entries.column)), (height, n)).toarray()
        for entries, height in zip(program.matrices(), (n, m), strict=True)
    ]


def everything():
    """Each kind of term, and each kind of border in the linear system."""
    problem = ipfem.Problem("everything")
    gain, weight = problem.unknown("gain", guess=0.8), problem.parameter("weight", 1.3)
    one = problem.phase("one", t0=ipfem.Free(guess=0.1), tf=ipfem.Free(guess=1.1))
    two = problem.phase("two", t0=ipfem.Free(guess=1.2), tf=ipfem.Free(guess=2.3))
    x, v = one.state("x", initial=0.7), one.state("v")
    u, q = one.control("u", lower=0.0), one.algebraic("q")
    y, w = two.state("y"), two.control("w", upper=2.0)
    times = np.linspace(0.3, 0.9, 23)
    problem.subject_to(
        x.dot == v * np.sqrt(u) + np.sin(one.t * gain),
        (1 + x**2) * v.dot == weight * q - x * v,
        q**3 + q == u * x,
        y * y.dot == np.exp(-w) * gain + two.t,
        x * u + v**2 <= 3,
        np.sin(y) >= -0.5,
        one.integral(u**2 * x) == gain,
        two.integral(y * w) <= 4 * two.tf,
        one.sum(v**2 * one.t, at=times[::3]) <= 9,
        v.final == v.initial,
        x.at(0.5) * v.at(0.7) >= 0.1,
        two.t0 == one.tf,
        y.initial == x.final**2,
        y.final * x.initial == gain,
    )
    cost = one.integral(u**1.5 + x.dot**2 * q) + two.integral(np.log(y) * w**2)
    fit = one.sum((x * gain - np.cos(one.t)) ** 2 + u * v, at=times)
    problem.minimize(cost + fit + y.final * two.tf**2 + two.integral(w) ** 2)
    return problem


def lobatto(count):
    inner = np.sort(Legendre.basis(count - 1, [0, 1]).deriv().roots().real)
    return np.array([0, *inner, 1]) if count > 1 else np.array([0.5])


@pytest.mark.parametrize(
    ("degree", "classic"), [(1, True), (1, False), (2, False), (4, False), (7, False)]
)
def test_values_are_those_of_plain_quadrature(degree, classic):
    problem, samples = ipfem.Problem("plain", t0=0.5, tf=2.5), np.linspace(0.51, 2.49, 150)
    x, u = problem.state("x"), problem.control("u")
    problem.subject_to(x * x.dot == np.sin(x) * u + np.exp(problem.t))
    problem.minimize(
        problem.integral(x**2 * np.cos(u * problem.t)) + problem.sum(x * u, at=samples)
    )
    rng = np.random.default_rng(degree)
    program, point = transcribed(problem, 11, degree, rng, classic, physical=True, scaled=False)
    (part,), (f, c) = program.phases, program.values(point)
    rows, values = from_tiles(part.block.rows(c), 11), point[part.index]

    points, weights = leggauss(8 if classic else degree + 2)
    edges, cost = 0.5 + 2 * part.mesh.edges, 0.0
    for e, (left, right) in enumerate(pairwise(edges)):
        width = right - left
        x, u = (
            Polynomial.fit(left + width * lobatto(len(v)), v, len(v) - 1, [left, right])
            for v in np.split(values[:, e], [degree + 1])
        )
        t, w = left + width * (points + 1) / 2, width * weights / 2
        inside = samples[(left <= samples) & (samples < right)]
        cost += w @ (x(t) ** 2 * np.cos(u(t) * t)) + x(inside) @ u(inside)
        residual = x(t) * x.deriv()(t) - np.sin(x(t)) * u(t) - np.exp(t)
        modes = [Legendre.basis(k)(points) * np.sqrt((2 * k + 1) / width) for k in range(len(t))]
        expected = np.sqrt(w) * residual if classic else modes @ (w * residual)
        assert_allclose(rows[:, e], expected, atol=1e-10)
    assert f == approx(cost, rel=1e-12)
    assert np.count_nonzero(c) == rows.size  # spare lanes add nothing to ‖c‖


@pytest.mark.parametrize(
    ("count", "degree", "options"),
    [
        (9, 1, {}),
        (3, 2, {"physical": True}),
        (9, 4, {}),
        (4, 1, {"classic": True, "physical": True}),
    ],
)
def test_derivatives_are_those_of_finite_differences(count, degree, options):
    rng, step = np.random.default_rng(count), 1e-6
    program, x = transcribed(everything(), count, degree, rng, **options)
    y = rng.normal(size=program.row_count)

    def stacked(at):
        return np.hstack([*program.values(at), program.linearise(at, y)])

    moves = step * np.eye(len(x))
    slopes = np.array([stacked(x + move) - stacked(x - move) for move in moves]).T / (2 * step)
    of_f, of_c, of_gradient = np.split(slopes, [1, 1 + len(y)])
    gradient, (hessian, jacobian) = program.linearise(x, y), dense(program)
    assert np.isfinite(slopes).all()
    assert_allclose(jacobian, of_c, rtol=1e-6, atol=1e-6)
    assert_allclose(gradient, of_f[0] - y @ of_c, rtol=1e-6, atol=1e-6)
    assert_allclose(hessian, of_gradient, rtol=1e-6, atol=1e-5)
