"""SymPy's formulas convert to expressions with the same values."""

import numpy as np
import pytest
import sympy as sp
from sympy.physics import mechanics

import ipfem
from ipfem.symbolic.operands import flat, nodes_of

a, b = sp.symbols("a b")


@pytest.mark.parametrize(
    "formula",
    [
        sp.Rational(1, 3) * a**2 / b - sp.sqrt(a + sp.pi) + 2**a + sp.E,
        sp.atan2(a, b) + sp.asin(a) * sp.cot(b) + sp.sec(a) + sp.erf(a) + sp.log(b, 10),
        sp.Max(a, b, 1) + sp.Min(a, b) + sp.Abs(a - b) * sp.sign(a - b) + sp.Heaviside(a),
        sp.Piecewise((sp.log(-a), a < 0), (b, (a < 1) & (b > 1)), (0, True)),
        sp.log(a, 10, evaluate=False) + sp.log(7, b, evaluate=False),
        sp.Matrix([a, 1, a * b]),
        sp.Matrix([[a, 0], [sp.exp(b), 2]]),
    ],
    ids=str,
)
def test_values_agree(formula):
    problem = ipfem.Problem()
    converted = ipfem.from_sympy(formula, {a: problem.parameter("a", 0.3), b: 1.7})
    graph = problem._statement.graph
    expected = np.array(formula.subs({a: 0.3, b: 1.7}), float).squeeze()
    assert converted.shape == expected.shape
    values = graph.evaluate(flat(nodes_of(graph, converted)), graph.defaults)
    assert values == pytest.approx(expected.ravel())


def test_derivatives_and_relations():
    problem = ipfem.Problem(tf=1)
    q, t = mechanics.dynamicsymbols("q"), mechanics.dynamicsymbols._t
    x, v = problem.state("x"), problem.state("v")
    relations = [sp.Eq(q.diff(t), t), q <= 2]
    assert repr(ipfem.from_sympy(relations, {q: x, t: problem.t})) == "[x.dot == t, x <= 2]"
    assert repr(ipfem.from_sympy(q.diff(t, 2), {q: x, q.diff(t): v})) == "v.dot"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (a + b, "has no value for b"),
        (sp.gamma(a), "SymPy's gamma is not available"),
        (type("exp", (sp.Function,), {})(a, 2), "SymPy's exp is not available"),
        (a + sp.I, "I is not a real number"),
        (sp.Derivative(a * b, a), "is not a derivative by time alone"),
        ("a + 1", "takes SymPy's expressions, matrices and relations"),
    ],
)
def test_faults_are_named(formula, message):
    with pytest.raises(ipfem.ModelError, match=message):
        ipfem.from_sympy(formula, {a: ipfem.Problem().unknown("a")})


def test_kanes_equations_of_a_pendulum_give_its_period():
    q, w = mechanics.dynamicsymbols("q w")
    ground, pivot = mechanics.ReferenceFrame("N"), mechanics.Point("O")
    rod = ground.orientnew("A", "Axis", [q, ground.z])
    rod.set_ang_vel(ground, w * ground.z)
    pivot.set_vel(ground, 0)
    tip = pivot.locatenew("P", rod.x)
    tip.v2pt_theory(pivot, ground, rod)
    kane = mechanics.KanesMethod(ground, [q], [w], [q.diff() - w])
    kane.kanes_equations([mechanics.Particle("bob", tip, 1)], [(tip, a * ground.x)])

    problem = ipfem.Problem(tf=ipfem.Free(guess=0.5))
    x = problem.state("x", shape=2, initial=[1, 0], final=[0, None])
    M, f = ipfem.from_sympy([kane.mass_matrix_full, kane.forcing_full], {(q, w): x, a: 9.81})
    problem.subject_to(M @ x.dot == f)
    quarter = float(sp.elliptic_k(np.sin(0.5) ** 2)) / np.sqrt(9.81)
    assert ipfem.solve(problem)(problem.tf) == pytest.approx(quarter, abs=1e-5)


def test_arrays_convert_and_unconverted_formulas_say_how():
    problem = ipfem.Problem()
    k = problem.unknown("k")
    assert repr(ipfem.from_sympy(sp.Array([a, 2]), {a: k})) == "[k, 2]"
    for fault in (lambda: k * a, lambda: problem.subject_to(sp.Eq(a, 1))):
        with pytest.raises(ipfem.ModelError, match=r"with ipfem\.from_sympy"):
            fault()


def test_a_derivative_by_a_state_is_partial():
    problem, t = ipfem.Problem(tf=1.0), sp.Symbol("t")
    x, y, graph = problem.state("x"), problem.state("y"), problem._statement.graph
    V, q = sp.Function("V"), sp.Function("q")(t)
    symbols = {a: x, b: y, q: x, V(a): x**3, V(a, b): x * y**2, V(q): x**4, t: problem.t / 2}
    found = ipfem.from_sympy(
        [V(a).diff(a), V(a).diff(a, 2), V(a, b).diff(a, b), V(q).diff(q), q.diff(t)], symbols
    )
    inputs = {x._nodes: 2.0, y._nodes: 5.0, x.dot._nodes: 7.0}
    assert graph.evaluate(flat(nodes_of(graph, found)), inputs) == [12, 12, 10, 32, 14]
    for faulty in ({a: x, V(a): y}, {a: 2 * x, V(a): x**2}, {q: x, V(a): x**2}, {a: 1, V(a): x}):
        with pytest.raises(ipfem.ModelError, match="derivative by a"):
            ipfem.from_sympy(V(a).diff(a), faulty)


def test_a_piecewise_must_cover_its_arguments():
    problem, t = ipfem.Problem(tf=2.0), sp.Symbol("t")
    symbols = {a: problem.state("x"), b: problem.state("y"), t: problem.t}
    for first, second in ((a < 0, a > 0), (t < 1, t <= 2), (a < b, a > b), (a * b < 1, a * b >= 1)):
        assert ipfem.from_sympy(sp.Piecewise((a, first), (b, second)), symbols).shape == ()
    for first, second in ((a < 0, a > 1), (t < 1, t < 1.5), (a < b, a > 0), (a < 0, sp.Eq(a, 1))):
        with pytest.warns(UserWarning, match=r"no value where.*\(value, True\)"):
            ipfem.from_sympy(sp.Piecewise((a, first), (b, second)), symbols)


@pytest.mark.filterwarnings("ignore:.*has no value")
@pytest.mark.parametrize(("start", "status"), [(1.0, "solved"), (-2.0, "invalid_number")])
def test_a_gap_in_a_piecewise_matters_only_if_it_is_visited(start, status):
    problem = ipfem.Problem(tf=1.0)
    x = problem.state("x", initial=start, upper=start / 2 if start < 0 else None)
    problem.subject_to(x.dot == ipfem.from_sympy(sp.Piecewise((-a, a > 0)), {a: x}))
    solution = ipfem.solve(problem, check=False)
    assert solution.success == (status == "solved")
    assert not solution.success or solution(x.final) == pytest.approx(np.exp(-1), abs=1e-5)
