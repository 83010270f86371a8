"""Worker processes end with their parent and their deadline, and start from any process."""

import multiprocessing
import os
import subprocess
import sys
import time

import pytest

from ipfem.core.deadline import Stop, now, until
from ipfem.core.processes import Processes, breakable


def test_one_death_fails_no_other_task():
    with Processes(2, os.environ) as pool:
        slow, fatal = pool.submit(time.sleep, 0.5), pool.submit(os._exit, 3)
        assert "exit code 3" in str(fatal.exception()) and slow.result() is None
        assert pool.submit(abs, -1).result() == 1


def test_workers_end_when_their_parent_is_killed():
    code = """
import os
from ipfem.core.processes import Processes
pool = Processes(1, os.environ)
pool.submit(abs, -1).result()
os.kill(os.getpid(), 9)
"""
    # A worker shares the pipe, so reading ends only when it has gone too.
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120).returncode


def test_a_daemonic_process_has_workers_too():
    code = "from ipfem.core.processes import *\nwith Processes(1, os.environ) as pool:\n"
    code += "    assert pool.submit(os.getpid).result() != os.getpid()"
    with multiprocessing.get_context("spawn").Pool(1) as daemonic:
        daemonic.apply(exec, (code, {}))


def test_a_call_that_never_looks_at_the_deadline_is_ended():
    assert breakable(os.getpid) == os.getpid()
    with until(now() + 1e4):
        assert breakable(os.getpid) != os.getpid()
    with until(now() + 0.5), pytest.raises(Stop):
        breakable(time.sleep, 600)
