"""Delays against closed forms, the method of steps, and finite differences."""

import math
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

import ipfem
from ipfem import Free, ModelError, Problem, solve
from ipfem.fem.penalty import TWO_WEIGHTS
from ipfem.fem.scales import unit_scales
from ipfem.fem.spaces.mesh import Mesh
from ipfem.fem.spaces.space import space_for
from ipfem.fem.transcription import Transcription
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for
from ipfem.transform.lowering.standard import standard_form


def decay(t, tau):
    """x' = -x(t - tau) with the history 1."""
    terms = (
        (-1) ** k * np.maximum(t - (k - 1) * tau, 0) ** k / math.factorial(k) for k in range(30)
    )
    return sum(terms)


def regulator():
    problem = Problem(tf=3.0)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    problem.subject_to(x.dot == x.delayed(1) * u.delayed(2, history=0))
    problem.minimize(problem.integral(x**2 + u**2))
    return problem, x, u


def test_state_and_control(tmp_path):
    problem, _, u = regulator()
    solution = solve(problem)
    assert solution.objective == pytest.approx(2 + np.tanh(1), abs=1e-7)
    early = -np.sinh(0.5) / np.cosh(1)
    assert solution(u.delayed(2, history=7), [1.0, 2.5]) == pytest.approx([7, early], abs=1e-4)
    assert solution.simulate().deviation < 1e-6
    with pytest.raises(ValueError, match="with a delay"):
        solution.feedback(0.5)
    solution.save(tmp_path / "delays.npz")
    assert ipfem.load(tmp_path / "delays.npz")("u", 0.5) == pytest.approx(early, abs=1e-4)
    assert solve(pickle.loads(pickle.dumps(problem))).objective == pytest.approx(solution.objective)


@pytest.mark.parametrize("options", [{"N": 30}, {"preset": "classic", "N": 240}])
def test_fixed_meshes(options):
    assert solve(regulator()[0], **options).objective == pytest.approx(2 + np.tanh(1), abs=2e-2)


def test_nonlinear_with_unrelated_delays_and_a_history():
    problem, long, short = Problem(tf=3.0), 2**0.5, 0.61
    x = problem.state("x", initial=0.5)
    problem.subject_to(x.dot == np.sin(x).delayed(short) - x * x.delayed(long, history=np.cos))
    problem.minimize(x.final)
    pieces, value = [], [0.5]

    def past(t, history):
        return history if t <= 0 else next(p for p in pieces if t <= p.t_max + 1e-9)(t)[0]

    def rate(t, y):
        return np.sin(past(t - short, 0.5)) - y * past(t - long, np.cos(t - long))

    for start in np.arange(0, 3, 0.5):
        run = solve_ivp(
            rate, (start, start + 0.5), value, rtol=1e-10, atol=1e-12, dense_output=True
        )
        pieces, value = [*pieces, run.sol], run.y[:, -1]
    solution = solve(problem)
    assert solution.objective == pytest.approx(value[0], abs=1e-6)
    assert solution.simulate().deviation < 1e-5


def test_a_coarse_start_is_refined_until_the_estimate_holds():
    problem = Problem(tf=6.0)
    x = problem.state("x", initial=1.0)
    problem.subject_to(x.dot == -4 * x.delayed(0.37))
    problem.minimize(x.final)
    solution = solve(problem, first_mesh=2, degree=2)
    assert abs(solution.objective - decay(24.0, 1.48)) <= solution.error_estimate <= 1e-6


def test_a_held_control():
    problem = Problem(tf=1.37)
    x, v = problem.state("x", initial=0, final=1), problem.state("v", initial=0, final=0)
    u = problem.control("u", hold=0.25)
    problem.subject_to(x.dot == v, v.dot == u.delayed(0.37, history=0))
    problem.minimize(problem.integral(u**2))
    assert solve(problem).objective == pytest.approx(12 * 16 / 15, rel=1e-6)


def test_an_infinite_horizon():
    problem = Problem(tf=np.inf)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    problem.subject_to(x.dot == u.delayed(0.37, history=0))
    problem.minimize(problem.integral(x**2 + u**2))
    assert solve(problem).objective == pytest.approx(1.37, abs=1e-6)


