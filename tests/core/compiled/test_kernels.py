"""The kernels on vectors and meshes, each beside a plain NumPy statement of what it computes."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.interpolate import BarycentricInterpolator

from ipfem.accuracy.adapt.transfer import interpolate
from ipfem.core.compiled import lanes, threads
from ipfem.solver import barrier, vectors
from ipfem.solver.program import Block, Pattern

N, TAU = 37, 0.03
SIGNS = np.array([[1.0], [-1.0]])  # how a step changes the gaps to the lower and the upper bounds


@pytest.fixture(params=[1, 3], ids=["whole", "in_ranges"])
def rng(request, monkeypatch):
    """Also runs the test with its short vectors shared between threads."""
    monkeypatch.setattr(threads, "MIN_WORK", 1)
    monkeypatch.setattr(vectors, "SHORT", 0)
    with threads.limited_to(request.param):
        yield np.random.default_rng(0)


@pytest.fixture
def bounds(rng):
    """Weights, gaps and duals, for unknowns with no bound, either one, or both."""
    present = rng.random((2, N)) < 0.6
    gap, dual = rng.uniform(0.5, 2, (2, 2, N))
    return present * rng.uniform(0.5, 2, N), np.where(present, gap, 1.0), present * dual


@pytest.mark.parametrize("warm", [False, True], ids=["cold", "warm"])
def test_a_start_is_moved_inside_its_bounds(warm):
    rng, n = np.random.default_rng(1), 200
    lower = np.where(rng.random(n) < 0.6, rng.normal(size=n), -np.inf)
    width = rng.choice([0.0, 1e-3, 5.0, np.inf], n)
    upper = np.where(np.isfinite(lower), lower, 0.0) + width
    share, mass = rng.uniform(0.5, 2, (2, n))
    measures = SimpleNamespace(share=share)
    program = SimpleNamespace(lower=lower, upper=upper, mass=mass, measures=measures)
    start, given = 2 * rng.normal(size=n), 10 ** rng.uniform(-3, 4, (2, n))
    point = barrier.inside(program, start, np.zeros(0), TAU, given if warm else None)

    weight, scale = np.isfinite([lower, upper]) * share * (lower < upper), np.sqrt(share / mass)
    push = barrier.COLD_PUSH * np.minimum(scale, upper - lower) * (weight > 0)
    push = np.minimum(push, TAU * weight / given) if warm else push
    x = np.clip(start, lower + push[0], upper - push[1])
    gap = np.where(weight > 0, [x - lower, upper - x], 1.0)
    central = TAU * weight / gap
    cold = np.maximum(central, barrier.COLD_DUAL * weight / scale)
    assert_array_equal(point.weight, weight)
    assert_allclose(point.x, x)
    assert_allclose(point.gap, gap, rtol=1e-6)
    assert_allclose(point.dual, np.clip(given, central, 100 * central) if warm else cold, rtol=1e-6)


def test_products_and_norms(rng):
    (a, b), mass = rng.normal(size=(2, N)), rng.uniform(0.5, 2, N)
    assert vectors.dot(a, b) == approx(a @ b)
    assert vectors.dual_norm(a, mass) == approx(np.linalg.norm(a / np.sqrt(mass)))
    assert vectors.combined(2.0, a, -0.5, b) == approx(2 * a - b / 2)
    assert vectors.sums(vectors.step_sums, N, a, b, mass) == approx((a @ b, mass @ a**2))
    assert vectors.largest(a) == vectors.largest(-a) == np.abs(a).max()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_largest_reports_an_invalid_entry_anywhere(rng, bad):
    for place in range(N):
        assert np.isnan(vectors.largest(np.where(np.arange(N) == place, bad, rng.normal(size=N))))


def test_rows(rng):
    (c, y, lam, dy), (omega, mu, unit) = rng.normal(size=(4, N)), rng.uniform(0.5, 2, (3, N))
    shifted, out = c + omega * lam, np.empty(N)
    merit, r = shifted**2 @ (0.5 / mu) - lam @ c, shifted + mu * (y - lam)
    found = vectors.sums(vectors.eliminate_duals, N, c, lam, omega, mu, out)
    assert found == approx((merit, c @ c))
    assert out == approx(lam - shifted / mu)
    found = vectors.sums(vectors.row_residuals, N, c, y, lam, omega, mu, unit, out)
    assert found == approx((merit, sum(r**2 / unit), sum((c + omega * y) ** 2 / unit), y**2 @ unit))
    assert out == approx(r)
    assert vectors.sums(vectors.row_slope, N, r, dy, mu) == approx((-r @ (r / mu + dy),))


def test_bound_residuals(rng, bounds):
    (weight, gap, dual), g, mass = bounds, rng.normal(size=N), rng.uniform(0.5, 2, N)
    (pull, curvature), bounded = np.empty((2, N)), weight.any(0)
    found = vectors.sums(vectors.bound_residuals, N, g, mass, *bounds, TAU, pull, curvature)
    assert pull == approx(g - TAU * (SIGNS * weight / gap).sum(0))
    assert curvature == approx((dual / gap).sum(0))
    centrality = ((dual * gap - TAU * weight) ** 2)[:, bounded] / weight.sum(0)[bounded]
    assert found == approx((sum((g - (SIGNS * dual).sum(0)) ** 2 / mass), centrality.sum()))


def test_a_step_towards_the_bounds(rng, bounds):
    (weight, gap, dual), dx = bounds, rng.normal(size=N)
    present, step = weight > 0, 0.1 * dx
    dual_step = (
        TAU * weight - dual * SIGNS * dx
    ) / gap - dual  # Newton's for gap · dual = τ weight
    shares = (-SIGNS * dx / gap)[present].max(), (-dual_step[present] / dual[present]).max()
    assert vectors.approach(0, N, dx, *bounds, TAU) == approx(shares)

    room, clipped = np.where(present, (1 - vectors.KEPT_GAP) * gap, np.inf), np.empty(N)
    threads.split(vectors.clip, N, 3, 2.0, dx, weight, gap, clipped)
    assert_allclose(clipped, np.clip(2 * dx, -room[0], room[1]), rtol=1e-15)
    assert (clipped != 2 * dx).any()

    new_gap = gap + SIGNS * step * present
    change = -(weight * np.log(new_gap / gap)).sum()
    assert vectors.sums(vectors.barrier_change, N, step, weight, gap) == approx((change,))

    central, spread = TAU * weight / new_gap, vectors.DUAL_SPREAD
    new_dual = np.maximum(dual + 0.7 * dual_step, vectors.KEPT_DUAL * dual)
    new_dual = np.clip(new_dual, central / spread, central * spread)
    assert (dual + 0.7 * dual_step < 0).any()
    threads.split(vectors.move_bounds, N, 3, step, dx, *bounds, TAU, 0.7)
    assert_allclose(gap, new_gap, rtol=1e-13)
    assert_allclose(dual, new_dual, rtol=1e-12)


@pytest.mark.parametrize("count", [1, 8, 9, 61])
@pytest.mark.parametrize("first", [0, 1])
def test_scatter(rng, count, first):
    """The columns are an element's interior, its two nodes, and one that all elements share."""
    elements, none = np.arange(count), np.zeros((2, 0), int)
    index = np.array([count + 2 + elements, 1 + elements, 2 + elements, 0 * elements], np.uint32)
    block = Block(Pattern(0, np.arange(4) < 1, none, none, 3), lanes.to_tiles(index), count, 0)
    values, out = rng.normal(size=index.shape), np.ones(2 * count + 2)
    block.work[:] = lanes.to_tiles(values)
    block.scatterer(block.index, first)(out)
    assert out == approx(1 + np.bincount(index[first:].ravel(), values[first:].ravel(), len(out)))


