"""CasADi's functions as expressions, against CasADi's own numbers and closed forms."""

import pickle

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem import ModelError

UNARY = "sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh atanh erf fabs"
BINARY = "atan2 fmin fmax fmod remainder hypot copysign power lt le eq ne logic_and logic_or"


def value(f, *numbers, **named):
    """Of a function of expressions, on parameters."""
    problem = ipfem.Problem(tf=1.0)
    given = [problem.parameter(f"p{k}", n) for k, n in enumerate(numbers)]
    result = f(*given, **named)
    graph = result._graph
    return np.reshape(graph.evaluate(np.ravel(result._nodes), graph.defaults), result.shape)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("point", [(0.3, -0.7), (0.8, 0.3), (0.5, 0.5)])
def test_every_operation(kind, point):
    a, b = kind.sym("a"), kind.sym("b")
    rows = [getattr(ca, name)(a) for name in UNARY.split()]
    rows += [getattr(ca, name)(a, b) for name in BINARY.split()]
    rows += [ca.sign(b), ca.floor(b), ca.ceil(b), ca.acosh(1 + a), ca.logic_not(a < b), -a, 1 / a]
    rows += [
        2 * a,
        a**2,
        a**2.5,
        a - b,
        a / b,
        ca.if_else(b > 0, ca.sqrt(b), a),
        ca.fmin(a, ca.inf),
    ]
    f = ca.Function("f", [a, b], [ca.vertcat(*rows)])
    expected = f(*point).full().ravel()
    assert value(ipfem.from_casadi(f), *point) == approx(expected, abs=1e-14)
    assert ipfem.from_casadi(f)(*point) == approx(expected, abs=1e-14)


def test_matrices_sparsity_names_and_several_outputs():
    A, L = ca.SX.sym("A", 2, 3), ca.SX.sym("L", ca.Sparsity.lower(3))
    outputs = [A @ L, ca.diag(A[0, :]), ca.trace(L)]
    f = ca.Function("f", [A, L], outputs, ["A", "L"], ["product", "diagonal", "trace"])
    f = pickle.loads(pickle.dumps(ipfem.from_casadi(f)))
    a, low = np.arange(6.0).reshape(2, 3) + 1, np.tril(np.arange(9.0).reshape(3, 3) + 1)
    assert value(lambda p: f(p, low)[0], a) == approx(a @ low)
    assert value(lambda p: f(L=ca.DM(low), A=p)["diagonal"], a) == approx(np.diag(a[0]))
    assert value(lambda p: f(a, p * np.tri(3))[2], low + 1) == 18
    for call, text in [
        (lambda: f(a.T, low), r"'A' of f must have the shape \(2, 3\)"),
        (lambda: f(a, low.T), r"must be zero at position \[0, 1\]"),
        (lambda: f(a), "each of its inputs once: A, L"),
        (lambda: f(a, M=low), "no input named 'M'"),
    ]:
        with pytest.raises(ModelError, match=text):
            call()


def test_refusals():
    x, y, m = ca.SX.sym("x"), ca.SX.sym("y"), ca.MX.sym("m")
    table = ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 4])
    for given, text in [
        (x, "takes a casadi.Function"),
        (ca.Function("f", [x], [ca.erfinv(x)]), "uses erfinv"),
        (ca.Function("f", [x], [x * y], {"allow_free": True}), "free variables: y"),
        (ca.Function("f", [m], [table(m)]), "ipfem.function"),
        (table, "ipfem.function"),
    ]:
        with pytest.raises(ModelError, match=text):
            ipfem.from_casadi(given)
    assert value(ipfem.function(table, shape=()), 1.5) == 2.5


def test_a_conditional_in_the_dynamics():
    s = ca.MX.sym("s")
    speed = ipfem.from_casadi(ca.Function("speed", [s], [ca.if_else(s < 1, 1, 2)]))
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=0, final=2), problem.control("u")
    problem.subject_to(x.dot == speed(x) * u)
    problem.minimize(problem.integral(u**2))
    assert ipfem.solve(problem).objective == approx(1.5**2, rel=1e-5)


LINK = """<link name="{name}"><inertial><origin xyz="{centre} 0 0" rpy="0 0 0"/>
<mass value="{mass}"/><inertia ixx="0.01" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/>
</inertial></link>"""
JOINT = """<joint name="{name}" type="revolute"><parent link="{parent}"/><child link="{child}"/>
<origin xyz="{offset} 0 0" rpy="0 0 0"/><axis xyz="0 -1 0"/>
<limit lower="-3" upper="3" effort="50" velocity="10"/></joint>"""
ARM = [
    LINK.format(name="base", centre=0, mass=1),
    LINK.format(name="upper", centre=0.25, mass=2),
    LINK.format(name="fore", centre=0.2, mass=1),
    JOINT.format(name="shoulder", parent="base", child="upper", offset=0),
    JOINT.format(name="elbow", parent="upper", child="fore", offset=0.5),
]


