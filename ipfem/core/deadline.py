"""The clock of all limits, and the time at which work is broken off, wherever it is.

A solve ends itself between two Newton steps. The deadline is for what takes long without one:
set-up, the estimate, a single step of a large program. Like Ctrl-C, it must leave caches intact.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .status import Status

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_paused = 0.0


def now() -> float:
    """In seconds, without those that this process has spent compiling."""
    return time.perf_counter() - _paused


@contextmanager
def paused() -> Iterator[None]:
    """Take this time off the clock, for all threads: the others may be waiting for this one."""
    global _paused
    began = time.perf_counter()
    try:
        yield
    finally:
        _paused += time.perf_counter() - began


class Stop(Exception):
    """Ends a minimisation, or a whole solve, early."""

    def __init__(self, status: Status) -> None:
        self.status = status


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """`deadline` is a reading of `now`."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def has_deadline() -> bool:
    return _deadline.get() < math.inf


def check_deadline() -> None:
    if (deadline := _deadline.get()) < math.inf and now() > deadline:
        raise Stop(Status.TIME_LIMIT)
