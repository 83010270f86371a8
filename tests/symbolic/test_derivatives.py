"""Graphs and tapes, against NumPy and finite differences."""

import sys

import numpy as np
import pytest
from pytest import approx
from scipy import special

from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import ONE, ZERO, Graph
from ipfem.symbolic.interpolation.spline import Spline
from ipfem.symbolic.tape import SAMPLE_MEMORY, differentiate

COEFFICIENTS = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 3, 4, 3))
SPLINE = Spline("table", np.array([0.0, 0.43, 1.0]), np.array([0.0, 0.37, 0.61, 1.0]), COEFFICIENTS)


@np.vectorize
def table(x, y):
    i, j = int(x >= 0.43), int(y >= 0.37) + int(y >= 0.61)
    return np.polynomial.polynomial.polyval2d(
        x - SPLINE.xs[i], y - SPLINE.ys[j], COEFFICIENTS[i, j]
    )


UNARY = {
    "NEG": np.negative, "SQRT": np.sqrt, "NORM": np.sqrt, "CBRT": np.cbrt, "EXP": np.exp,
    "EXPM1": np.expm1, "LOG": np.log, "LOG1P": np.log1p, "ERF": special.erf,
    "SIN": np.sin, "COS": np.cos, "TAN": np.tan,
    "ASIN": np.arcsin, "ACOS": np.arccos, "ATAN": np.arctan,
    "SINH": np.sinh, "COSH": np.cosh, "TANH": np.tanh,
    "ASINH": np.arcsinh, "ACOSH": np.arccosh, "ATANH": np.arctanh,
    "ABS": np.abs, "SIGN": np.sign, "FLOOR": np.floor,
}  # fmt: skip
BINARY = {
    "ADD": np.add, "SUB": np.subtract, "MUL": np.multiply, "GATE": np.multiply, "DIV": np.divide,
    "POW": np.power, "ATAN2": np.arctan2, "MAX": np.maximum, "MIN": np.minimum,
    "LESS": np.less, "LESS_EQUAL": np.less_equal, "TABLE": table,
}  # fmt: skip
# Operands lie in (0.1, 0.9), and are moved by this much into the interesting part of the domain.
SHIFTS = {"ACOSH": 1.2, "FLOOR": 0.47} | dict.fromkeys(["ABS", "SIGN", "CBRT", "ATAN2"], -0.47)


class Recipe:
    """A random computation with every operation, built as a graph and also run by NumPy alone."""

    def __init__(self, seed, symbols=3, outputs=3):
        rng = np.random.default_rng(seed)
        names = rng.permutation([*UNARY, *BINARY] * 2)
        self.steps = [
            (name, *rng.choice(symbols + k, 2, replace=False)) for k, name in enumerate(names)
        ]
        self.mix = rng.normal(size=(outputs, symbols + len(names)))
        self.graph = g = Graph()
        self.symbols = [g.symbol(i) for i in range(symbols)]
        nodes = list(self.symbols)
        for name, i, j in self.steps:
            a = g.apply(o.ADD, nodes[i], g.constant(SHIFTS.get(name, 0.0)))
            b = nodes[j] if name in BINARY else ZERO
            value = g.apply(getattr(o, name), a, b, SPLINE if name == "TABLE" else None)
            wave = g.apply(o.SIN, g.apply(o.ADD, value, nodes[j]))
            nodes.append(g.apply(o.ADD, g.constant(0.5), g.apply(o.MUL, g.constant(0.4), wave)))
        self.outputs = [
            g.total(g.apply(o.MUL, g.constant(c), n) for c, n in zip(row, nodes, strict=True))
            for row in self.mix
        ]

    def __call__(self, x):
        values = list(x)
        for name, i, j in self.steps:
            a = values[i] + SHIFTS.get(name, 0.0)
            value = UNARY[name](a) if name in UNARY else BINARY[name](a, values[j])
            values.append(0.5 + 0.4 * np.sin(value + values[j]))
        return self.mix @ values


