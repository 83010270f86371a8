"""A black box's values and derivatives, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

from ipfem.core.differences import slopes
from ipfem.symbolic.boxes.batches import Batched
from ipfem.symbolic.boxes.box import Box, Part

POINTS = np.random.default_rng(0).normal(size=(3, 40))
W = np.arange(9.0).reshape(3, 3)


@pytest.mark.parametrize("count", [3, 5, 40])
@pytest.mark.parametrize(
    ("f", "at_once"),
    [
        (lambda x: W @ x, True),
        (lambda x: x @ W + W[0], True),
        (lambda x: x / np.linalg.norm(x), False),
        (lambda x: x / max(1.0, np.abs(x).max()), False),
        (lambda x: [math.sin(x[0]), 1.0, x[2]], False),
    ],
)
def test_batches_agree_with_single_calls(f, at_once, count):
    calls = []
    batched = Batched(lambda x: calls.append(x) or f(x), "f", [(3,)], (3,))
    points = POINTS[:, :count]
    assert batched(points) == approx(np.transpose([f(x) for x in points.T]))
    assert len(calls) < 10 if at_once else len(calls) >= count


@pytest.mark.parametrize(
    ("f", "slope", "x"),
    [
        (np.sin, np.cos, np.linspace(-300, 300, 31)),
        (
            lambda x: np.sin(2 * np.pi * x),
            lambda x: 2 * np.pi * np.cos(2 * np.pi * x),
            8000 + np.arange(3) / 7,
        ),
        (np.log, lambda x: 1 / x, np.logspace(-7, 3, 31)),
        (lambda x: np.tanh(1e6 * x), lambda x: 1e6 / np.cosh(1e6 * x) ** 2, np.arange(3) * 1e-6),
        (lambda x: np.where(x < 0, np.nan, np.exp(x)), np.exp, np.array([0.0, 1e-12, 1.0])),
    ],
)
def test_slopes_and_their_errors(f, slope, x):
    with np.errstate(all="ignore"):
        found = slopes(f, x[None], 0, np.finfo(float).eps)
    assert found.values[0] == approx(slope(x), rel=1e-7)
    assert (abs(found.values[0] - slope(x)) <= 3 * found.errors[0]).all()


def test_beyond_its_domain_a_box_is_continued_without_a_call():
    def f(x, y):
        assert np.all((x >= 0) & (x <= 1))
        return x * x + x * y

    box = Box("f", f, None, None, ((), ()), (), ((0.0, 1.0), (-np.inf, np.inf)))
    x, y = np.linspace(-0.1, 1.1, 13), np.linspace(1, 2, 13)
    found = box.evaluate([Part(box, 0, by) for by in ((), (0,), (1,))], [x, y])
    assert np.array(found) == approx(np.array([x * x + x * y, 2 * x + y, x]), abs=1e-6)


@pytest.mark.parametrize("given", [0, 1, 2])
def test_three_orders(given):
    def f(x, y):
        return np.exp(x + 2 * y)

    rates = np.array([1.0, 2.0])
    exact = [lambda x, y: f(x, y) * rates, lambda x, y: f(x, y) * np.outer(rates, rates)]
    box = Box("f", f, *[*exact[:given], None, None][:2], ((), ()), ())
    x, y = POINTS[:2, :6]
    for by, tolerance in [((1,), 1e-10), ((0, 1), 1e-6), ((1, 1), 1e-6), ((0, 1, 1), 1e-3)]:
        (found,) = box.evaluate([Part(box, 0, by)], [x, y])
        assert found == approx(f(x, y) * 2 ** sum(by), rel=tolerance)
