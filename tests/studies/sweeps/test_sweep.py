"""Sweeps: in this process, on workers that die, on other executors, and from a folder."""

import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ipfem
from ipfem.cli import cases
from ipfem.studies.sweeps import task
from ipfem.studies.sweeps.identity import Identity

GRID = {"goal": np.linspace(0.5, 2, 10), "rate": np.linspace(0.1, 2, 20)}
FEW = {"rate": [0.5, 1.0, 1.5, 2.0, 2.5]}


def leak(guess=None, weight=1.0):
    problem = ipfem.Problem("leak", tf=1.0)
    x = problem.state("x", initial=0.0, final=problem.parameter("goal", 1.0), guess=guess)
    u = problem.control("u", upper=20.0)
    problem.subject_to(x.dot == u - problem.parameter("rate", 1.0) * x)
    problem.minimize(problem.integral(weight * u**2))
    return problem


def exact(solution):
    goal, rate = solution("goal"), solution("rate")
    return 2 * rate * goal**2 / (1 - np.exp(-2 * rate))


def fatal(marker=None):
    """A guess that kills the worker that calls it: once if there is a marker, else always."""
    parent = os.getpid()

    def guess(t):
        assert os.getpid() != parent
        if marker is not None:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return t
        os.kill(os.getpid(), signal.SIGKILL)

    return guess


def assert_same(solutions, expected):
    for got, want in zip(solutions, expected, strict=True):
        assert (got.status, got.parameters) == (want.status, want.parameters)
        assert (got.objective, got.iterations) == (want.objective, want.iterations)
        assert got("u", got.mesh).tolist() == want("u", want.mesh).tolist()


@pytest.fixture(scope="module")
def serial():
    return ipfem.sweep(leak(lambda t: t), GRID, workers=1)


@pytest.fixture(scope="module")
def few():
    return ipfem.sweep(leak(lambda t: t), FEW, workers=1)


def test_a_grid_comes_back_in_order_and_right(serial):
    points = [{"goal": goal, "rate": rate} for goal in GRID["goal"] for rate in GRID["rate"]]
    assert [solution.parameters for solution in serial] == points and len(points) == 200
    assert all(solution.success for solution in serial)
    assert [s.objective for s in serial] == approx([exact(s) for s in serial], rel=1e-6, abs=1e-6)


def test_processes_agree_although_one_is_killed(serial, tmp_path):
    assert_same(ipfem.sweep(leak(fatal(tmp_path / "killed")), GRID, workers=2), serial)
    assert (tmp_path / "killed").exists()


def test_dask_agrees_although_a_worker_is_killed(serial, tmp_path):
    from distributed import Client, LocalCluster

    layout = {"n_workers": 2, "threads_per_worker": 1, "local_directory": str(tmp_path)}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**layout, **local) as cluster, Client(cluster) as client:
        solutions = ipfem.sweep(leak(fatal(tmp_path / "killed")), GRID, executor=client)
    assert_same(solutions, serial)
    assert (tmp_path / "killed").exists()


def test_threads_agree_and_stay_open(few):
    with ThreadPoolExecutor(3) as pool:
        assert_same(ipfem.sweep(leak(lambda t: t), FEW, executor=pool), few)
        assert pool.submit(abs, -1).result() == 1


def test_a_broken_pool_is_replaced(few, tmp_path):
    pool = ProcessPoolExecutor(1, mp_context=get_context("spawn"))
    with pool, pytest.warns(RuntimeWarning, match="goes on with local processes"):
        assert_same(ipfem.sweep(leak(fatal(tmp_path / "killed")), FEW, executor=pool), few)


def test_a_point_that_always_kills_loses_no_other():
    solutions = ipfem.sweep(leak(), guesses=[{"x": 0.0}, {"x": fatal()}, {"x": 1.0}], workers=2)
    assert [solution.status for solution in solutions] == ["solved", "error", "solved"]
    assert "worker process ended" in solutions[1].message


def test_failures_keep_their_places(tmp_path):
    guesses = [None, {"x": lambda t: 1 / 0}, None, None]
    solutions = ipfem.sweep(leak(), {"goal": [1, 2, 50, 3]}, guesses=guesses, workers=1)
    assert [s.status for s in solutions] == ["solved", "error", "infeasible", "solved"]
    assert solutions[3].objective == approx(exact(solutions[3]))
    error = solutions[1]
    assert "division by zero" in error.report() and np.isnan(error.objective)
    error.save(tmp_path / "error.npz")
    assert ipfem.load(tmp_path / "error.npz").parameters == {"goal": 2, "rate": 1}


def test_warm_starts_save_steps():
    problem = ipfem.Problem("swing", tf=4.0)
    x, u = problem.state("x", shape=2, initial=0.0, final=[np.pi, 0]), problem.control("u")
    problem.subject_to(x[0].dot == x[1], x[1].dot == u - problem.parameter("g", 1) * np.sin(x[0]))
    problem.minimize(problem.integral(u**2))
    values = {"g": np.linspace(1, 1.03, 4)}
    warm, cold = (ipfem.sweep(problem, values, workers=1, warm_start=w) for w in (True, False))
    assert [s.objective for s in warm] == approx([s.objective for s in cold], rel=2e-6)
    assert sum(s.iterations for s in warm) < sum(s.iterations for s in cold)


