"""Runs a kernel on several ranges at once, where the work pays for the hand-over."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from .lanes import LANES

MIN_WORK = 40_000  # per thread, in units of about a nanosecond; waking one costs about as much
_limit: ContextVar[int] = ContextVar("threads", default=1)


def available() -> int:
    """The cores that this process may use, capped by the usual environment variables."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    caps = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    return min([cores or 1, *(int(cap) for cap in caps if cap.isdigit() and int(cap) > 0)])


@contextmanager
def limited_to(threads: int | None) -> Iterator[None]:
    token = _limit.set(threads or available())
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, as threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="ipfem")


def split(function: Callable[..., Any], count: int, cost: int, *args: Any, scratch: int = 0) -> list[Any]:
    """The results of `function(start, stop, *args)` on ranges that cover `count` items.

    If `scratch` is given, each call also gets an array of its own for that many groups of lanes.
    """

    def call(start: int, stop: int) -> Any:
        if scratch:
            return function(start, stop, *args, np.empty((scratch + 1) * LANES))
        return function(start, stop, *args)

    parts = count * cost // (4 * MIN_WORK)
    if parts < 2 or (parts := min(parts, count, _limit.get())) < 2:
        return [call(0, count)]
    cuts = [count * part // parts for part in range(parts + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(call, cuts[i], cuts[i + 1]) for i in range(1, parts)]
    try:
        first = call(0, cuts[1])
    finally:  # even after Ctrl-C, no thread may still be writing
        rest = [other.result() for other in others]
    return [first, *rest]
