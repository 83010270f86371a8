"""Users' functions reach the workers whole, and need no copying where there are none."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
from pytest import approx

import ipfem

POINTS, EXACT = {"a": [1.0, 2.0]}, approx([np.tanh(1), 4 * np.tanh(1)], rel=1e-5)


class Simulator:
    def __init__(self):
        self.lock, self.calls = threading.Lock(), 0

    def __call__(self, x):
        with self.lock:
            self.calls += 1
            return x * x


def regulator(law=np.square, guess=None):
    problem = ipfem.Problem(tf=1.0)
    x = problem.state("x", initial=problem.parameter("a", 1.0), guess=guess)
    u = problem.control("u")
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2 + ipfem.function(law)(x)))
    return problem


def test_in_this_process_a_function_may_hold_a_lock():
    problem = regulator(Simulator(), guess=Simulator().__call__)
    assert "3 of 3 starts" in ipfem.solve(problem, starts=3).message
    assert [s.objective for s in ipfem.sweep(problem, POINTS, workers=1)] == EXACT
    guesses = [{"u": Simulator()}, {"x": 0.0}]
    assert [s.objective for s in ipfem.sweep(problem, POINTS, guesses=guesses, workers=1)] == EXACT


def test_a_default_sweep_stays_here_with_it():
    with pytest.warns(
        RuntimeWarning, match="black box Simulator cannot be sent .* in this process"
    ):
        assert [s.objective for s in ipfem.sweep(regulator(Simulator()), POINTS)] == EXACT


def test_workers_that_were_asked_for_are_refused_before_any_solve():
    problem = regulator(simulator := Simulator())
    calls = simulator.calls
    with ThreadPoolExecutor(1) as pool:
        for where in ({"workers": 2}, {"executor": pool}):
            with pytest.raises(ValueError, match=r"black box Simulator .*lock.* workers=1"):
                ipfem.solve(problem, starts=3, **where)
            with pytest.raises(ValueError, match="the guess for u cannot be sent"):
                ipfem.sweep(regulator(), guesses=[{"u": simulator}], **where)
    assert simulator.calls == calls


def test_cached_helpers_of_a_script_reach_the_workers():
    script = """
import functools
import ipfem

@functools.cache
def one(depth):
    return one(depth - 1) if depth else 1.0

class Plant:
    @functools.cached_property
    def gain(self):
        return one(3)

    @functools.lru_cache(maxsize=2)
    def weight(self):
        return self.gain

plant, problem = Plant(), ipfem.Problem(tf=1.0)
x = problem.state("x", initial=problem.parameter("a", 1.0), guess=lambda t: one(2))
problem.minimize(problem.integral(x.dot**2 + ipfem.function(lambda x: plant.weight() * x * x)(x)))
print(*(s.objective for s in ipfem.sweep(problem, {"a": [1.0, 2.0]}, workers=2)))
"""
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", script], text=True)
    assert list(map(float, printed.split())) == EXACT


def test_a_sweep_leaves_what_it_can_copy_as_it_was(tmp_path):
    """Or a function that keeps a count would make the same sweep another."""
    simulator = Simulator()
    simulator.lock = nullcontext()
    problem = regulator(simulator)
    first, again = (ipfem.sweep(problem, POINTS, workers=1, folder=tmp_path) for _ in range(2))
    assert again[0].seconds == first[0].seconds
