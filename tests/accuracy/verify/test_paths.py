"""The accuracy of trajectories, and `Solution.error`, against closed forms."""

import copyreg
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import linalg

import ipfem
from ipfem.results.records.record import Record

ROOT_TOL = 1e-3


def true_error(solution, name, truth, start=0.0, end=None):
    edges = solution.mesh[(solution.mesh >= start) & (solution.mesh <= (end or np.inf))]
    times = (edges[:-1] + np.linspace(0, 1 - 1e-9, 15)[:, None] * np.diff(edges)).ravel()
    return np.abs(solution(name, times) - truth(times)).max(0)


def regulator(rate, length=1.0):
    """x falls like exp(-rate t), and the objective hardly feels the control's first instant."""
    problem = ipfem.Problem("regulator", tf=length)
    x, u = problem.state("x", initial=1.0), problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(x**2 + (u / rate) ** 2) + x.final**2 / rate)
    return problem, {"x": lambda t: np.exp(-rate * t), "u": lambda t: -rate * np.exp(-rate * t)}


def bryson_denham(limit):
    problem = ipfem.Problem("wall", tf=1.0)
    x = problem.state("x", initial=0, final=0, upper=limit)
    v, u = problem.state("v", initial=1, final=-1), problem.control("u")
    problem.subject_to(x.dot == v, v.dot == u)
    problem.minimize(problem.integral(u**2 / 2))
    return problem, lambda t: limit * (1 - np.maximum(0, 1 - np.minimum(t, 1 - t) / 3 / limit) ** 3)


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("rate", [10.0, 300.0, 1e4])
def test_a_boundary_layer_is_resolved_to_the_root_of_tol(rate, tol):
    problem, truths = regulator(rate)
    solution = ipfem.solve(problem, tol=tol)
    for name, truth in truths.items():
        error = true_error(solution, name, truth)
        assert error <= solution.error(name) <= np.sqrt(tol) * abs(truth(0.0))
        assert solution.error(name) < 5 * error


@pytest.mark.parametrize("seed", range(6))
def test_the_first_control_of_a_random_regulator(seed):
    rng = np.random.default_rng(seed)
    A, B, start = rng.normal(size=(5, 5)) / 2, rng.normal(size=(5, 2)), rng.normal(size=5)
    R = np.diag(10 ** rng.uniform(-3, 0, 2))
    P = linalg.solve_continuous_are(A, B, np.eye(5), R)
    problem = ipfem.Problem("regulator", tf=50.0)
    x, u = problem.state("x", shape=5, initial=start), problem.control("u", shape=2)
    problem.subject_to(x.dot == A @ x + B @ u)
    problem.minimize(problem.integral(x @ x + u @ R @ u) + x.final @ P @ x.final)
    solution = ipfem.solve(problem)
    errors = np.abs(solution("u", 0.0) + linalg.solve(R, B.T @ P @ start))
    assert (errors <= solution.error("u")).all()
    assert (solution.error("u") <= ROOT_TOL * np.abs(solution("u", solution.mesh)).max(0)).all()
    assert solution.error("u[1]") == solution.error("u")[1]


@pytest.mark.parametrize("limit", [0.007, 0.02, 0.05, 0.1])
def test_a_state_rests_on_a_limit_that_exerts_no_force(limit):
    problem, truth = bryson_denham(limit)
    solution = ipfem.solve(problem)
    error = true_error(solution, "x", truth)
    assert error < 2 * ROOT_TOL * limit
    assert error < 10 * solution.error("x") < 20 * ROOT_TOL * limit


@pytest.mark.parametrize(("N", "degree"), [(4, 4), (10, 3), (40, 2), (200, 1)])
def test_on_a_fixed_mesh_the_error_is_estimated_when_read(N, degree):
    problem, truths = regulator(5.0)
    solution = ipfem.solve(problem, N=N, degree=degree)
    assert callable(vars(solution._record)["errors"])
    for name, truth in truths.items():
        assert 1 <= solution.error(name) / true_error(solution, name, truth) < 2


def test_a_mesh_too_large_for_the_estimate_is_compared_with_a_thinner_one(monkeypatch):
    problem, truths = regulator(5.0)
    monkeypatch.setattr("ipfem.results.records.assessment.LARGEST_ESTIMATE", 2e6)
    solution = ipfem.solve(problem, N=2000, degree=1)
    for name, truth in truths.items():
        assert 1 <= solution.error(name) / true_error(solution, name, truth) < 10


def test_unknowns_end_times_and_phases():
    """Growth from 1 to 20 at unit rate takes log 20, and the rate that doubles x is log 2."""
    problem = ipfem.Problem("growth")
    first = problem.phase("first", t0=0.0, tf=ipfem.Free(guess=3.0))
    second = problem.phase("second", t0=first.tf, tf=first.tf + 1)
    k, gain = problem.unknown("k", guess=1.0), problem.parameter("gain", 2.0)
    x, y = first.state("x", initial=1.0, final=20.0), second.state("x", initial=20.0)
    first.subject_to(x.dot == x)
    second.subject_to(y.dot == k * y)
    problem.subject_to(y.final == 20 * gain)
    solution = ipfem.solve(problem, N=4, degree=2)
    for name, truth in {"first.tf": np.log(20), "tf": np.log(20) + 1, "k": np.log(2)}.items():
        assert 1 <= solution.error(name) / abs(solution(name) - truth) < 3
    assert solution.error("t0") == solution.error("gain") == 0
    assert solution.error("second.t0") == solution.error("first.tf")
    assert solution.error("x") == solution.error("first.x") > solution.error("second.x") > 0
    with pytest.raises(ValueError, match="no variable named 'z'"):
        solution.error("z")
    with pytest.raises(ValueError, match="takes the name"):
        solution.error(x)


