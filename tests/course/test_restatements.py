"""Equivalent statements of a problem must agree, and no size may lead to a false verdict.

Each base has one optimum, in closed form. A `Statement` writes it in a random other way.
"""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import ipfem

LAG = np.array([[-1.0, 1.0], [0.0, -1.0]])


def riccati(A, B, Q, R, horizon):
    n = len(A)
    M = expm(-horizon * np.block([[A, -np.outer(B, B) / R], [-Q, -A.T]]))
    return M[n:, :n] @ np.linalg.inv(M[:n, :n])


class Statement:
    """Declares variables in its own units, and hands back the base's."""

    def __init__(
        self, rng, units=False, dust=0.0, guess=None, spoiled=False, offset=0.0, dae=False
    ):
        self.rng, self.units, self.dust, self.guess = rng, units, dust, guess
        self.spoiled, self.offset, self.dae = spoiled, offset, dae
        self.second = self._unit()
        self.worth = 10.0 ** rng.integers(0, 7) if units else 1.0

    def _unit(self):
        return 10.0 ** self.rng.integers(-6, 7) if self.units else 1.0

    def over(self, horizon):
        tf = ipfem.Free() if horizon is None else self.second * horizon
        self.problem = ipfem.Problem(tf=tf)
        return self.problem

    def _declared(self, declare, name, origin=0.0, **keywords):
        unit = self._unit()
        if self.guess and not keywords.get("initial"):
            keywords["guess"] = self.guess
        for key in keywords.keys() - {"hold"}:
            zero = self.dust if key in ("initial", "final") else 0.0
            keywords[key] = unit * (origin + (keywords[key] or zero))
        if self.spoiled:
            keywords["scale"] = 10.0 ** self.rng.uniform(-7, 7)
        return declare(name, **keywords) / unit - origin

    def state(self, name, **keywords):
        return self._declared(self.problem.state, name, self.offset * (name == "x"), **keywords)

    def control(self, name, **keywords):
        return self._declared(self.problem.control, name, **keywords)

    def unknown(self, name, **keywords):
        return self._declared(self.problem.unknown, name, **keywords)

    def rates(self, *pairs):
        for k, (x, rate) in enumerate(pairs):
            if self.dae:
                self.problem.subject_to((z := self.problem.algebraic(f"z{k}")) == rate)
                rate = z
            self.problem.subject_to(self.second * x.dot == rate)

    def minimize(self, running=0.0, once=0.0):
        self.problem.minimize(self.worth * (self.problem.integral(running / self.second) + once))


def lagging_actuator(s, rng):
    horizon, price = rng.uniform(2, 4), rng.uniform(0.05, 1)
    s.over(horizon)
    x, w, u = s.state("x", initial=1.0), s.state("w", initial=0.0), s.control("u")
    s.rates((x, w - x), (w, u - w))
    s.minimize(x**2 + price * u**2)
    return riccati(LAG, [0, 1], np.diag([1.0, 0]), price, horizon)[0, 0]


def least_time(s, rng):
    distance, problem = rng.uniform(0.5, 5), s.over(None)
    x, v = s.state("x", initial=0.0, final=distance), s.state("v", initial=0.0, final=0.0)
    s.rates((x, v), (v, s.control("u", lower=-1.0, upper=1.0)))
    s.minimize(once=problem.tf / s.second)
    return 2 * np.sqrt(distance)


def least_effort(s, rng):
    horizon = rng.uniform(1, 3)
    s.over(horizon)
    x, v = s.state("x", initial=0.0, final=1.0), s.state("v", initial=0.0, final=0.0)
    s.rates((x, v), (v, u := s.control("u")))
    s.minimize(u**2)
    return 12 / horizon**3


def under_a_ceiling(s, rng):
    """Bryson and Denham's problem."""
    ceiling = rng.uniform(0.05, 0.15)
    s.over(1.0)
    x, v = (
        s.state("x", initial=0.0, final=0.0, upper=ceiling),
        s.state("v", initial=1.0, final=-1.0),
    )
    s.rates((x, v), (v, u := s.control("u")))
    s.minimize(u**2 / 2)
    return 4 / (9 * ceiling)


