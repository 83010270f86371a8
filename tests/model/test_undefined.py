"""np.fmax and np.fmin skip NaN, and remainders are exact at near multiples, as in NumPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import ipfem
from ipfem.studies.sweeps.identity import Identity
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.ranges import range_of
from ipfem.symbolic.tape import differentiate

pytestmark = pytest.mark.filterwarnings("ignore:where .* is NaN")
POINTS = np.linspace(-2.05, 2.05, 42)


def evaluated(formula, x, y, kind="unknown"):
    """By NumPy's pass over the graph, and by the kernel."""
    problem = ipfem.Problem(tf=1.0)
    a, b = (problem.unknown(n) if kind == "unknown" else problem.parameter(n, 1.0) for n in "ab")
    graph, node, inputs = a._graph, int(formula(a, b)._nodes), {a._nodes: x, b._nodes: y}
    tape = differentiate(graph, [node], [1], list(inputs))
    rows = {symbol: values[None] for symbol, values in inputs.items()}
    compiled = tape.sample(tape.leaves({}), rows, (1, len(x)), tape.values).ravel()
    return graph.evaluate([node], inputs)[0], compiled


@pytest.mark.parametrize("kind", ["unknown", "parameter"])
@pytest.mark.parametrize("extreme", [np.fmax, np.fmin])
@pytest.mark.parametrize(
    "operands",
    [
        lambda a, b: (a**2.5, 0.5),
        lambda a, b: (np.sqrt(a), -1.0),
        lambda a, b: (np.sqrt(a) + np.sqrt(b), 0.5),
        lambda a, b: (np.sqrt(a) * np.sqrt(b), 0.5),
        lambda a, b: (np.arccos(a), 1.0),
        lambda a, b: (-np.log(a), 2 + np.sin(b)),
        lambda a, b: (b, 1 + 2 * np.log(a)),
        lambda a, b: (np.sqrt(a), np.arcsin(b)),
        lambda a, b: (np.sqrt(np.log1p(a)) * np.arctanh(b), -a),
        lambda a, b: (np.where(a > -1, np.sqrt(a), 3), b),
        lambda a, b: ((np.sqrt(a) < 1) + np.arccosh(1 + b), a),
        lambda a, b: (np.fmin(np.sqrt(a), np.log(b)), 0.3),
        lambda a, b: (np.sqrt(a * a + np.exp(b)), np.sqrt(1 + np.sin(a))),
    ],
)
def test_extremes_agree_with_numpy(operands, extreme, kind):
    x, y = (grid.ravel() for grid in np.meshgrid(POINTS, POINTS))
    with np.errstate(invalid="ignore"):
        expected = extreme(*operands(x, y))
    for found in evaluated(lambda a, b: extreme(*operands(a, b)), x, y, kind):
        assert found == approx(expected, nan_ok=True)


def test_parameters_as_whole_exponents_and_in_zero_over_zero():
    problem = ipfem.Problem(tf=1.0)
    x, n = problem.state("x", initial=-2.0), problem.parameter("n", 2.0)
    problem.subject_to(x.dot == 0)
    problem.minimize(problem.integral(np.fmax(x**n, 1) + np.fmin((n - 2) / (n - 2), 10)))
    assert ipfem.solve(problem).objective == approx(4 + 10)
    assert ipfem.solve(problem, parameters={"n": 2.5}).objective == approx(1 + 1)


@pytest.mark.parametrize("jump", [0.0, 0.5])
def test_a_solve_passes_the_edge_of_the_domain(jump):
    """x falls from 1 and costs x^2.5 + jump until it is 0, at a time that the optimum decides."""
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=1.0), problem.unknown("u")
    problem.subject_to(x.dot == -u)
    problem.minimize((u - 3) ** 2 + problem.integral(np.fmax(x**2.5 + jump, 0)))
    best = minimize_scalar(lambda u: (u - 3) ** 2 + (1 / 3.5 + jump) / u, (2, 4)).fun
    assert ipfem.solve(problem).objective == approx(best, abs=2e-6)


def test_what_cannot_be_nan_is_a_plain_maximum():
    problem = ipfem.Problem(tf=1.0)
    h, x, y = problem.state("h", lower=0.0), problem.state("x"), problem.state("y")
    problem.subject_to(y >= 1)
    for safe in (
        x,
        np.sqrt(2 * h) / (1 + h),
        np.log(y),
        np.hypot(x, y),
        np.sqrt(1 + x**2),
        h.final**1.5,
    ):
        assert np.fmax(safe, 2)._nodes == np.maximum(safe, 2)._nodes
    assert np.fmax(np.sqrt(h - 1), 2)._nodes != np.maximum(np.sqrt(h - 1), 2)._nodes


