"""An executor whose worker processes fail one at a time. They are fresh interpreters on two pipes.

The libraries' pools do not serve. Python's and loky's fail every task when one worker dies, cannot
start in a daemonic process such as a Dask worker, and leave their workers behind if the parent is
killed. Python's also either forks, which threads make unsafe, or runs the caller's script again.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from .deadline import check_deadline, has_deadline

PATIENCE = 0.05  # seconds between two looks at the deadline
# The pipe for answers is set aside first, so that nothing printed can get into it.
START = """
import os, sys
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from ipfem.core.processes import serve
serve(answers)
"""


class Processes(Executor):
    """Each thread of a pool hands its tasks to a process of its own, and replaces a dead one."""

    def __init__(
        self, count: int, environment: Mapping[str, str], folder: str | None = None
    ) -> None:
        self._environment, self._folder = environment, folder
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="ipfem-worker")
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._call, pickle.dumps((fn, args, kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Ends the workers at once, whatever they are doing."""
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for thread in list(self._workers):
            self._retire(thread)

    def _call(self, task: bytes) -> Any:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise ChildProcessError("the work has ended")
            if thread not in self._workers:
                self._workers[thread] = subprocess.Popen(
                    [sys.executable, "-c", START, *map(os.path.abspath, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    cwd=self._folder,
                    env=self._environment,
                )
        worker: Any = self._workers[thread]
        try:
            worker.stdin.write(task)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            code = self._retire(thread)
            raise ChildProcessError(f"the worker process ended with exit code {code}") from None

    def _retire(self, thread: int) -> int:
        with self._lock:
            worker = self._workers.pop(thread)
        with suppress(OSError), worker:  # closes the pipes, which ends a worker, and waits
            pass
        return worker.wait()


def serve(answers: Any) -> None:
    """A worker's life: it ends when its parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            function, args, kwargs = pickle.load(sys.stdin.buffer)
            pickle.dump(function(*args, **kwargs), answers)
            answers.flush()
            sys.stdout.flush()


def breakable(function: Callable[..., Any], *args: Any) -> Any:
    """For a long call into a library, which looks at no deadline. Under one, a process makes the
    call and is ended in time. A thread could only be left running."""
    if has_deadline():
        with Processes(1, os.environ) as worker, suppress(OSError, RuntimeError):
            future = worker.submit(function, *args)
            while not wait([future], PATIENCE).done:
                check_deadline()
            return future.result()
    return function(*args)  # also if no process could be had
