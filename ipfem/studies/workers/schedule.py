"""Runs tasks on an executor that may lose workers, or break altogether."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any
from weakref import WeakSet

from ipfem.core.deadline import check_deadline
from ipfem.core.processes import Processes

from .executors import InProcess

ATTEMPTS = 2  # a task that outlives no worker twice is taken to be the cause
PATIENCE = 0.5  # seconds between two looks at whether the executor has closed
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Schedule:
    """Yields (key, result) as tasks end. The result of a task that was given up is an exception.

    Tasks may be added during the iteration. Without an executor they run on local processes.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        executor: Executor | None,
        cores: int,
        closed: Callable[[], bool],
        work: str = "sweep",
    ) -> None:
        self._function, self._closed, self._work = function, closed, work
        self._local = Processes(cores, ONE_THREAD | dict(os.environ))
        self._executor = executor or self._local
        self.in_process = isinstance(executor, InProcess)
        self._waiting: deque[tuple[int, tuple[Any, ...], int]] = deque()
        self._running: dict[Future[Any], tuple[int, tuple[Any, ...], int]] = {}
        self._foreign: WeakSet[Future[Any]] = WeakSet()  # of the caller's executor
        self._ended: SimpleQueue[Future[Any]] = SimpleQueue()

    def add(self, key: int, *args: Any) -> None:
        self._waiting.append((key, args, 1))

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        while self._waiting or self._running:
            while self._waiting and not (self._running and self.in_process):
                self._submit()
            if (future := self._next()) is None:
                continue
            key, args, attempt = self._running.pop(future)
            try:
                result = future.result()
            except Exception as error:
                # Every pending task gets these.
                blameless = isinstance(error, BrokenExecutor | CancelledError)
                if blameless:
                    self._fall_back()
                if blameless or attempt < ATTEMPTS:
                    self._waiting.append((key, args, attempt + (not blameless)))
                    continue
                result = error
            yield key, result

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        self._local.shutdown()

    def _next(self) -> Future[Any] | None:
        """A task that has ended, if one does soon. Those of a closed executor wait again."""
        with suppress(Empty):
            future = self._ended.get(timeout=PATIENCE)
            return future if future in self._running else None
        check_deadline()
        if self._closed():
            for future in [f for f in self._running if f in self._foreign]:
                self._waiting.append(self._running.pop(future))
                self._fall_back()
        return None

    def _submit(self) -> None:
        if self._executor is self._local:
            from ipfem.core.compiled.jit import ready

            ready()  # here, or every worker would compile for itself
        try:
            future = self._executor.submit(self._function, *self._waiting[0][1])
        except Exception:  # each kind of executor has its own error for being closed
            if self._executor is self._local or self.in_process:
                raise
            self._fall_back()
        else:
            if self._executor is not self._local:
                self._foreign.add(future)
            self._running[future] = self._waiting.popleft()
            future.add_done_callback(self._ended.put)

    def _fall_back(self) -> None:
        if self._executor is not self._local:
            message = (
                f"the executor broke or was closed, so the {self._work} goes on "
                "with local processes"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            self._executor = self._local
