"""The kernels of the element back end, on random matrices, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ipfem.core.compiled.lanes import LANES, from_tiles, tile_count, to_tiles
from ipfem.solver.kkt import chain
from ipfem.solver.kkt.elements import Elements
from ipfem.solver.kkt.ordering import minimum_degree, plan_for
from ipfem.solver.program import Block, BlockProgram, Pattern

ROWS, INTERIOR = 5, np.array([0, 1, 1, 0, 1, 1, 1, 0, 1, 0, 0], bool)


def random_pattern(rng):
    n = len(INTERIOR)
    jacobian, hessian = rng.random((ROWS, n)) < 0.25, np.tril(rng.random((n, n)) < 0.12)
    entries = (rng.permutation(np.argwhere(part)).T for part in (jacobian, hessian))
    return Pattern(ROWS, INTERIOR, *entries, common=n - 1)


class RandomProgram(BlockProgram):
    """Each node has two unknowns, and one more belongs to all elements. `H` and `J` are dense."""

    values = linearise = None

    def __init__(self, rng, count):
        pattern, e, self.chain = random_pattern(rng), np.arange(count), 2 * count + 3
        self.index = np.empty((len(INTERIOR), count), np.uint32)
        self.index[~INTERIOR] = [2 * e, 2 * e + 1, 2 * e + 2, 2 * e + 3, 0 * e + self.chain - 1]
        self.index[INTERIOR] = self.chain + np.arange(INTERIOR.sum() * count).reshape(-1, count)
        block, size = Block(pattern, to_tiles(self.index), count, 0), self.index.max() + 1
        self.blocks, self.omega = [block], np.zeros(tile_count(count) * ROWS * LANES)
        self.lower, self.upper, self.mass = np.zeros(size), np.ones(size), np.ones(size)
        self.rows = from_tiles(block.rows(np.arange(len(self.omega))), count)
        self.H, self.J = np.zeros((count, size, size)), np.zeros((len(self.omega), size))
        for element, index in enumerate(self.index.T):
            tile, lane = divmod(element, LANES)
            (i, j), (row, column) = index[pattern.hessian], pattern.jacobian
            block.hessian[tile, :, lane] = entries = rng.normal(size=len(i))
            self.H[element, i, j] = self.H[element, j, i] = entries
            block.jacobian[tile, :, lane] = entries = rng.normal(size=len(row))
            self.J[self.rows[row, element], index[column]] = entries


@pytest.mark.parametrize("seed", range(5))
def test_minimum_degree(seed):
    rng, n = np.random.default_rng(seed), 20
    linked = rng.random((n, n)) < 0.08
    linked |= linked.T | np.eye(n, dtype=bool)
    wanted, graph = rng.random(n) < 0.7, linked.copy()
    order = np.empty(wanted.sum(), np.int64)
    minimum_degree(linked, wanted + 1, order, linked.sum(1))
    left = np.ones(n, bool)
    for pivot in order:
        assert pivot == np.where(wanted & left, graph[:, left].sum(1), np.inf).argmin()
        left[pivot] = False
        graph |= np.outer(graph[pivot] & left, graph[pivot] & left)
    assert_array_equal(linked, graph)


@pytest.mark.parametrize("seed", range(5))
def test_a_plan_has_room_for_exactly_the_fill(seed):
    rng, n = np.random.default_rng(seed), len(INTERIOR)
    pattern, H, J = random_pattern(rng), np.zeros((n, n)), np.zeros((ROWS, n))
    plan = plan_for(pattern)
    H[*pattern.hessian], J[*pattern.jacobian] = 1.0, rng.uniform(1, 2, pattern.jacobian.shape[1])
    matrix = (H + H.T + J.T @ J + 20 * np.eye(n))[plan.order][:, plan.order]
    for k in range(plan.interior):
        rest = slice(k + 1, n)
        matrix[rest, rest] -= np.outer(matrix[rest, k], matrix[rest, k]) / matrix[k, k]
    assert sorted(plan.order[: plan.interior]) == list(INTERIOR.nonzero()[0])
    for j in range(n):
        below = plan.below[plan.starts[0, j] : plan.starts[0, j + 1]]
        assert_array_equal(below, j + matrix[j:, j].nonzero()[0])


@pytest.mark.parametrize("shift", [9.0, 0.3], ids=["definite", "indefinite"])
def test_the_chain_with_a_border(shift):
    rng, n = np.random.default_rng(0), 30
    lengths = np.minimum(np.where(np.arange(n) % 14, rng.integers(1, 5, n), n), np.arange(n) + 1)
    inside = np.tri(n, dtype=bool) & (np.arange(n) > (np.arange(n) - lengths)[:, None])
    lower, diagonal = inside * rng.normal(size=(n, n)), shift * rng.uniform(1, 2, n)
    matrix = lower + np.tril(lower, -1).T + np.diag(diagonal)
    ends, L = np.append(0, lengths.cumsum()), lower[inside]
    negative = (np.linalg.eigvalsh(matrix) < 0).sum()
    assert chain.factor(ends, L, diagonal) == negative
    assert bool(negative) == (shift < 1)

    factors = np.zeros((n, n))
    factors[inside] = L
    unit = np.tril(factors, -1) + np.eye(n)
    assert_allclose(unit / factors.diagonal() @ unit.T, matrix, atol=1e-11)

    given = rng.normal(size=(3, n))
    step, g, dx = given.copy()
    chain.solve(ends, L, diagonal, step, g, dx)
    expected = -np.linalg.solve(matrix, given[0] + given[1])
    assert_allclose([step, (g - given[1]) / diagonal, dx - given[2]], [expected] * 3, atol=1e-10)


@pytest.mark.parametrize("count", [1, 8, 19])
@pytest.mark.parametrize("seed", range(3))
def test_tiles_leave_each_element_its_schur_complement(seed, count):
    rng = np.random.default_rng(seed)
    program = RandomProgram(rng, count)
    system, diagonal = Elements(program), rng.uniform(30, 40, len(program.mass))
    mu, (part,) = rng.uniform(0.1, 1, len(program.omega)), system.parts
    assert system.factor(diagonal, mu)
    plan, n, k = part.plan, len(INTERIOR), INTERIOR.sum()
    columns = np.repeat(np.arange(n), np.diff(plan.starts[0, : n + 1]))
    for element, entries in enumerate(from_tiles(part.factors, count).T):
        index, rows = program.index[plan.order, element], program.rows[:, element]
        J = program.J[rows][:, index]
        A = program.H[element][index][:, index] + J.T / mu[rows] @ J
        A[:k, :k] += np.diag(diagonal[index[:k]])
        found = np.zeros((n, n))
        found[plan.below, columns] = entries
        schur = A[k:, k:] - A[k:, :k] @ np.linalg.solve(A[:k, :k], A[:k, k:])
        assert_allclose(found[k:, k:], np.tril(schur), atol=1e-11)
        assert_allclose(found.diagonal()[:k], np.linalg.cholesky(A[:k, :k]).diagonal() ** -2)


@pytest.mark.parametrize("shift", [30.0, 0.1], ids=["definite", "indefinite"])
@pytest.mark.parametrize("count", [1, 8, 19])
@pytest.mark.parametrize("seed", range(3))
def test_one_pass_of_condensing_and_expanding_solves_the_system(seed, count, shift):
    rng = np.random.default_rng(seed)
    program = RandomProgram(rng, count)
    (m, n), J = program.J.shape, program.J
    diagonal, mu = shift * rng.uniform(1, 2, n), rng.uniform(0.1, 1, m)
    g, r, system = rng.normal(size=n), rng.normal(size=m), Elements(program)
    assert system.factor(diagonal, mu, definite=False)
    dx, dy = system.solve(g, r, accuracy=np.inf)  # so that no refinement can hide a fault
    matrix = np.block([[program.H.sum(0) + np.diag(diagonal), -J.T], [J, np.diag(mu)]])
    assert_allclose(np.append(dx, dy), -np.linalg.solve(matrix, np.append(g, r)), atol=1e-8)
    assert system.error < 1e-8


def test_a_negative_pivot_inside_one_element_is_seen():
    program = RandomProgram(np.random.default_rng(0), 19)
    system, mu = Elements(program), np.ones(len(program.omega))
    for place in program.index[INTERIOR, 17]:
        diagonal = np.full(len(program.mass), 30.0)
        assert system.factor(diagonal, mu)
        diagonal[place] = -1e3
        assert not system.factor(diagonal, mu)