def singular_arc(s, rng):
    start = rng.uniform(0.5, 2)
    s.over(3.0)
    x = s.state("x", initial=start)
    s.rates((x, s.control("u", lower=-1.0, upper=1.0)))
    s.minimize(x**2)
    return start**3 / 3


def dead_time(s, rng):
    lag = rng.uniform(0.2, 1)
    s.over(3.0)
    x, u = s.state("x", initial=1.0), s.control("u")
    s.rates((x, u.delayed(s.second * lag, history=0.0)))
    s.minimize(x**2 + u**2)
    return lag + np.tanh(3 - lag)


def held_push(s, rng):
    """Two levels of the force, which the end values determine."""
    horizon = rng.uniform(1, 3)
    s.over(horizon)
    x, v = s.state("x", initial=0.0, final=1.0), s.state("v", initial=0.0, final=0.0)
    s.rates((x, v), (v, u := s.control("u", hold=s.second * horizon / 2)))
    s.minimize(u**2)
    return 16 / horizon**3


def constant_feed(s, rng):
    """∫ (1 - k t)² dt + k², for an unknown k."""
    horizon = rng.uniform(1, 3)
    s.over(horizon)
    x, k = s.state("x", initial=0.0), s.unknown("k")
    s.rates((x, k))
    s.minimize((1 - x) ** 2, k**2)
    return horizon - horizon**4 / 4 / (1 + horizon**3 / 3)


def endless(s, rng):
    growth = rng.uniform(-1, 1)
    s.over(np.inf)
    x, u = s.state("x", initial=1.0), s.control("u")
    s.rates((x, growth * x + u))
    s.minimize(x**2 + u**2)
    return growth + np.hypot(growth, 1)


def endless_move(s, rng):
    weight = 10 ** rng.uniform(-1, 3)
    s.over(np.inf)
    x, v, u = s.state("x", initial=0.0), s.state("v", initial=0.0), s.control("u")
    s.rates((x, v), (v, u))
    s.minimize(weight * (x - 1) ** 2 + u**2)
    return np.sqrt(2) * weight**0.75


def least_peak(s, rng):
    problem = s.over(horizon := rng.uniform(1, 3))
    x, v = s.state("x", initial=0.0, final=1.0), s.state("v", initial=0.0, final=0.0)
    s.rates((x, v), (v, u := s.control("u")))
    s.minimize(once=problem.max(abs(u)))
    return 4 / horizon**2


BASES = [
    *(lagging_actuator, least_time, least_effort, under_a_ceiling, singular_arc, dead_time),
    *(held_push, constant_feed, endless, endless_move, least_peak),
]
WAYS = {
    "units": lambda rng: {"units": True},
    "dust": lambda rng: {"dust": rng.choice([1e-8, 1e-12, np.sin(np.pi)])},
    "tiny guess": lambda rng: {"guess": rng.choice([1e-6, 1e-9, 1e-12])},
    "tiny guess in a DAE": lambda rng: {"guess": rng.choice([1e-6, 1e-12]), "dae": True},
    "offset": lambda rng: {"offset": rng.choice([273.15, 101325.0])},
    "dust in other units": lambda rng: {"units": True, "dust": 1e-10, "guess": 1e-10},
}


def stated(base, seed, way):
    rng = np.random.default_rng([seed, *base.__name__.encode()])
    statement = Statement(rng, **way(rng))
    optimum = base(statement, rng)
    return statement.problem, statement.worth * optimum


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("base", BASES)
def test_equivalent_statements_agree(base, way, seed):
    problem, optimum = stated(base, seed, WAYS[way])
    assert ipfem.solve(problem).objective == approx(optimum, rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("base", BASES)
def test_spoiled_sizes_give_no_false_verdict(base):
    solved = 0
    for seed in range(5):
        problem, optimum = stated(base, seed, lambda _: {"spoiled": True})
        solution = ipfem.solve(problem, check=False)
        assert solution.status not in ("infeasible", "unbounded")
        assert abs(solution.objective - optimum) <= 3 * solution.error_estimate + 1e-7
        solved += solution.success
    assert solved >= 4


@pytest.mark.parametrize("way", [WAYS["dust"], WAYS["tiny guess"], lambda _: {"spoiled": True}])
@pytest.mark.parametrize("base", [lagging_actuator, least_time, least_effort, constant_feed])
def test_sizes_are_sound_on_a_fixed_mesh(base, way):
    problem, optimum = stated(base, 0, way)
    assert ipfem.solve(problem, N=20).objective == approx(optimum, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"N": 10}])