def slopes(function, x, step=1e-6):
    """Central differences, with the axis of x next to last."""
    moves = step * np.eye(len(x))[..., None]
    return np.stack([function(x + move) - function(x - move) for move in moves], -2) / (2 * step)


def by_tape(graph, outputs, symbols, x, weights):
    """Values, gradient, Jacobian and Hessian as dense arrays, with the points last."""
    factors = [graph.symbol(("weight", i)) for i in range(len(outputs))]
    tape = differentiate(graph, outputs, factors, symbols)
    inputs = dict(zip([*symbols, *factors], [*x, *weights], strict=True))
    (n, count), m = x.shape, len(outputs)
    found = [tape.sample(tape.leaves({}), inputs, (1, count), tape.values)[:, 0]]
    for entries, shape in (tape.gradient, [n]), (tape.jacobian, [m, n]), (tape.hessian, [n, n]):
        found.append(np.zeros((*shape, count)))
        values = tape.sample(tape.leaves({}), inputs, (1, count), [e[-1] for e in entries])
        for entry, value in zip(entries, values, strict=True):
            found[-1][entry[:-1]] = value[0]
    assert all(i >= j for i, j, _ in tape.hessian)
    found[-1] = np.where(np.tri(n)[..., None], found[-1], found[-1].swapaxes(0, 1))
    return found


def test_the_recipes_use_every_operation():
    assert {getattr(o, name) for name in UNARY | BINARY} == {*o.FUNCTIONS, o.TABLE}


