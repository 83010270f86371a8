"""The time at which work is broken off, wherever it is.

A solve ends itself between two Newton steps. This is for what takes long without one: set-up, the
estimate, a single step of a large program. Like Ctrl-C, it must leave every cache intact.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .status import Status

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class Stop(Exception):
    """Ends a minimisation, or a whole solve, early."""

    def __init__(self, status: Status) -> None:
        self.status = status


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """`deadline` is a reading of `time.perf_counter`."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_deadline() -> None:
    if (deadline := _deadline.get()) < math.inf and time.perf_counter() > deadline:
        raise Stop(Status.TIME_LIMIT)
