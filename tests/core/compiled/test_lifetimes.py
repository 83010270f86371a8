"""Nothing that machine code or a built-in function points to is freed before them."""

import os
import subprocess
import sys

import pytest

SOLVE = """
import ipfem
from ipfem.cli import cases
problem = cases.load("van_der_pol").problem
print(ipfem.solve(problem).status, flush=True)
"""
# The read of a freed structure is silent unless its page is gone, so each gets a page of its own.
OWN_PAGES = """
import mmap
from ipfem.core.compiled import machine
real = machine._PyMethodDef
def on_own_page(*fields):
    definition = real.from_buffer(mmap.mmap(-1, mmap.PAGESIZE))
    definition.name, definition.address, definition.flags, definition.doc = fields
    return definition
machine._PyMethodDef = on_own_page
"""
# As when a notebook reloads the package, and an old function is still in use.
FORGOTTEN = """
import gc
import numpy as np
from ipfem.core.compiled import machine
from ipfem.solver.vectors import products
products(0, 2, np.ones(2), np.ones(2))
entry = products._entry
machine._engine.cache_clear(), vars(machine).clear(), gc.collect()
assert entry(0, 2, np.ones(2), np.ones(2)) == (2.0,) and entry.__name__ == "kernel"
"""
STILL_RUNNING = """
import threading, time
import numpy as np
from ipfem.solver.vectors import products
def work(x=np.ones(100_000)):
    while True:
        products(0, len(x), x, x)
threading.Thread(target=work, daemon=True).start()
time.sleep(0.1)
"""


@pytest.mark.parametrize(
    "code",
    [SOLVE, OWN_PAGES + SOLVE, OWN_PAGES + SOLVE + FORGOTTEN, SOLVE + STILL_RUNNING],
    ids=["plain", "at_exit", "after_a_reload", "in_a_daemon_thread"],
)
def test_a_process_ends_cleanly_under_the_debugging_allocator(code):
    environment = os.environ | {"PYTHONMALLOC": "debug"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "solved\n", "")
