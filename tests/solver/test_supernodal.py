"""The supernodal back end on any coupling, against dense algebra; its fill; its choice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import ipfem
from ipfem.core import deadline
from ipfem.core.compiled import threads
from ipfem.core.compiled.lanes import LANES, to_tiles
from ipfem.fem import memory
from ipfem.solver.kkt import ordering, system_for
from ipfem.solver.program import Block, BlockProgram, Pattern
from ipfem.solver.supernodal import schedule

each_back_end = pytest.mark.parametrize(
    "name", ["supernodal", pytest.param("cholmod", marks=pytest.mark.cholmod)]
)


class Mesh(BlockProgram):
    """Random elements with two rows per state: (left, interior, right) of its neighbours.

    `lag` adds the columns of the element so many earlier, or of itself where there is none. `total`
    adds a row on all columns, and `driven` a control in every row.
    """

    values = linearise = None

    def __init__(self, states, count, reach=1, lag=0, total=False, driven=False):
        rng, state, element = np.random.default_rng(0), np.arange(states), np.arange(count)
        self.chain = (count + 1) * states
        left = state[:, None] + states * element
        index = np.vstack([left, self.chain + left, left + states])
        near = np.abs(state[:, None] - state) <= reach
        links = np.tile(near, (2, 3))
        if lag:
            index = np.vstack([index, index[:, np.where(element < lag, element, element - lag)]])
            links = np.hstack([links, np.tile(np.eye(states, dtype=bool), (2, 3))])
        if driven:
            index = np.vstack([index, index.max() + 1 + element])
            links = np.hstack([links, np.ones((len(links), 1), bool)])
        if total:
            links = np.vstack([links, np.ones(len(index), bool)])
        column = np.arange(len(index))
        pairs = [column, column]
        if lag:
            pairs = np.hstack([pairs, [column[3 * states : 6 * states], column[: 3 * states]]])
        interior = (column // states == 1) | (driven & (column == column[-1]))
        pattern = Pattern(
            len(links), interior, np.array(links.nonzero()), np.array(pairs), len(index),
            chained=not lag,
        )  # fmt: skip
        block = Block(pattern, to_tiles(index).astype(np.uint32), count, 0)
        used = (np.arange(block.tiles * LANES) < count).reshape(-1, 1, LANES)
        for entries in block.jacobian, block.hessian:
            entries[:] = used * rng.normal(size=entries.shape)
        self.blocks, n = [block], index.max() + 1
        self.lower, self.upper, self.mass = np.full(n, -np.inf), np.full(n, np.inf), np.ones(n)
        self.omega = rng.uniform(1e-3, 1e-2, block.tiles * LANES * len(links))
        self.g, self.r = rng.normal(size=n), rng.normal(size=len(self.omega))

    def dense(self):
        n, (hessian, jacobian) = len(self.g), self.matrices()
        H, J = np.zeros((n, n)), np.zeros((len(self.r), n))
        np.add.at(H, hessian[1:], hessian.data)
        np.add.at(J, jacobian[1:], jacobian.data)
        return H + J.T / self.omega @ J, J


COUPLINGS = {
    "rod": {"states": 30, "count": 9},
    "dense": {"states": 70, "count": 3, "reach": 70},
    "apart": {"states": 9, "count": 5, "reach": 0},
    "delay": {"states": 4, "count": 21, "lag": 6},
    "long_row": {"states": 50, "count": 4, "total": True},
    "one_control": {"states": 90, "count": 3, "reach": 0, "driven": True},
    "all": {"states": 40, "count": 5, "lag": 2, "total": True, "driven": True},
}


@each_back_end
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_inertia_and_step_are_those_of_dense_algebra(name, coupling):
    mesh = Mesh(**COUPLINGS[coupling])
    (matrix, J), system, n = mesh.dense(), system_for(mesh, name), len(mesh.g)
    least = np.linalg.eigvalsh(matrix)[0]
    assert least < 0
    assert not system.factor(np.full(n, -0.999 * least), mesh.omega)
    assert system.factor(np.full(n, -1.001 * least), mesh.omega)
    for shift, definite in (-2 * least, True), (-0.3 * least, False):
        assert system.factor(np.full(n, shift), mesh.omega, definite)
        dx, dy = system.solve(mesh.g, mesh.r, np.inf)  # unrefined, so the factors must be right
        x = -np.linalg.solve(matrix + shift * np.eye(n), mesh.g + J.T @ (mesh.r / mesh.omega))
        assert_allclose(dx, x, rtol=0, atol=1e-6 * np.abs(x).max())
        assert_allclose(J @ dx + mesh.omega * dy, -mesh.r, atol=1e-8)


def test_distant_times_rule_out_the_element_back_end():
    mesh = Mesh(**COUPLINGS["delay"])
    assert system_for(mesh).name == "supernodal"
    with pytest.raises(ValueError, match="cannot couple distant times"):
        system_for(mesh, "elements")


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ({"states": 100, "count": 8}, {"states": 400}),
        ({"states": 100, "count": 8, "total": True}, {"states": 400}),
        ({"states": 100, "count": 8, "reach": 0, "driven": True}, {"states": 400}),
        ({"states": 300, "count": 30, "reach": 0, "driven": True}, {"count": 120}),
        ({"states": 2, "count": 200, "lag": 5}, {"count": 800}),
    ],
    ids=["states", "long_row", "one_control", "one_control_for_long", "delay"],
)
def test_four_times_the_size_takes_about_four_times_the_fill(small, large):
    few, many = (len(system_for(Mesh(**sizes)).factors.L) for sizes in (small, small | large))
    assert many < 5.5 * few


def test_threads_share_the_work_and_change_no_digit(monkeypatch):
    for module in threads, schedule:
        monkeypatch.setattr(module, "MIN_WORK", 5000)
    mesh, steps = Mesh(60, 12, reach=3), []
    system = system_for(mesh, "supernodal")
    waves = system.factors.waves
    assert len(waves[0].ranges) > 2 and any(wave.shared for wave in waves)
    for count in 1, 2, 3:
        with threads.limited_to(count):
            assert not system.factor(np.full(len(mesh.g), -1.0), mesh.omega)
            assert system.factor(np.full(len(mesh.g), 9.0), mesh.omega)
            steps.append(np.append(*system.solve(mesh.g, mesh.r, np.inf)))
            assert system.error < 1e-6
        assert_array_equal(steps[-1], steps[0])


def test_the_deadline_ends_a_factorisation_and_leaves_the_system_usable():
    mesh = Mesh(**COUPLINGS["rod"])
    system, diagonal = system_for(mesh, "supernodal"), np.full(len(mesh.g), 9.0)
    with deadline.until(deadline.now()), pytest.raises(deadline.Stop):
        system.factor(diagonal, mesh.omega)
    assert system.factor(diagonal, mesh.omega)


def rod(n):
    problem = ipfem.Problem("rod", tf=1.0)
    x, u = problem.state("x", shape=n, initial=np.zeros(n)), problem.control("u")
    flux = np.hstack([u, x[:-1] - x[1:], 0.0])
    problem.subject_to(x.dot == flux[:-1] - flux[1:] - x**3)
    problem.minimize(problem.integral(np.mean((x - 1) ** 2) + u**2))
    return problem


def test_a_wide_model_is_never_analysed_as_dense_elements(monkeypatch):
    assert ipfem.solve(rod(4), N=4)._record.linear_solver == "elements"
    expected = ipfem.solve(rod(70), N=8, linear_solver="elements").objective
    monkeypatch.delattr(ordering, "_analyse")
    solution = ipfem.solve(rod(70), N=8)
    assert solution.success and solution._record.linear_solver == "supernodal"
    assert solution.objective == approx(expected, rel=1e-8)


def test_memory_is_predicted_for_the_back_end_in_use(monkeypatch):
    needed, sizes = memory.needed, []
    monkeypatch.setattr(memory, "needed", lambda *args: sizes.append(needed(*args)) or 1)
    for n in 100, 400:
        sizes.clear()
        ipfem.solve(rod(n), N=4, check=False)
        assert 4 * n * 2e3 < sizes[0] < 4 * n * 2e4  # per state and element, at any width


def test_a_program_without_a_mesh():
    result = ipfem.minimize(
        lambda x: (x[0] - 3) ** 2 + (x[1] - x[0]) ** 2, [0.0, 1.0], linear_solver="supernodal"
    )
    assert result.x == approx([3, 3])


@pytest.mark.parametrize(("curvature", "definite"), [(1e-3, True), (-1e3, False)])
def test_rounding_is_not_taken_for_negative_curvature(curvature, definite):
    """JᵀJ/μ is singular, and so large that a slight curvature is lost in it."""
    mesh = Mesh(1, 1)
    mesh.blocks[0].hessian[:] = 0.0
    system, rng = system_for(mesh, "supernodal"), np.random.default_rng(1)
    for _ in range(20):
        mesh.blocks[0].jacobian[0, :, 0] = [1, -1, 0, 0, 1, -1] * rng.uniform(1, 2, 6)
        assert system.factor(np.full(3, curvature), np.full(len(mesh.r), 1e-14)) == definite