@pytest.mark.parametrize("seed", range(12))
def test_random_graph(seed):
    recipe, rng = Recipe(seed), np.random.default_rng(seed)
    g, outputs, symbols = recipe.graph, recipe.outputs, recipe.symbols
    x, weights = rng.uniform(0.1, 0.9, (3, 11)), rng.normal(size=(3, 11))
    inputs, expected = dict(zip(symbols, x, strict=True)), slopes(recipe, x)
    assert g.evaluate(outputs, inputs) == approx(recipe(x), abs=1e-11)
    reverse = np.array([g.evaluate(gradient(g, node, symbols), inputs) for node in outputs])
    assert reverse == approx(expected, rel=1e-6, abs=1e-6)

    values, first, jacobian, hessian = by_tape(g, outputs, symbols, x, weights)
    assert values == approx(np.array(g.evaluate(outputs, inputs)), abs=1e-11)
    assert jacobian == approx(reverse, rel=1e-9, abs=1e-9)
    assert first == approx((weights[:, None] * reverse).sum(0), rel=1e-9, abs=1e-9)
    second = slopes(lambda at: by_tape(g, outputs, symbols, at, weights)[1], x)
    assert hessian == approx(second, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_kernel_and_graph_agree_outside_the_domain_too(name):
    g, special_values = Graph(), [-np.inf, -2.5, -1, -0.3, 0, 0.3, 1, 2.5, np.inf, np.nan]
    if name == "TABLE":
        special_values = [-2.5, 0, 0.37, 0.43, 0.5, 0.61, 1, 2.5, np.nan]
    a, b = g.symbol("a"), g.symbol("b")
    second, payload = b if name in BINARY else ZERO, SPLINE if name == "TABLE" else None
    node = g.apply(getattr(o, name), a, second, payload)
    x = np.reshape(np.meshgrid(special_values, special_values), (2, -1))
    values = by_tape(g, [node], [a, b], x, [np.ones(1)])[0]
    np.testing.assert_allclose(values, g.evaluate([node], {a: x[0], b: x[1]}), rtol=1e-13)


@pytest.mark.parametrize("exponent", [-3, -1, 0, 0.5, 1, 1.5, 2, 7, 64, 65])
def test_constant_powers(exponent):
    g, x = Graph(), np.array([[0.7, 1.1, -0.9][: 2 if exponent % 1 else 3]])
    a = g.symbol("a")
    found = by_tape(g, [g.apply(o.POW, a, g.constant(exponent))], [a], x, [np.ones(1)])
    factors = [1, exponent, exponent, exponent * (exponent - 1)]
    for value, factor, order in zip(found, factors, [0, 1, 1, 2], strict=True):
        assert value.ravel() == approx(factor * x[0] ** (exponent - order), rel=1e-12)


def test_an_unused_branch_that_is_nan_or_infinite():
    """where(a > 0, b √a log a, a² b)"""
    g, x = Graph(), np.array([[-2.0, 0.0, 1.0], [3.0, 3.0, 3.0]])
    a, b = g.symbol("a"), g.symbol("b")
    chosen = g.apply(o.MUL, g.apply(o.SQRT, a), g.apply(o.LOG, a))
    node = g.apply(o.MUL, b, g.where(g.apply(o.LESS, ZERO, a), chosen, g.apply(o.MUL, a, a)))
    values, first, jacobian, hessian = by_tape(g, [node], [a, b], x, [np.ones(1)])
    assert values[0] == approx([12, 0, 0])
    assert first == approx(np.array([[-12, 0, 3], [4, 0, 0]]))
    assert jacobian[0] == approx(first)
    assert hessian == approx(np.array([[[6, 6, 0], [-4, 0, 1]], [[-4, 0, 1], [0, 0, 0]]]))
    assert g.evaluate(gradient(g, node, [a, b]), {a: x[0], b: x[1]}) == approx(first)


def test_a_graph_far_deeper_than_the_recursion_limit():
    """Euler's method for x' = sin x, with its derivatives carried along by hand."""
    g, depth, x = Graph(), 10 * sys.getrecursionlimit(), np.array([[0.3, 2.0]])
    node = a = g.symbol("a")
    value, slope, bend = x[0], 1.0, 0.0
    for _ in range(depth):
        node = g.apply(o.ADD, node, g.apply(o.DIV, g.apply(o.SIN, node), g.constant(depth)))
        growth, push = 1 + np.cos(value) / depth, np.sin(value) / depth
        value, slope, bend = value + push, growth * slope, growth * bend - push * slope**2
    found = by_tape(g, [node], [a], x, [np.ones(1)])
    assert np.reshape([part.ravel() for part in found], (4, 2)) == approx(
        np.array([value, slope, slope, bend]), rel=1e-10
    )
    assert g.evaluate([node], {a: x[0]})[0] == approx(value, rel=1e-12)


def test_only_entries_that_can_be_nonzero_are_listed():
    g = Graph()
    a, b, c, _ = symbols = [g.symbol(name) for name in "abcd"]
    tape = differentiate(g, [g.apply(o.MUL, a, b), g.apply(o.ADD, b, c), ONE], [ONE] * 3, symbols)
    assert [entry[:2] for entry in tape.jacobian] == [(0, 0), (0, 1), (1, 1), (1, 2)]
    assert [entry[:2] for entry in tape.hessian] == [(1, 0)]


def test_settings_and_broadcast_data_on_a_grid_of_several_blocks():
    g, rng = Graph(), np.random.default_rng(1)
    a, data, setting = (g.symbol(name) for name in ("a", "data", "setting"))
    node = g.apply(o.MUL, g.apply(o.EXP, setting), g.apply(o.SIN, g.apply(o.MUL, a, data)))
    tape = differentiate(g, [node], [ONE], [a], [data])
    x, d = rng.normal(size=(3, SAMPLE_MEMORY // 8 + 5)), rng.normal(size=(3, 1))
    found = tape.sample(tape.leaves({setting: 0.5}), {a: x, data: d}, x.shape, tape.results(True))
    expected = np.exp(0.5) * np.array([np.sin(x * d), d * np.cos(x * d)])
    np.testing.assert_allclose(found, expected, rtol=1e-13)
