"""The unknowns that a fit returns must give its objective, when SciPy integrates with them."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import ipfem
from ipfem.course import adaptation


def toppling(horizon):
    """A nudge k takes x to the brink at 1/2, from where it falls late and either way."""
    times = np.linspace(0.5, horizon, 25)

    def rate(t, x, k):
        return k * np.exp(-t) + (x - 0.5) * (1 - 4 * (x - 0.5) ** 2) * x

    def path(k):
        found = solve_ivp(
            rate, (0, horizon), [0.2], "DOP853", times, args=(k,), rtol=3e-14, atol=1e-16
        )
        return found.y[0]

    low, high = 0.0, 1.0  # the nudge with which it is half way up shortly before the end
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if path(middle)[-3] < 0.75 else (low, middle)
    data = path(high) + np.random.default_rng(0).normal(scale=0.01, size=25)
    problem = ipfem.Problem(tf=horizon)
    x, k = problem.state("x", initial=0.2), problem.unknown("k", guess=high)
    problem.subject_to(x.dot == rate(problem.t, x, k))
    problem.minimize(problem.misfit(x, times, data, 0.01))
    return problem, lambda k: np.sum(((path(k) - data) / 0.01) ** 2)


@pytest.mark.parametrize("horizon", [10.0, 36.0])
def test_the_returned_unknown_reproduces_the_objective(horizon):
    problem, integrated = toppling(horizon)
    solution = ipfem.solve(problem)
    assert integrated(solution("k")) == approx(solution.objective, rel=3e-6)


def test_it_is_the_held_projection_that_sees_it(monkeypatch):
    monkeypatch.setattr(adaptation, "has_parameters", lambda _: False)
    monkeypatch.setattr(adaptation, "distance", lambda *_: 0.0)
    problem, integrated = toppling(36.0)
    solution = ipfem.solve(problem)
    assert integrated(solution("k")) > solution.objective * (1 + 3e-5)