def test_a_delayed_rate():
    problem = Problem(tf=2.0)
    x = problem.state("x", initial=0.0)
    problem.subject_to(x.dot == 1 + x.dot.delayed(0.7, history=0) / 2)
    problem.minimize(x.final)
    assert solve(problem).objective == pytest.approx(2 + 1.3 / 2 + 0.6 / 4, abs=1e-6)


def test_a_sweep_tells_delays_and_histories_apart(tmp_path):
    def study(lag, history):
        problem = Problem(tf=1.0)
        x = problem.state("x", initial=problem.parameter("a", 1.0))
        problem.subject_to(x.dot == -x.delayed(lag, history))
        problem.minimize(x.final)
        return ipfem.sweep(problem, {"a": [1.0]}, folder=tmp_path, workers=1)

    study(0.6, 1.0)
    study(0.6, 1.0)
    for other in ((0.7, 1.0), (0.6, 2.0)):
        with pytest.raises(ValueError, match=r"model|problem"):
            study(*other)


@pytest.mark.parametrize("limits", [{"lower": 0, "upper": 1}, {"values": [0, 1]}])
def test_bang_bang_switches_early(limits):
    problem = Problem(tf=3.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", **limits)
    problem.subject_to(x.dot == u.delayed(0.37, history=0))
    problem.maximize(problem.integral(x - u))
    solution = solve(problem)
    assert solution.objective == pytest.approx(1.63**2 / 2, abs=1e-6)
    assert solution(u, [1.62, 1.64]) == pytest.approx([1, 0], abs=1e-3)


def test_vectors_parameters_and_sensitivity():
    problem = Problem(tf=2.0)
    x, tau = problem.state("x", shape=2, initial=1.0), problem.parameter("tau", [0.7, 0.45])
    problem.subject_to(x.dot == -x.delayed(tau))
    problem.minimize(np.sum(x.final))
    assert solve(problem)(x.final) == pytest.approx(decay(2.0, np.array([0.7, 0.45])), abs=1e-6)
    solution = solve(problem, parameters={"tau": (lags := np.array([0.3, 1.1]))})
    assert solution(x.final) == pytest.approx(decay(2.0, lags), abs=1e-6)
    slopes = (decay(2.0, lags + 1e-6) - decay(2.0, lags - 1e-6)) / 2e-6
    assert solution.sensitivity("tau").objective == pytest.approx(slopes, abs=1e-4)
    with pytest.raises(ModelError, match=r"tau\[0\] >= 0"):
        solve(problem, parameters={"tau": [-1.0, 1.0]})


def test_a_delay_of_a_delay_in_a_second_phase():
    problem = Problem("phases")
    first, second = problem.phase("a", tf=1.0), problem.phase("b", t0=1.0, tf=3.0)
    x, y = first.state("x", initial=1.0), second.state("y")
    with pytest.raises(ModelError, match="another phase"):
        y.delayed(0.3)
    twice = y.delayed(0.3, history=x.initial).delayed(0.4, history=1)
    problem.subject_to(x.dot == 0, y.initial == x.final, y.dot == -twice)
    problem.minimize(y.final)
    assert solve(problem).objective == pytest.approx(decay(2.0, 0.7), abs=1e-6)


def test_fit_of_a_delay_and_an_initial_value():
    problem, times = Problem(tf=4.0), np.linspace(0.1, 4, 12)
    x, tau = problem.state("x", guess=1.0), problem.unknown("tau", guess=0.4)
    problem.subject_to(x.dot == -x.delayed(tau))
    problem.minimize(np.sum((x.at(times) - 2 * decay(times, 0.77)) ** 2))
    solution = solve(problem)
    assert [solution(tau), solution(x.initial)] == pytest.approx([0.77, 2], abs=1e-5)


def test_unknown_delay_of_a_history_that_jumps():
    problem = Problem(tf=2.0)
    x, tau = problem.state("x", initial=1.0), problem.unknown("tau", guess=1.2)
    problem.subject_to(x.dot == 1)
    problem.minimize(problem.integral(x.delayed(tau, history=0) ** 2) + 5 * (tau - 0.316) ** 2)
    solution = solve(problem, max_iterations=300)
    assert solution(tau) == pytest.approx(0.8, abs=1e-4)
    assert solution.objective == pytest.approx((2.2**3 - 1) / 3 + 5 * 0.484**2, rel=1e-6)


def test_dead_time_on_a_free_horizon():
    problem = Problem(tf=Free(guess=2.0))
    x, u = problem.state("x", initial=0.0, final=1.0), problem.control("u")
    problem.subject_to(x.dot == u.delayed(0.37, history=0))
    problem.minimize(problem.tf + problem.integral(u**2))
    solution = solve(problem)
    assert solution.objective == pytest.approx(2.37, abs=3e-6)
    assert solution.simulate().deviation < 1e-5


def test_derivatives_agree_with_differences():
    problem = Problem(tf=Free(guess=2.0))
    x, tau = problem.state("x"), problem.unknown("tau")
    problem.subject_to(x.dot == x * np.exp(problem.t * x).delayed(tau) + x.delayed(0.3))
    problem.minimize(x.final**2)
    instance = Instance(equations_for(standard_form(problem), False), {})
    unknowns = [{"tf": 2.0, "tau": 0.53}.get(u.name, 0.8) for u in instance.form.unknowns]
    clocks = [instance.clock(instance.equations.phases[0], unknowns)]
    program = Transcription(
        instance, [Mesh(np.array([0, 0.1, 0.18, 0.5, 1]), space_for(3))], clocks
    )
    program.bind(instance, clocks, unit_scales(instance), TWO_WEIGHTS)
    random = np.random.default_rng(0)
    point, move = random.uniform(0, 0.3, (2, len(program.mass)))
    point[program.unknowns], y = unknowns, random.normal(size=program.row_count)
    y *= program.values(point)[1] != 0
    (f1, c1), (f0, c0) = (program.values(point + h * move) for h in (1e-6, -1e-6))
    gradient, (_, J) = program.linearise(point, y), program.matrices()
    jacobian = sparse.coo_array((J.data, (J.row, J.column)), (len(y), len(point)))
    assert jacobian @ move == pytest.approx((c1 - c0) / 2e-6, abs=1e-5)
    assert gradient @ move == pytest.approx((f1 - f0 - y @ (c1 - c0)) / 2e-6, abs=1e-4)


def test_sympy():
    sympy = pytest.importorskip("sympy")
    t, s, f = sympy.Symbol("t"), sympy.Symbol("s"), sympy.Function("f")
    problem = Problem(tf=1.0)
    x, tau = problem.state("x"), problem.parameter("tau", 1.0)
    found = ipfem.from_sympy([f(t - 1), f(t - s)], {f(t): x, s: tau})
    assert list(map(repr, found)) == ["x.delayed(1)", "x.delayed(tau)"]
    with pytest.raises(ModelError, match="negative"):
        ipfem.from_sympy(f(t + 1), {f(t): x})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda t, x, u: x.delayed(-1), "cannot be negative"),
        (lambda t, x, u: x.delayed(t), "vary with time"),
        (lambda t, x, u: x.delayed([1, 2]), "shape"),
        (lambda t, x, u: u.delayed(1), "`u` has no initial value"),
        (lambda t, x, u: x.delayed(1, history=u), "not on `u`"),
        (lambda t, x, u: x.delayed(1).dot, "Delay the rate"),
        (lambda t, x, u: x.at(t - 1), r"x\.delayed\(tau\)"),
        (lambda t, x, u: np.stack([x, u])[t - 1], r"x\.delayed\(tau\)"),
    ],
)
def test_mistakes(mistake, message):
    problem, x, u = regulator()
    with pytest.raises(ModelError, match=message):
        mistake(problem.t, x, u)


def test_a_moving_delay_of_a_control_must_be_linear():
    problem = Problem(tf=Free())
    x, u = problem.state("x", initial=0.0, final=1.0), problem.control("u")
    problem.subject_to(x.dot == np.sin(u.delayed(0.3, history=0)))
    with pytest.raises(ModelError, match="Delay the whole term"):
        solve(problem)
