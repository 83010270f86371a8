"""Runs a kernel on several ranges at once, where the work pays for the hand-over."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..deadline import check_deadline
from . import cgroups
from .jit import Kernel
from .lanes import LANES

MIN_WORK = 160_000  # per thread, in units of about a nanosecond; waking one costs a quarter of it
MAX_WORK = 100_000_000  # per thread, between two looks at the deadline
_limit: ContextVar[int] = ContextVar("threads", default=1)


def available() -> int:
    """The cores that this process may use, capped by its quota and the usual variables."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    caps = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    cores = math.ceil(min(cores or 1, cgroups.cores()))
    return min([cores, *(int(cap) for cap in caps if cap.isdigit() and int(cap) > 0)])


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


def _cuts(count: int, cost: int) -> list[int]:
    parts = min(count * cost // MIN_WORK, count, _limit.get())
    return [count * part // parts for part in range(parts + 1)] if parts > 1 else []


def _begin(task: Callable[[], Any]) -> Callable[[], Any]:
    """Hand the task to a thread, and return what waits for its result."""
    try:
        return _pool(os.getpid()).submit(task).result
    except RuntimeError as error:
        if "cannot schedule" not in str(error):
            raise
        return task  # Python closes all pools when the main script ends, though other threads go on


def _together(call: Callable[[int, int], Any], cuts: list[int]) -> list[Any]:
    others = [_begin(partial(call, *pair)) for pair in pairwise(cuts[1:])]
    try:
        first = call(cuts[0], cuts[1])
    finally:  # even after Ctrl-C, no thread may still be writing
        rest = [other() for other in others]
    return [first, *rest]


def split(
    function: Callable[..., Any], count: int, cost: int, *args: Any, scratch: int = 0
) -> list[Any]:
    """The results of `function(start, stop, *args)` on ranges that cover `count` items.

    If `scratch` is given, each call also gets an array of its own for that many groups of lanes.
    """
    if count * cost < 2 * MIN_WORK:
        if scratch:
            return [function(0, count, *args, np.empty((scratch + 1) * LANES))]
        return [function(0, count, *args)]
    own = lambda: [np.empty((scratch + 1) * LANES)] * bool(scratch)  # noqa: E731
    rounds, results = min(1 + count * cost // (MAX_WORK * _limit.get()), count), []
    for first, last in pairwise(count * k // rounds for k in range(rounds + 1)):
        check_deadline()
        cuts = [first + cut for cut in _cuts(last - first, cost)] or [first, last]
        results += _together(lambda start, stop: function(start, stop, *args, *own()), cuts)
    return results


def accumulate(
    function: Callable[..., Any], count: int, cost: int, columns: tuple[int, int, int], *args: Any
) -> None:
    """Run `function(start, stop, first, last, *args)`, which adds columns of tiles to one array.

    Of the `columns` (first, common, last), all tiles share those from `common` on, and only
    neighbours share the others. So those, and each range's last tile, wait for the threads to end.
    """
    first, common, last = columns
    if count * cost < 2 * MIN_WORK or not (cuts := _cuts(count, cost)):
        function(0, count, first, last, *args)
        return
    _together(lambda start, stop: function(start, stop - 1, first, common, *args), cuts)
    for stop in cuts[1:]:
        function(stop - 1, stop, first, common, *args)
    function(0, count, common, last, *args)


def prepared(
    function: Kernel, count: int, cost: int, *args: Any, scratch: int = 0
) -> Callable[..., Any]:
    """`split` for many calls, each of which gives the remaining arguments and gets the sum of the
    results. On a small mesh, passing arguments on costs more than the kernel does."""
    if count * cost < 2 * MIN_WORK:
        own = (np.empty((scratch + 1) * LANES),) if scratch else ()
        return function.between((0, count, *args), own)
    return lambda *rest: sum(
        part or 0 for part in split(function, count, cost, *args, *rest, scratch=scratch)
    )


def accumulating(
    function: Kernel, count: int, cost: int, columns: tuple[int, int, int], *args: Any
) -> Callable[..., None]:
    """`accumulate` for many calls, each of which gives the remaining arguments."""
    if count * cost < 2 * MIN_WORK:
        return function.between((0, count, columns[0], columns[2], *args))
    return partial(accumulate, function, count, cost, columns, *args)
