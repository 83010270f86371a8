"""Fast exchanges between states, against the slow model that is their limit."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import ipfem
from ipfem.transform.exchanges import with_fast_exchanges
from ipfem.transform.lowering.parameters import parameter_values
from ipfem.transform.lowering.standard import standard_form

# a = b, so b' = u/2 - b/4. The cost is b² + u².
FLOW = expm(-2 * np.array([[-0.25, -0.25], [-1, 0.25]]))
LIMIT = FLOW[1, 0] / FLOW[0, 0]
FORMS = {
    "shared": lambda k, a, b: (-(k * a - k * b), k * a - k * b),
    "mirrored": lambda k, a, b: (k * (b - a), k * (a - b)),
    "term by term": lambda k, a, b: (k * b**2 - k * a**2, k * a**2 - k * b**2),
}


def exchanging(form, rate):
    problem = ipfem.Problem(tf=2.0)
    start, u = problem.parameter("start", 1.0), problem.control("u")
    a, b = problem.state("a", initial=start), problem.state("b", initial=start)
    into_a, into_b = FORMS[form](rate, a, b)
    problem.subject_to(a.dot == u + into_a, b.dot == into_b - 0.5 * b)
    problem.minimize(problem.integral(b**2 + u**2))
    return problem


def fluxes(problem):
    form = standard_form(problem)
    return len(with_fast_exchanges(form, parameter_values(form, None)).phases[0].controls) - 1


@pytest.mark.parametrize("rate", [1e7, 1e11])
@pytest.mark.parametrize("form", FORMS)
def test_the_limit_is_found_in_a_few_steps(form, rate):
    solution = ipfem.solve(exchanging(form, rate))
    assert solution.objective == approx(LIMIT, rel=1e-6)
    assert solution.iterations < 10


def test_only_fast_exchanges_get_a_variable():
    assert [fluxes(exchanging("shared", rate)) for rate in (1e2, 1e7)] == [0, 1]
    problem = ipfem.Problem(tf=1.0)  # one way only, so that no state but the first is damped
    a, b = problem.state("a", initial=0.0), problem.state("b", initial=0.0)
    problem.subject_to(a.dot == problem.control("u") - 1e9 * a, b.dot == 1e9 * a)
    assert fluxes(problem) == 0


def test_results_are_those_of_the_model_as_stated(tmp_path):
    problem = exchanging("shared", 1e8)
    solution = ipfem.solve(problem)
    assert solution.sensitivity("start").objective == approx(2 * LIMIT, rel=1e-4)
    costates = solution.costate("a", 1.0) + solution.costate("b", 1.0)
    flow = expm(-np.array([[-0.25, -0.25], [-1, 0.25]]))
    assert costates == approx(2 * flow[1, 0] / flow[0, 0] * solution("b", 1.0), rel=1e-3)
    solution.save(tmp_path / "fast.npz")
    for guess in (
        solution,
        ipfem.load(tmp_path / "fast.npz"),
        pickle.loads(pickle.dumps(solution)),
    ):
        again = ipfem.solve(problem, parameters={"start": 2.0}, guess=guess)
        assert again.objective == approx(4 * LIMIT, rel=1e-6)
