"""What precedes the Newton steps needs memory in proportion to a sparsely coupled model."""

import tracemalloc

import numpy as np
import pytest

import ipfem
from ipfem.core.compiled.lanes import from_tiles
from ipfem.fem.scaling.magnitudes import CONSTANT, _solved
from ipfem.fem.scaling.normal import DENSE, normal_solver
from ipfem.solver.kkt import condensed
from ipfem.solver.program import Entries
from ipfem.solver.supernodal.thinning import Thinned
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operations import MUL
from ipfem.symbolic.tape import differentiate
from ipfem.transform.equations.elimination import determined


def peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_tape_of_a_ring_needs_linear_memory():
    def ring(n):
        g = Graph()
        x, weights = ([g.symbol((kind, i)) for i in range(n)] for kind in "xw")
        tape = differentiate(g, [g.apply(MUL, x[i - 1], x[i]) for i in range(n)], weights, x)
        assert (len(tape.jacobian), len(tape.hessian)) == (2 * n, n)

    ring(3)
    assert peak(lambda: ring(1600)) < 6 * peak(lambda: ring(400))


def test_determined_variables_are_those_of_a_generic_matrix():
    rng = np.random.default_rng(0)
    for _ in range(200):
        pattern = rng.random(rng.integers(1, 9, 2)) < 0.3
        generic = pattern * rng.uniform(1, 2, pattern.shape)
        fixed = np.diag(np.linalg.pinv(generic, 1e-12) @ generic) > 1 - 1e-10
        rows = [row.nonzero()[0].tolist() for row in pattern]
        assert determined(rows) == set(fixed.nonzero()[0].tolist())


@pytest.mark.parametrize("count", [5, DENSE + 1])
def test_damped_least_squares(count):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(2 * count, count)) * (rng.random((2 * count, count)) < 3 / count)
    right, damping = rng.normal(size=count), rng.uniform(1, 2, count)
    found = normal_solver(Entries(matrix[matrix != 0], *matrix.nonzero()), damping)(right)
    assert matrix.T @ (matrix @ found) + damping * found == pytest.approx(right)


@pytest.mark.parametrize("count", [4, 3000])
def test_sizes_pass_along_a_chain_only_from_an_anchor(count):
    chain = [{k: 1.0, k + 1: -1.0} for k in range(count - 1)]
    assert not _solved(chain, count).any()
    anchored = _solved([*chain, {0: 1.0, CONSTANT: -np.log(50)}], count + 1)
    assert anchored == pytest.approx([50] * count + [0])


def test_many_unguessed_controls_each_follow_their_own_state():
    """Each stock is best held at a half, which takes an effort of half its growth."""
    growth = np.linspace(0.8, 1.2, 12)
    problem = ipfem.Problem("fisheries", tf=150.0)
    x = problem.state("x", shape=len(growth), initial=0.5, final=0.5)
    u = problem.control("u", shape=len(growth), lower=0.0, upper=10.0)
    problem.subject_to(x.dot == growth * x * (1 - x) - u * x)
    problem.maximize(problem.integral(u @ x))
    assert ipfem.solve(problem).objective == pytest.approx(150 * growth.sum() / 4, 1e-6)


def test_many_short_phases_take_as_few_steps_as_some():
    """Each has an unknown that can stand in for the control's mean, and so halves its cost."""

    def solved(count):
        problem, last, cost = ipfem.Problem("relay"), None, 0.0
        for k in range(count):
            phase = problem.phase(f"leg{k}", t0=2 * k / count, tf=2 * (k + 1) / count)
            x = phase.state("x", initial=None if k else 1.0)
            u, a = phase.control("u"), phase.unknown("a")
            problem.subject_to(x.dot == u + a, *([x.initial == last.final] if k else []))
            last, cost = x, cost + phase.integral(x**2 + 2 * u**2 + 2 * a**2)
        problem.minimize(cost)
        return ipfem.solve(problem, check=False)

    some, many = solved(10), solved(150)
    assert many.success
    assert many.objective == pytest.approx(np.tanh(2), 2e-5)  # the limit of short phases
    assert many.iterations <= some.iterations + 5


@pytest.mark.parametrize("cells", [20, 200])
def test_the_first_mesh_resolves_the_layer_of_a_rod_of_any_size(cells):
    problem = ipfem.Problem("rod", tf=20.0)
    x, u = problem.state("x", shape=cells, initial=0.0), problem.control("u")
    flux = np.hstack([u, cells * (x[:-1] - x[1:]), 0.0])
    problem.subject_to(x.dot == cells * (flux[:-1] - flux[1:]))
    problem.minimize(problem.integral((x[-1] - 1) ** 2 + u**2))
    first = ipfem.solve(problem, max_iterations=1, check=False).mesh[1]
    assert 0.5 < first * 4 * cells**2 < 8  # in time constants of the fastest mode


def test_copies_of_a_model_are_weighed_like_few():
    """A sum of many terms must not loosen the barrier or tighten the penalty for each of them."""

    def solved(count):
        problem = ipfem.Problem("copies", tf=2.0)
        x = problem.state("x", shape=count, initial=1.0)
        u = problem.control("u", shape=count, lower=-2.0, upper=2.0)
        problem.subject_to(x.dot == u)
        problem.minimize(problem.integral(np.mean(x**2 + u**2)))
        return ipfem.solve(problem, check=False)

    few, many = solved(160), solved(640)
    assert many.objective == pytest.approx(np.tanh(2), 1e-7)
    assert many.iterations <= few.iterations + 2


@pytest.mark.parametrize("mesh", [{}, {"N": 32}, {"N": 45}])
def test_a_piecewise_parameter_enters_only_its_own_elements(mesh, monkeypatch):
    """Also where an element spans several pieces, or has a point on the jump between two."""
    count, thinned = 64, []
    monkeypatch.setattr(condensed, "Thinned", lambda *a: thinned.append(a[0]) or Thinned(*a))
    problem = ipfem.Problem("pieces", tf=1.0)
    x, t = problem.state("x", initial=0.0), problem.t
    a, gain = problem.unknown("a", shape=count, upper=2.0), problem.unknown("gain", guess=1.0)
    u = sum(a[k] * ((t >= k / count) & (t < (k + 1) / count)) for k in range(count))
    problem.subject_to(x.dot == gain * a[0] / 10 + u - x**3, x + u <= 2.2)
    problem.minimize(problem.integral((x - np.sin(6 * t)) ** 2) + a @ a / 1e3 + (gain - 1) ** 2)
    sparse = ipfem.solve(problem, check=False, **mesh)
    assert thinned[0].acting.sum(0).max() <= 6
    for block in thinned:  # what is left out is exactly zero
        pattern = block.pattern
        kept = np.vstack([np.ones((pattern.common, block.count), bool), block.acting])
        assert not from_tiles(block.jacobian, block.count)[~kept[pattern.jacobian[1]]].any()
        assert not from_tiles(block.hessian, block.count)[~kept[pattern.hessian].all(0)].any()
    dense = ipfem.solve(problem, check=False, linear_solver="elements", **mesh)
    assert sparse.status == dense.status
    assert sparse.objective == pytest.approx(dense.objective, abs=1e-6)  # the default tol
    assert abs(sparse.iterations - dense.iterations) <= 2
