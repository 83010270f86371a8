"""Sweeps that are too large, and executors that close."""

import itertools
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import pytest
from pytest import approx

import ipfem

CLOSED = "was closed, so the sweep goes on"


def move():
    problem = ipfem.Problem(tf=1.0)
    goal, mass = problem.parameter("goal", 1.0), problem.parameter("mass", 1.0)
    x = problem.state("x", initial=0.0, final=goal)
    problem.minimize(problem.integral(mass * x.dot**2))
    return problem


def assert_goes_on(executor, problem):
    with pytest.warns(RuntimeWarning, match=CLOSED):
        solutions = ipfem.sweep(problem, {"goal": [1, 2]}, executor=executor)
    assert [solution.objective for solution in solutions] == approx([1, 4])


@pytest.mark.parametrize(
    "call",
    [
        {"parameters": {"goal": range(10**9)}},
        {"parameters": {"goal": range(10**30)}},
        {"parameters": {"goal": range(10**5), "mass": range(10**4)}},
        {"parameters": {"goal": itertools.count()}},
        {"parameters": itertools.repeat({"goal": 1})},
        {"guesses": itertools.repeat({"x": 1})},
    ],
)
def test_too_many_points(call):
    with pytest.raises(ValueError, match="more than 1,000,000 points"):
        ipfem.sweep(move(), **call)


def test_a_pool_that_was_shut_down():
    (pool := ThreadPoolExecutor(1)).shutdown()
    assert_goes_on(pool, move())


def test_a_client_that_closes_and_never_answers():
    class Silent:
        status = "running"

        def submit(self, *arguments):
            self.status = "closed"
            return Future()

    assert_goes_on(Silent(), move())


def test_a_dask_client_that_closes_during_a_sweep_or_before(tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, local_directory=str(tmp_path), **local) as cluster:
        client = Client(cluster)
        (closing := threading.Timer(0.5, client.close)).start()  # without workers, tasks wait
        assert_goes_on(client, move())
        closing.join()
        assert_goes_on(client, move())