@pytest.mark.parametrize("weight", [1e5, 1e7, 1e9, 1e12])
def test_a_heavy_weight_on_the_end_error(weight, options):
    problem = ipfem.Problem(tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral((1 + problem.t) * u**2) + weight * (x.final - 1) ** 2)
    solution = ipfem.solve(problem, **options)
    assert solution.objective == approx(1 / (np.log(2) + 1 / weight), rel=1e-6)
    assert solution("u", 0.0) == approx(1 / np.log(2), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"N": 60}])
@pytest.mark.parametrize("hold", [None, 1.0])
def test_a_control_with_an_offset_is_as_good_as_one_without(hold, options):
    def solved(offset):
        problem = ipfem.Problem(tf=2.0)
        x, u = problem.state("x", initial=0.0), problem.control("u", hold=hold) - offset
        z = problem.algebraic("z") - offset
        problem.subject_to(z == u, x.dot == z)
        problem.minimize(problem.integral((x - 1) ** 2 + u**2))
        return ipfem.solve(problem, **options).objective

    assert solved(101325.0) == approx(solved(0.0), abs=2e-6)


def test_an_input_with_a_nominal_value_hides_no_target():
    problem = ipfem.Problem(tf=np.inf)
    x, u = problem.state("x", initial=0.0) - 0.1, problem.control("u") - 100
    problem.subject_to(x.dot == u - x)
    problem.minimize(1e6 * problem.integral(x**2 + u**2))
    assert ipfem.solve(problem).objective == approx(1e4 * (np.sqrt(2) - 1), rel=2e-6)


@pytest.mark.parametrize("steps", [3, 12])
def test_a_loop_that_has_rested_follows_its_reference(steps):
    problem = ipfem.Problem(tf=2.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=-100.0, upper=100.0)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral((x - problem.parameter("goal", 0.0)) ** 2 + u**2))
    controller = ipfem.Controller(problem, sample=0.1)
    assert all(controller.step().success for _ in range(steps))
    assert controller.step(parameters={"goal": 1.0}).objective == approx(np.tanh(2), abs=2e-6)


def switchable():
    problem = ipfem.Problem(tf=3.0)
    names = "start", "gain", "weight", "price", "most"
    start, gain, weight, price, most = map(problem.parameter, names, (1.0, 1.0, 1.0, 0.1, 20.0))
    x, w = problem.state("x", initial=start), problem.state("w", initial=0.0)
    u = problem.control("u", lower=-most, upper=most)
    problem.subject_to(x.dot == gain * w - x, w.dot == u - w)
    problem.minimize(problem.integral(weight * x**2 + price * u**2))
    return problem, riccati(LAG, [0, 1], np.diag([1.0, 0]), 0.1, 3.0)[0, 0]


RESTS = [{"start": 0.0}, {"start": 1e-9}, {"gain": 0.0}, {"weight": 0.0}, {"price": 1e14}]
RESTS += [{"most": 0.0}, {"most": 1e-10}, {"weight": 1e8}]


@pytest.mark.parametrize("rest", RESTS, ids=str)
def test_after_a_solution_at_rest(rest):
    problem, optimum = switchable()
    guess = ipfem.solve(problem, parameters=rest)
    assert ipfem.solve(problem, guess=guess).objective == approx(optimum, rel=2e-6)


@pytest.mark.parametrize("options", [{}, {"N": 20}])
@pytest.mark.parametrize("rest", RESTS, ids=str)
def test_a_controller_after_a_plan_at_rest(rest, options):
    problem, optimum = switchable()
    controller = ipfem.Controller(problem, sample=0.1, **options)
    for _ in range(2):
        controller.step(parameters=rest)
    assert controller.step().objective == approx(optimum, rel=2e-6)
