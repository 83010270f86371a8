"""The kernels that measure sizes, against the same in NumPy."""

import numpy as np

from ipfem.core.compiled.lanes import to_tiles
from ipfem.fem.assembly import DATA, DENSITY, LEFT, RIGHT, ROOT, lay_out
from ipfem.fem.scaling.objective import add_curvatures
from ipfem.fem.scaling.shown import find_extremes, measure
from ipfem.fem.scaling.slopes import magnitudes

EDGES = np.linspace(0, 1, 12) ** 2


def laid_out():
    index = np.arange(3 * 11).reshape(3, 11)
    tiled, data = np.empty((2, 3, 8), np.uint32), np.empty((2, DATA, 8))
    lay_out(index, EDGES, tiled, data)
    return index, tiled, data


def test_spare_lanes_repeat_the_last_element_without_weight():
    index, tiled, data = laid_out()
    assert np.array_equal(tiled, to_tiles(index))
    rows = np.array([EDGES[:-1], EDGES[1:], 1 / np.diff(EDGES)])
    assert np.allclose(data[:, [LEFT, RIGHT, DENSITY]], to_tiles(rows))
    assert np.allclose(data[:, ROOT].ravel() ** 2, np.append(np.diff(EDGES), np.zeros(5)))


def test_curvatures_leave_out_products_of_two_variables():
    entries, owner = np.array(np.tril_indices(3)), np.array([4, 4, 7])
    lower, nodes = np.random.default_rng(0).normal(size=(6, 11)), np.array([0.0, 1.0, 0.5])
    out, own = np.zeros((2, 11)), np.array([0, 0, 1])
    add_curvatures(entries, to_tiles(lower), owner, own, nodes, laid_out()[2], 0.5, out)
    a, b, c = 0.5 + 0.5 * (EDGES[:-1] + nodes[:, None] * np.diff(EDGES))
    first = lower[0] * a**2 / 2 + lower[1] * a * b + lower[2] * b**2 / 2
    assert np.allclose(out, [first, lower[5] * c**2 / 2])


def test_magnitudes_count_what_is_not_finite_as_zero():
    values = np.random.default_rng(0).normal(size=(3, 4, 5))
    values[0, 1, 2], values[1, 0, 0] = np.nan, -np.inf
    means, least = np.empty((2, 3, 5))
    magnitudes(values, means, least)
    sizes = np.abs(np.nan_to_num(values, neginf=0.0))
    assert np.allclose(means, sizes.mean(1)) and np.array_equal(least, sizes.min(1))


def test_a_state_is_sized_by_its_move_and_a_control_by_its_magnitude():
    # A moving state, a flat one, a control, and a control in narrow bounds.
    x = np.array([100.0, 110, 5, 5, -3, 2, 7, 7.5])
    ends, sizes = np.empty((2, 4)), np.empty(4)
    find_extremes(x, np.arange(4, dtype=np.int32).repeat(2), ends)
    assert np.array_equal(ends, x.reshape(4, 2).T)
    lower, upper = np.array([-np.inf] * 3 + [7]), np.array([np.inf] * 3 + [8])
    for guess, flat in ((True, 5), (False, 5e-8)):
        measure(ends, np.arange(2), lower, upper, guess, sizes)
        assert np.allclose(sizes, [10, flat, 3, 1], atol=0)