@pytest.mark.parametrize("count", [1, 8, 13])
def test_tiles_hold_an_element_in_each_lane(count):
    rows = np.arange(3.0 * count).reshape(3, count)
    tiles = lanes.to_tiles(rows)
    for element in range(count):
        assert_array_equal(
            tiles[element // lanes.LANES, :, element % lanes.LANES], rows[:, element]
        )
    assert_array_equal(lanes.from_tiles(tiles, count), rows)


@pytest.mark.parametrize("broken_line", [False, True])
@pytest.mark.parametrize("nodes", [[0.5], [0.0, 1.0], [0.0, 0.2, 0.7, 1.0]])
def test_interpolate(nodes, broken_line):
    """The old functions jump at every edge, and the meshes share the edge at 0.5."""
    rng, nodes, points = np.random.default_rng(0), np.array(nodes), np.array([0, 0.3, 1])
    old, new = np.array([0, 0.11, 0.13, 0.5, 0.83, 1]), np.array([0, 0.3, 0.5, 0.52, 0.6, 1])
    values, out = rng.normal(size=(2, len(nodes), 5)), np.ones((2, 3, 5))
    interpolate(values, nodes, old, points, new, broken_line, out)
    for v, q, e in np.ndindex(out.shape):
        position = new[e] + points[q] * (new[e + 1] - new[e])
        k = old.searchsorted(position, "left" if points[q] == 1 else "right") - 1
        times, known = old[k] + nodes * (old[k + 1] - old[k]), values[v, :, k]
        if broken_line or len(nodes) == 1:
            expected = np.interp(position, times, known)
        else:
            expected = BarycentricInterpolator(times, known)(position)
        assert out[v, q, e] == approx(1 + expected, abs=1e-12)


@pytest.mark.parametrize("cuts", [[0, 12], [0, 1, 5, 12]])
def test_fused_kernels_cover_unknowns_and_rows_once(cuts):
    rng = np.random.default_rng(3)
    x, dx, g, mass, pull, curvature, new_x = rng.uniform(0.1, 0.5, (7, 7))
    c, y, dy, lam, omega, mu, unit, r, new_y = rng.uniform(0.1, 0.5, (9, 5))
    weight, gap, dual = np.ones((2, 7)), *rng.uniform(1, 2, (2, 2, 7))

    def total(function, *args):
        return np.sum([function(*pair, *args) for pair in itertools.pairwise(cuts)], axis=0)

    rows, columns = (c, y, lam, omega, mu, unit, r), (g, mass, weight, gap, dual, TAU)
    found = total(vectors.residuals, *rows, *columns, pull, curvature)
    assert r == approx(c + omega * lam + mu * (y - lam))
    assert curvature == approx((dual / gap).sum(0))
    apart = vectors.bound_residuals(0, 7, *columns, pull, curvature)
    assert found == approx([*vectors.row_residuals(0, 5, *rows), *apart])
    found = total(vectors.slope, dx, g, mass, r, dy, mu)
    assert found == approx([g @ dx - r @ (r / mu + dy), mass @ dx**2])
    found = total(vectors.advance, x, dx, 1.0, y, 0.5, dy, weight, gap, new_x, new_y)
    assert found == approx([-np.log((1 + dx / gap[0]) * (1 - dx / gap[1])).sum()])
    assert new_x == approx(x + dx) and new_y == approx(y + dy / 2)
