"""Kernels compile once per installation, and refuse arguments that they would misread."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from ipfem.core.compiled import machine, toolchain
from ipfem.core.compiled.jit import kernel
from ipfem.solver.vectors import _combine

ROOT = Path(__file__).resolve().parents[3]
TINY = """
import sys
import numpy as np
from ipfem.core.compiled.jit import kernel

FACTOR = 2.0

def scaled(value: float) -> float:
    return FACTOR * value

@kernel
def tiny(a: np.ndarray) -> float:
    return scaled(a[0]) + a[1]

print(tiny(np.array([3.0, 1.0])), "numba" in sys.modules)
"""
SOLVE = """
import sys
import ipfem
from ipfem.cli import cases

for name in sys.argv[1:]:
    solution = ipfem.solve(cases.load(name).problem)
    solution.report(), solution.switches
print("numba" in sys.modules)
"""


def run(code, *arguments, **variables):
    """What a new process prints, and what it says of compiling."""
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=ROOT,
        env=os.environ | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr.strip()


COMPILED = ("7.0 True", "ipfem: compiling kernels (once per installation)...")
LOADED = ("7.0 False", "")


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    assert run(TINY, NUMBA_CACHE_DIR=folder) == COMPILED
    (path,) = (folder / "ipfem").iterdir()
    return path


@pytest.fixture
def cached(first_run, tmp_path):
    """The tiny kernel's file, in a cache of the test's own."""
    path = tmp_path / "ipfem" / first_run.name
    path.parent.mkdir()
    path.write_bytes(first_run.read_bytes())
    return path


def test_a_second_process_compiles_nothing_and_imports_no_numba(cached, tmp_path):
    assert run(TINY, NUMBA_CACHE_DIR=tmp_path) == LOADED
    assert list(cached.parent.iterdir()) == [cached]


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:300] + bytes([code[300] ^ 1]) + code[301:]],
    ids=["emptied", "one_bit"],
)
def test_a_damaged_file_is_compiled_again(cached, tmp_path, damage):
    cached.write_bytes(damage(cached.read_bytes()))
    assert run(TINY, NUMBA_CACHE_DIR=tmp_path) == COMPILED
    assert run(TINY, NUMBA_CACHE_DIR=tmp_path) == LOADED


def test_a_changed_constant_in_a_helper_is_noticed(cached, tmp_path):
    changed = TINY.replace("FACTOR = 2.0", "FACTOR = 5.0")
    assert run(changed, NUMBA_CACHE_DIR=tmp_path)[0] == "16.0 True"


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()  # unlike permissions, this stops the superuser too
    output, note = run(TINY, NUMBA_CACHE_DIR=tmp_path / "file")
    assert output == "7.0 True"
    assert "set NUMBA_CACHE_DIR to keep them" in note


@pytest.mark.parametrize(
    ("before", "variables"),
    [
        ("", {"NUMBA_DISABLE_JIT": 1}),
        ("", {"NUMBA_OPT": 0, "NUMBA_BOUNDSCHECK": 1, "NUMBA_CPU_NAME": "generic"}),
        ("import numba; numba.config.DISABLE_JIT = True", {}),
    ],
    ids=["no_jit", "slow", "in_the_program"],
)
def test_numbas_settings_do_not_reach_the_cache(first_run, tmp_path, before, variables):
    output, note = run(before + TINY, NUMBA_CACHE_DIR=tmp_path, **variables)
    assert (output.split()[0], note) == ("7.0", COMPILED[1])
    assert (tmp_path / "ipfem" / first_run.name).read_bytes() == first_run.read_bytes()


def test_a_numba_with_other_interfaces_is_named(monkeypatch):
    @kernel
    def never_compiled(a: float) -> float:
        return a

    monkeypatch.setattr(toolchain, "_has_defaults", lambda: True)
    monkeypatch.setitem(sys.modules, "ipfem.core.compiled.compiler", None)
    with pytest.raises(RuntimeError, match=r"never_compiled .* installed is 0\.\d+.*pip install"):
        never_compiled(1.0)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert toolchain.NUMBA in project["dependencies"]


def test_a_warm_load_binds_the_maths_of_the_given_runtime(tmp_path):
    """As on Windows, but with a runtime whose cosine can be told from the real one."""
    code = "import math" + TINY.replace("FACTOR * value", "math.cos(value - 3)")
    runtime = """
import ctypes, types
from ipfem.core.compiled import machine
cos = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(lambda x: 41.0)
machine._c_runtime = lambda: types.SimpleNamespace(cos=cos)
"""
    assert run(code, NUMBA_CACHE_DIR=tmp_path)[0] == "2.0 True"
    assert run(runtime + code, NUMBA_CACHE_DIR=tmp_path)[0] == "42.0 False"


def test_all_the_maths_that_numba_binds_is_listed():
    from numba.core.intrinsics import INTR_MATH

    assert {name for name in INTR_MATH if not name.endswith("f")} <= set(machine.MATHS)


def test_a_solve_in_a_thread_that_outlives_the_main_script():
    code = """
import threading
import ipfem
from ipfem.cli import cases

def late():
    threading.main_thread().join()
    print(ipfem.solve(cases.load("linear_quadratic").problem, N=20000, threads=2).status)

threading.Thread(target=late).start()
"""
    assert run(code)[0] == "solved"


def test_a_new_model_compiles_nothing():
    run(SOLVE, "goddard")
    others = ["bounce", "fastest_climb", "predator_prey_fit", "pendulum_index3", "van_der_pol"]
    assert run(SOLVE, *others) == ("False", "")


@pytest.mark.parametrize(
    ("place", "wrong"),
    [
        (0, 0.5),
        (0, None),
        (2, "two"),
        (3, [1.0, 2.0, 3.0]),
        (3, 1.0),
        (3, np.arange(6.0)[::2]),
        (3, np.ma.array([1.0, 2.0, 3.0])),
        (3, np.arange(3.0).astype(np.dtype(float).newbyteorder())),
    ],
    ids=["fraction", "none", "text", "list", "number", "strided", "subclass", "byte_order"],
)
def test_a_wrong_argument_is_a_type_error(place, wrong):
    good = [0, 3, 2.0, np.arange(3.0), 1.0, np.ones(3), np.empty(3)]
    bad = [*good[:place], wrong, *good[place + 1 :]]
    fresh = kernel(_combine.function)
    for _ in range(2):  # before the code is loaded, and after
        with pytest.raises(TypeError):
            fresh(*bad)
        fresh(*good)
        assert good[-1].tolist() == [1, 3, 5]
