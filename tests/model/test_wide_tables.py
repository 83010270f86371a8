"""Tables of three and four variables."""

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import RegularGridInterpolator

import ipfem
from ipfem.studies.sweeps.identity import Identity

RANDOM = np.random.default_rng(0)
GRIDS = [np.sort(np.append([-2, 2], RANDOM.uniform(-2, 2, n))) for n in (4, 5, 2, 6)]
POINTS = RANDOM.uniform(-2, 2, (4, 50))


def cubic(x, y, z, w=0.5):
    return x**3 * y - 2 * y**3 * z**2 * w + z**3 * w**3 + x * w + 1


def tabulated(function, grids, kind="cubic"):
    return ipfem.table(grids, function(*np.meshgrid(*grids, indexing="ij")), kind, name="map")


@pytest.mark.parametrize("count", [3, 4])
def test_a_cubic_is_reproduced_within_and_beyond_unsorted_grids(count):
    table, points = tabulated(cubic, [g[::-1] for g in GRIDS[:count]]), 1.2 * POINTS[:count]
    assert table(*points) == approx(cubic(*points), abs=1e-8)


def test_short_grids_have_lower_degrees():
    def function(x, y, z):
        return x**2 * y * z**2

    table = tabulated(function, [[0, 1, 2], [0, 1], [0, 1, 3]])
    assert table(*POINTS[:3]) == approx(function(*POINTS[:3]))


def test_linear_and_step_tables_of_random_data():
    data = RANDOM.normal(size=[len(grid) for grid in GRIDS])
    linear = RegularGridInterpolator(GRIDS, data)(POINTS.T)
    assert ipfem.table(GRIDS, data, "linear")(*POINTS) == approx(linear)
    cells = tuple(grid.searchsorted(x) - 1 for grid, x in zip(GRIDS, POINTS, strict=True))
    assert (ipfem.table(GRIDS, data, "step")(*POINTS) == data[cells]).all()


def test_a_solve_agrees_with_the_polynomial():
    def solved(function):
        problem = ipfem.Problem(tf=1.0)
        x, y = problem.state("x", initial=1.0), problem.state("y", initial=-1.0)
        u = problem.control("u", lower=-2, upper=2)
        problem.subject_to(x.dot == u, y.dot == 0.3 * function(u, x, problem.t, y))
        problem.minimize(problem.integral(x**2 + y**2 + u**2))
        return ipfem.solve(problem).objective

    assert solved(tabulated(cubic, GRIDS)) == approx(solved(cubic), abs=2e-6)


def test_the_work_per_point_does_not_grow_with_the_table():
    def nodes(count):
        x = ipfem.Problem(tf=1.0).state("x", shape=3)
        value = tabulated(cubic, [np.linspace(-1, 1, count)] * 3)(*x)
        return len(value._graph.below([int(value._nodes)]))

    assert nodes(40) == nodes(8)


def test_a_step_table_jumps_with_any_one_variable():
    data = np.broadcast_to([1.0, 3.0], (2, 2, 2))
    table = ipfem.table([[0, 2], [0, 2], [0, 1.5]], data, "step")
    problem = ipfem.Problem(tf=1.8)
    x = problem.state("x", initial=0.0)
    problem.subject_to(x.dot == table(problem.parameter("p", 1.0), 1.0, x))
    assert ipfem.solve(problem)(x.final) == approx(2.4, abs=1e-4)
    with pytest.raises(ipfem.ModelError, match="only one argument"):
        table(x, 1.0, x)


def test_a_sweep_tells_apart_tables_that_differ_in_one_grid():
    def digest(last):
        problem = ipfem.Problem(tf=1.0)
        table = ipfem.table([[0, 1], [0, 1], [0, last]], np.arange(8).reshape(2, 2, 2), name="map")
        x = problem.state("x", initial=0.0, guess=lambda t: table(t, t, t))
        problem.subject_to(x.dot == 1)
        return Identity(problem, [], {}).digests

    assert digest(1) == digest(1) != digest(2)


def test_leaving_any_grid_warns():
    problem = ipfem.Problem(tf=3.0)
    x = problem.state("x", initial=0.0)
    problem.subject_to(x.dot == tabulated(lambda x, y, z: 1 + 0 * x, GRIDS[:3])(0.0, 0.0, x))
    with pytest.warns(RuntimeWarning, match=r"x reaches 3, outside the range \[-2, 2\] of map"):
        ipfem.solve(problem)
