"""All kernels compile in one pause, which counts against no limit."""

import ast
import os
import re
import subprocess
import sys

import pytest

from ipfem.core.compiled import cache, jit

# Hands out the real cache's code, after an hour by the clock. It notes which kernels it was asked.
SLOW_COMPILER = """
import pathlib, time
import numpy as np
import ipfem
from ipfem.core.compiled import toolchain

clock, offset, pauses = time.perf_counter, [0.0], []
time.perf_counter = lambda: clock() + offset[0]

def compile_all(tasks, keep):
    offset[0] += 3600
    pauses.append(sorted(task.kernel.function.__name__ for task in tasks))
    for task in tasks:
        keep(task, pathlib.Path(REAL, task.name + ".kernel").read_bytes()[:-4])

toolchain.compile_all = compile_all

def model(law=np.square, tf=1.0):
    problem = ipfem.Problem(tf=tf)
    x = problem.state("x", initial=problem.parameter("x0", 1.0))
    u = problem.control("u", lower=-2.0)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2 + 100 * law(x)))
    return problem
"""


@pytest.fixture
def installed(tmp_path):
    """Makes a cache without the kernels of these names."""
    jit.ready()
    names = [kernel.name(kernel.declared) for kernel in jit.kernels()]
    real = cache.folder_of(names[0])

    def install(*missing):
        (tmp_path / "ipfem").mkdir()
        for name in names:
            if name.rpartition("_")[0] not in missing and "all" not in missing:
                (tmp_path / f"ipfem/{name}.kernel").write_bytes(
                    (real / f"{name}.kernel").read_bytes()
                )
        return f"REAL = {str(real)!r}" + SLOW_COMPILER

    return install


def run(folder, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )


def pauses(folder, code):
    done = run(folder, "-c", code + "\nprint(pauses)")
    assert done.returncode == 0, done.stderr
    return ast.literal_eval(done.stdout)


@pytest.mark.parametrize(
    "first",
    [
        "ipfem.solve(model(), time_limit=1000)",
        "ipfem.solve(model(tf=np.inf), time_limit=1000)",
        "ipfem.solve(model(), starts=3, time_limit=1000)",
        "ipfem.sweep(model(), {'x0': [1, 2]}, workers=2, time_limit=1000)[0]",
    ],
    ids=["solve", "infinite", "starts", "sweep"],
)
def test_one_pause_serves_every_feature_and_is_off_the_clock(installed, tmp_path, first):
    code = (
        installed("all")
        + f"""
first = {first}
assert first.success and 0 < first.seconds < 1000 and "cut" not in first.message
ipfem.solve(model(ipfem.function(lambda x: x * x)))
ipfem.solve(model(), linear_solver="supernodal")
controller = ipfem.Controller(model(), 0.1, N=5)
controller.step(), controller.step()
"""
    )
    (only,) = pauses(tmp_path, code)
    assert len(only) == len(jit.kernels())


def test_a_kernel_that_is_missed_in_the_middle_of_a_solve(installed, tmp_path):
    code = installed("interpolate") + "assert ipfem.solve(model(), time_limit=1000).seconds < 1000"
    assert pauses(tmp_path, code) == [["interpolate"]]


def test_a_controller_has_every_kernel_before_it_steps(installed, tmp_path):
    code = installed("move", "untile") + "ipfem.Controller(model(), 0.1, N=5)"
    assert pauses(tmp_path, code) == [["move", "untile"]]


def test_the_command_compiles_what_is_missing_and_then_nothing(installed, tmp_path):
    installed("_squares", "_largest", "untile")
    first, second = (run(tmp_path, "-m", "ipfem", "compile") for _ in range(2))
    told = f"{len(jit.kernels())} kernels are ready in {tmp_path / 'ipfem'}\n"
    assert (first.returncode, first.stdout, first.stderr.count("compiling")) == (0, told, 1)
    assert (second.returncode, second.stdout, second.stderr) == (0, told, "")


def test_the_command_fails_if_nothing_can_be_kept(installed, tmp_path):
    (tmp_path / "file").touch()
    done = run(
        tmp_path / "file", "-c", installed() + "from ipfem.cli import program; program('compile')"
    )
    assert done.returncode == 2 and "Set NUMBA_CACHE_DIR to a writable folder" in done.stderr


def test_every_kernel_is_found_and_declares_its_types():
    sources = b"".join(path.read_bytes() for path in jit.PACKAGE.rglob("*.py"))
    assert len(jit.kernels()) == len(re.findall(rb"\n *@(?:\w+\.)?(?:kernel|reduction)\n", sources))
    assert not [kernel.function for kernel in jit.kernels() if "ndarray" in kernel.declared]