def test_a_singularity_is_reported_and_fails_nothing():
    """The best control is t^(-1/4)."""
    problem = ipfem.Problem("singularity", tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(problem.t**0.5 * u**2 - 2 * problem.t**0.25 * u))
    solution = ipfem.solve(problem)
    assert solution.objective == approx(-1, abs=1e-6)
    assert solution.error("u") > 1
    assert true_error(solution, "x", lambda t: t**0.75 * 4 / 3) < ROOT_TOL


def test_an_iterate_that_has_not_converged_may_be_anywhere():
    problem, _ = bryson_denham(0.1)
    assert ipfem.solve(problem, max_iterations=2, check=False).error("u") == np.inf


def test_errors_are_saved_and_pickled(tmp_path):
    solution = ipfem.solve(regulator(5.0)[0], N=4)
    solution.save(tmp_path / "saved.npz")
    for other in (ipfem.load(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(solution))):
        assert other.error("u") == solution.error("u") > 0


def test_older_files_and_pickles_say_that_they_have_none(tmp_path):
    class Older(pickle.Pickler):
        def reducer_override(self, value):
            if not isinstance(value, Record):
                return NotImplemented
            state = {k: v for k, v in value.__getstate__().items() if k != "errors"}
            return copyreg.__newobj__, (Record,), state

    Older(file := io.BytesIO()).dump(ipfem.solve(regulator(5.0)[0]))
    loaded = ipfem.load(Path(__file__).parents[2] / "data/bounce-version-1.npz")
    loaded.save(tmp_path / "again.npz")
    for older in (loaded, ipfem.load(tmp_path / "again.npz"), pickle.loads(file.getvalue())):
        with pytest.raises(ValueError, match="saved by an earlier ipfem"):
            older.error("x")


@pytest.mark.parametrize(("centre", "half"), [(0.53125, 0.008), (0.47, 0.008), (0.3, 0.004)])
def test_a_pulse_between_the_nodes_of_an_element_is_found(centre, half):
    """The control pays only within `half` of the centre, where the first mesh has no node."""
    problem = ipfem.Problem("pulse", tf=1.0)
    x, u = problem.state("x", initial=0.0), problem.control("u", lower=0, upper=1)
    problem.subject_to(x.dot == u * 100 * (half**2 - (problem.t - centre) ** 2))
    problem.maximize(x.final)
    assert ipfem.solve(problem).objective == approx(400 / 3 * half**3, rel=1e-3)


@pytest.mark.parametrize(("radius", "depth"), [(0.16, 0.07), (0.1, 0.06), (0.03, 0.015)])
def test_the_error_of_a_control_where_the_path_meets_an_obstacle(radius, depth):
    """The shortest path runs along two tangents to the disc, and the arc between them."""
    problem = ipfem.Problem("disc", tf=1.0)
    x, u = problem.state("x", shape=2, initial=0, final=[1, 0]), problem.control("u", shape=2)
    problem.subject_to(x.dot == u, (x[0] - 0.4) ** 2 + (x[1] + depth) ** 2 >= radius**2)
    problem.minimize(problem.integral(u @ u))
    distances = np.hypot([0.4, 0.6], depth)
    up, down = np.arcsin(radius / distances) - np.arcsin(depth / distances)
    tangents = np.sqrt(distances**2 - radius**2)
    length = tangents.sum() + radius * (up + down)

    def climb(t):
        return length * np.sin(np.clip(up - (length * t - tangents[0]) / radius, -down, up))

    solution = ipfem.solve(problem)
    assert 0.1 < solution.error("u[1]") / true_error(solution, "u[1]", climb) < 10
    assert true_error(solution, "u[1]", climb, end=0.3) < ROOT_TOL * climb(0.0)


@pytest.mark.parametrize("N", [7, 20, 200])
def test_a_switch_within_an_element_of_a_fixed_mesh(N):
    problem, time = ipfem.Problem("cart", tf=ipfem.Free()), np.sqrt(3)
    x, v = problem.state("x", initial=0, final=1), problem.state("v", initial=0, final=0)
    problem.subject_to(x.dot == v, v.dot == problem.control("u", lower=-2, upper=1))
    problem.minimize(problem.tf)
    solution = ipfem.solve(problem, N=N)
    speed = true_error(solution, "v", lambda t: np.minimum(t, 2 * (time - t)))
    assert 0.3 < solution.error("v") / speed < 3
    assert 1 < solution.error("tf") / abs(solution("tf") - time) < 5
    assert solution.error("u") > 0.5