@pytest.mark.filterwarnings("error")
def test_only_a_real_jump_gets_a_comparison_and_a_warning():
    x = ipfem.Problem(tf=1.0).state("x")
    assert np.fmax(x**2.5, 0)._nodes == np.maximum(np.maximum(x, 0) ** 2.5, 0)._nodes
    assert (
        np.fmin(1, 2 - np.log(x))._nodes == np.minimum(1, 2 - np.log(np.maximum(x, 1e-100)))._nodes
    )
    with pytest.warns(UserWarning, match=r"where `sqrt\(x\)` is NaN.* declare bounds"):
        np.fmin(np.sqrt(x), 0.6)


def test_a_parameter_that_multiplies_under_a_root_must_keep_its_sign():
    problem = ipfem.Problem(tf=1.0)
    h, g = problem.state("h", initial=1.0, lower=0.0), problem.parameter("g", 0.5)
    outflow = np.fmin(np.sqrt(2 * g * h), 5)
    assert outflow._nodes == np.minimum(np.sqrt(2 * g * h), 5)._nodes
    problem.subject_to(h.dot == -outflow)
    assert ipfem.solve(problem, parameters={"g": 0.125})(h.final) == approx(0.75**2, abs=1e-5)
    with pytest.raises(ipfem.ModelError, match=r"2 \* g >= 0"):
        ipfem.solve(problem, parameters={"g": -1.0})


@pytest.mark.parametrize("level", [lambda a, b: a / 2, lambda a, b: a / b, lambda a, b: np.sqrt(a)])
def test_parameters_that_are_defined_leave_the_solve_and_the_sweep_as_they_were(level):
    def floor(extreme):
        problem = ipfem.Problem(tf=3.0)
        least = level(problem.parameter("a", 0.3), problem.parameter("b", 1.5))
        x, u = problem.state("x", initial=0, final=1), problem.control("u")
        problem.subject_to(x.dot == u)
        problem.minimize(problem.integral(x**2 + u**2 + 20 * extreme(u, least)))
        solution = ipfem.solve(problem)
        return solution.objective, solution.iterations, Identity(problem, [], {}).digests

    assert floor(np.fmax) == floor(np.maximum)


@pytest.mark.parametrize("declared", [-1.0, 0.01])
def test_a_value_that_makes_a_parameters_formula_nan_is_skipped_or_said_to_be(declared):
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=0), problem.control("u")
    cap = problem.parameter("cap", declared)
    problem.subject_to(x.dot == (rate := np.fmin(np.sqrt(cap), u)))
    problem.minimize(problem.integral(u**2) + (x.final - 1) ** 2)
    solution = ipfem.solve(problem, parameters={"cap": -1.0}, check=False)
    if declared < 0:
        assert solution.success and solution.objective == approx(0.5, abs=1e-6)
    else:
        assert solution.status == "invalid_number"
    graph, node = u._graph, int(rate._nodes)
    outputs = [node, *gradient(graph, node, [u._nodes])]
    assert graph.evaluate(outputs, {cap._nodes: -1.0, u._nodes: 3.0}) == [3, 1]


def test_a_black_box_is_not_looked_into():
    x = ipfem.Problem(tf=1.0).state("x")
    with pytest.warns(UserWarning, match="cannot skip a NaN of the black box sqrt"):
        np.fmin(1 + ipfem.function(np.sqrt)(x), 2)


@pytest.mark.parametrize("op", sorted(o.FUNCTIONS))
def test_ranges_hold_every_value(op):
    random = np.random.default_rng(op)
    ends = [-np.inf, -3.0, -1.0, -0.0, 0.0, 0.5, 1.0, 4.0, np.inf]
    for _ in range(60):
        a, b = (tuple(np.take(ends, np.sort(random.choice(9, 2, replace=False)))) for _ in "ab")
        x, y = (random.uniform(*np.clip(own, -9, 9), 50) + 0.0 for own in (a, b))
        with np.errstate(all="ignore"):
            values = o.FUNCTIONS[op](*((x,) if op == o.NEG or op > o.TABLE else (x, y)))
        low, high = range_of(op, a, b, False)
        assert not ((values < low) | (values > high))[np.isfinite(values)].any(), (a, b)


@pytest.mark.parametrize("function", [np.fmod, np.remainder, np.floor_divide])
def test_remainders_at_near_multiples(function):
    steps = [0.1, -0.1, 0.3, 0.25, 1 / 3, np.pi / 7]
    x, y = (grid.ravel() for grid in np.meshgrid(np.arange(-200, 201) / 10, steps))
    for found in evaluated(function, np.append(x, 10 * x * y), np.append(y, y)):
        assert found == approx(function(np.append(x, 10 * x * y), np.append(y, y)), abs=1e-13)


def test_a_plain_quotient_is_still_rounded():
    for found in evaluated(lambda a, b: np.floor(a / b) - a // b, np.ones(1), np.full(1, 0.1)):
        assert found == np.floor(1 / 0.1) - 1 // 0.1 == 1


def test_an_infinite_cap_is_none():
    problem = ipfem.Problem(tf=1.0)
    u = problem.control("u", guess=1.0)
    problem.minimize(problem.integral(u - np.fmin(2 * np.sqrt(u), np.inf)))
    assert ipfem.solve(problem).objective == pytest.approx(-1, abs=1e-6)
