"""The kernel that weighs the gaps to the bounds, against the same in NumPy."""

import numpy as np

from ipfem.accuracy.verify.defects import SAFETY, weigh_gaps
from ipfem.fem.fields import sampler
from ipfem.fem.spaces.basis import nodal, on_gauss

POINTS, COUNT = on_gauss(7), 5
DENSE = sampler(POINTS, nodal(40), 0)


def weighed(on_states, gaps, duals, sizes, omega, peaks):
    """For one bound: the violations, the mesh's share, the costs, and the penalty's share."""
    out = np.zeros((1, COUNT)), np.zeros(COUNT), np.zeros(COUNT)
    given = (array[None] for array in (gaps, duals, sizes, omega, peaks))
    kinds = np.zeros(1, int), np.array([on_states])
    return *out, weigh_gaps(*kinds, *given, POINTS.weights, DENSE, *out)


def random_bound():
    random = np.random.default_rng(0)
    gaps, duals = random.normal(0.5, 1, (2, len(POINTS), COUNT))
    gaps[:, 2] *= 1e-2
    return gaps, duals, *random.uniform(0.1, 0.5, (3, COUNT))


def test_a_state_is_charged_for_its_deepest_dip():
    gaps, duals, sizes, omega, peaks = bound = random_bound()
    violations, by_mesh, costs, by_penalty = weighed(True, *bound)
    worst = np.maximum(-(DENSE @ gaps).min(0), 0)
    left = np.maximum(worst - 1.1 * omega * peaks, 0)
    assert np.allclose(violations, worst / sizes) and np.allclose(by_mesh, left / sizes)
    assert np.allclose(costs, SAFETY * np.abs(POINTS.weights @ duals) * left)
    assert np.isclose(by_penalty, (omega * peaks / sizes).max())


def test_a_control_is_charged_for_uneven_complementarity():
    gaps, duals, sizes, omega, _ = bound = random_bound()
    violations, by_mesh, costs, by_penalty = weighed(False, *bound)
    assert np.allclose(violations, np.maximum(-gaps.min(0), 0) / sizes)
    gaps, weights = gaps + omega * duals, POINTS.weights
    uneven = weights @ np.abs(duals * gaps - np.maximum(weights @ (duals * gaps), 0))
    own = np.abs(gaps).max(0)
    around = [own[max(e - 1, 0) : e + 2].max() for e in range(COUNT)]
    assert np.allclose(costs, uneven * np.minimum(5 * own / around, 1))
    assert not by_mesh.any() and not by_penalty


def test_an_undefined_gap_is_an_infinite_violation():
    bound = random_bound()
    bound[0][3, 1] = np.nan
    for on_states in (False, True):
        violations, _, costs, _ = weighed(on_states, *bound)
        assert np.isinf(violations[0]).tolist() == [False, True, False, False, False]
        assert not np.isfinite(costs[1])