def lifted(torques):
    problem = ipfem.Problem(tf=1.0)
    q = problem.state("q", shape=2, initial=[-1.5, 0], final=[-0.5, 0.8])
    v, u = problem.state("v", shape=2, initial=0, final=0), problem.control("u", shape=2)
    problem.subject_to(q.dot == v, torques(q, v) == u)
    problem.minimize(problem.integral(u @ u))
    return ipfem.solve(problem)


def test_a_robot_arm_from_a_urdf_file(tmp_path):
    from adam.casadi import KinDynComputations

    (path := tmp_path / "arm.urdf").write_text(f'<robot name="arm">{"".join(ARM)}</robot>')
    robot = KinDynComputations(str(path), ["shoulder", "elbow"])
    mass, bias = map(ipfem.from_casadi, (robot.mass_matrix_fun(), robot.bias_force_fun()))

    def imported(q, v):  # the first six coordinates are those of the base, which is at rest
        return mass(np.eye(4), q)[6:, 6:] @ v.dot + bias(np.eye(4), q, np.zeros(6), v)[6:]

    def textbook(q, v):
        c, s, g = 0.1 * np.cos(q[1]), 0.1 * np.sin(q[1]), 9.80665
        fore = 0.2 * g * np.cos(q[0] + q[1])
        first = (0.515 + 2 * c) * v.dot[0] + (0.09 + c) * v.dot[1] - s * v[1] * (2 * v[0] + v[1])
        second = (0.09 + c) * v.dot[0] + 0.09 * v.dot[1] + s * v[0] ** 2
        return np.stack([first + g * np.cos(q[0]) + fore, second + fore])

    solution = lifted(imported)
    assert solution.objective == approx(lifted(textbook).objective, rel=1e-6)
    assert solution.simulate().deviation < 1e-4


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_a_raw_symbol_points_to_from_casadi(kind):
    x = ipfem.Problem(tf=1.0).state("x", shape=2)
    a, b = getattr(ca, kind).sym("a"), getattr(ca, kind).sym("b", 2)
    for mix in (lambda: x[0] + a, lambda: a + x[0], lambda: x * b, lambda: x - [a, 1.0]):
        with pytest.raises(ipfem.ModelError, match=r"ipfem\.from_casadi"):
            mix()


def test_calls_of_formulas_are_inlined():
    a, v, m = ca.SX.sym("a"), ca.SX.sym("v", 2), ca.MX.sym("m")
    options = {"never_inline": True}
    inner = ca.Function("inner", [a, v], [a * ca.sin(a), ca.diag(v) * a, v[0]], options)
    outer = ca.Function("outer", [a], [inner(a, ca.vertcat(2, a))[1] @ [1, 3]], options)
    w, n = ca.MX.sym("w", 2), ca.MX.sym("n")
    pieces = [ca.horzcat(ca.vertcat(m, n**2), ca.diag(w), ca.MX(2, 1)), ca.MX(1, 1), w.T * n]
    joined = ca.Function("joined", [ca.vertcat(m, n), w], pieces, options)
    for f in (
        ca.Function("h", [a], [ca.veccat(*joined(ca.vertcat(a, 2), ca.vertcat(3, -a)))]),
        ca.Function("f", [a], [outer(a) + outer(2 * a) * inner(a, ca.vertcat(a, 1))[2]]),
        ca.Function("g", [m], [outer(m) + ca.stop_diff(m**2, 1)]),
    ):
        translated = pickle.loads(pickle.dumps(ipfem.from_casadi(f)))
        assert value(translated, 0.7) == approx(f(0.7).full().ravel())


def test_a_call_of_an_interpolant_is_refused():
    a, table = ca.SX.sym("a"), ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 4])
    with pytest.raises(ModelError, match="calls 'table', which is no formula"):
        ipfem.from_casadi(ca.Function("f", [a], [1 + table(a)]))


def test_remainders_at_near_multiples_and_extremes_of_nan():
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    rows = [ca.fmod(a, b), ca.remainder(a, b), ca.fmax(ca.sqrt(a), b), ca.fmin(b, ca.log(a))]
    f = ca.Function("f", [a, b], [ca.vertcat(*rows)])
    translated = ipfem.from_casadi(f)
    for point in [(k / 20, step) for k in range(-30, 31) if k for step in (0.1, -0.3)]:
        expected = approx(f(*point).full().ravel(), abs=1e-14)
        assert value(translated, *point) == expected and translated(*point) == expected