def test_guesses_of_every_kind_find_their_own_optima():
    problem = ipfem.Problem("wells", tf=1.0)
    x = problem.state("x", initial=0.0, guess=[0, 2])
    u = problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2) + (x.final**2 - 4) ** 2)
    guesses = [{"x": [0, -2], "u": -2}, {}, {"x": -2 * problem.t, "u": lambda t: -2}]
    found = ipfem.sweep(problem, guesses=guesses, workers=1)
    found += ipfem.sweep(problem, guesses=found[:2], workers=1)
    ends = np.sqrt(3.5) * np.array([-1, 1, -1, -1, 1])
    assert [solution(x.final) for solution in found] == approx(ends, abs=1e-5)
    assert ipfem.solve(problem)(x.final) > 0  # the problem keeps its own guess


def test_rows_of_a_table_are_points():
    rows = [{"goal": 1.0, "rate": 0.5}, {"goal": 2.0, "rate": 3.0}]
    for given in (iter(rows), pd.DataFrame(rows)):
        assert [s.parameters for s in ipfem.sweep(leak(), given, workers=1)] == rows
    assert ipfem.sweep(leak(), []) == []


def test_an_interrupted_sweep_resumes(few, tmp_path, monkeypatch):
    solved = []

    def solve(problem, **options):
        if len(solved) == limit:
            raise KeyboardInterrupt
        solved.append(options["parameters"]["rate"])
        return ipfem.solve(problem, **options)

    def run():
        return ipfem.sweep(leak(lambda t: t), FEW, workers=1, folder=tmp_path / "new/folder")

    monkeypatch.setattr(task, "solve", solve)
    limit = 3
    with pytest.raises(KeyboardInterrupt):
        run()
    limit = None
    assert_same(run(), few)
    assert sorted(solved) == FEW["rate"]
    (tmp_path / "new/folder/point-000001.npz").write_bytes(b"PK damaged")
    assert_same(run(), few)
    assert solved[5:] == [1.0]


def test_ctrl_c_ends_busy_workers(tmp_path):
    def stall(t):
        (tmp_path / f"{os.getpid()}.pid").touch()
        time.sleep(600)

    def interrupt():
        while not (done.wait(0.05) or any(tmp_path.glob("*.pid"))):
            pass
        if not done.is_set():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    done, before = threading.Event(), signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            ipfem.sweep(leak(stall), [{}], workers=2)
    finally:
        done.set()
        signal.signal(signal.SIGINT, before)
    with pytest.raises(ProcessLookupError):
        os.kill(int(next(tmp_path.glob("*.pid")).stem), 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": leak(weight=2.0)}, "another model"),
        ({"parameters": {"rate": [2.0]}}, "other points"),
        ({"tol": 1e-3}, "other options"),
        ({"mesh": pd.Series([0, 0.4, 1])}, "other options"),
    ],
)
def test_a_folder_belongs_to_one_sweep(tmp_path, change, message):
    call = {"problem": leak(), "parameters": {"rate": [1]}, "mesh": pd.Series([0, 0.5, 1])}
    call |= {"workers": 1, "folder": tmp_path}
    first = ipfem.sweep(**call)
    with pytest.raises(ValueError, match=message):
        ipfem.sweep(**call | change)
    same = {"problem": leak(), "parameters": [{"rate": 1.0}], "mesh": [0, 0.5, 1], "workers": 2}
    assert ipfem.sweep(**call | same)[0].seconds == first[0].seconds


def test_every_case_has_its_own_lasting_digest():
    def digests():
        problems = (cases.load(name).problem for name in cases.shipped())
        return [Identity(problem, [], {}).digests["problem"] for problem in problems]

    first = digests()
    assert first == digests() and len(set(first)) == len(first)


def test_the_digest_sees_one_changed_datum():
    def digest(entry=1.0, sample=1.0, time=0.5):
        problem = ipfem.Problem("data", tf=1.0)
        x, k = problem.state("x", initial=0.0), problem.unknown("k")
        values, samples, times = np.ones(2000), np.ones(2000), np.linspace(0, 1, 2000)
        values[1000], samples[1000], times[1000] = entry, sample, time
        problem.subject_to(x.dot == k * ipfem.table(np.arange(2000), values)(x))
        problem.minimize(problem.sum((x - samples) ** 2, at=times))
        return Identity(problem, [], {}).digests["problem"]

    assert len({digest(), digest(), digest(entry=2), digest(sample=2), digest(time=0.5001)}) == 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "needs parameters, guesses or both"),
        ({"parameters": {"rat": [1]}}, "Did you mean 'rate'"),
        ({"parameters": [1, 2]}, "list of dicts"),
        ({"parameters": {"rate": [1, np.nan]}}, "rate.*NaN"),
        ({"parameters": {"rate": [1, [2, 3]]}}, r"shape \(\), but one of its values"),
        ({"parameters": FEW, "guesses": [{}, {}]}, "5 parameter sets, but 2 guesses"),
        ({"guesses": {"x": 1}}, "must be a list"),
        ({"guesses": [{"y": 1}]}, "no variable named 'y'"),
        ({"parameters": FEW, "workers": 0}, "workers must be"),
        ({"parameters": FEW, "workers": None, "executor": "dask"}, "must be an Executor"),
        ({"parameters": FEW, "N": 0}, "N must be"),
        ({"parameters": FEW, "check": True}, "returns its failures"),
    ],
)
def test_faulty_calls(keywords, message):
    with pytest.raises(ValueError, match=message):
        ipfem.sweep(leak(), **{"workers": 1} | keywords)
