"""Kernels: functions that numba compiles once per installation, and that run free of the GIL.

Importing numba takes longer than most solves, so the machine code is kept in a cache of our own,
and llvmlite alone loads it. A kernel takes numbers and contiguous arrays, allocates nothing, and
may call plain functions of this package, which are compiled with it.
"""

import functools
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from . import cache, machine

_lock = threading.Lock()


class Kernel:
    """`function` is the source, which also runs as plain Python."""

    def __init__(self, function: Callable[..., Any], reordered: bool = False) -> None:
        self.function, self.reordered = function, reordered
        self._entries: dict[tuple[str, ...], Any] = {}
        self._entry: Any = lambda *_: NotImplemented

    def __call__(self, *args: Any) -> Any:
        result = self._entry(*args)
        if result is NotImplemented:  # not loaded yet, or for other types
            entry = self._entry = self._entry_for(args)
            return entry(*args)
        return result

    def between(self, head: tuple[Any, ...], tail: tuple[Any, ...] = ()) -> Callable[..., Any]:
        """The kernel with its first and last arguments given, at the cost of a single call."""

        def call(*middle: Any) -> Any:
            result = self._entry(*(args := head + middle + tail))
            return self(*args) if result is NotImplemented else result

        return call

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self.function, self.reordered)  # loaded code cannot leave its process

    def is_missing(self, *args: Any) -> bool:
        """Whether a call with these arguments would compile code that the cache can keep."""
        return not cache.read(self._identify(args)[1]) and cache.writable() is not None

    def _identify(self, args: tuple[Any, ...]) -> tuple[tuple[str, ...], str]:
        hints = [hint for name, hint in self.function.__annotations__.items() if name != "return"]
        kinds = tuple(_kind(hint, arg) for hint, arg in zip(hints, args, strict=True))
        return kinds, cache.name_for(self.function, (kinds, self.reordered))

    def _entry_for(self, args: tuple[Any, ...]) -> Any:
        kinds, name = self._identify(args)
        with _lock:
            if kinds not in self._entries:
                code = cache.read(name) or self._compile(name, kinds)
                self._entries[kinds] = machine.as_builtin(machine.load(code, name), np.ndarray)
        return self._entries[kinds]

    def _compile(self, name: str, kinds: tuple[str, ...]) -> bytes:
        _announce()
        from .toolchain import machine_code

        code = machine_code(self, kinds, name)
        cache.write(name, code)
        return code


def _kind(hint: type, arg: Any) -> str:
    """The name of a number's type; for an array, its type's letter and its number of axes."""
    if hint is not np.ndarray:
        return hint.__name__
    if type(arg) is not np.ndarray or not arg.flags.c_contiguous or not arg.dtype.isnative:
        raise TypeError(f"a kernel needs a contiguous array, not {arg!r:.80}")
    return f"{arg.dtype.char}{arg.ndim}"


@functools.cache
def _announce() -> None:
    """Explain the one long pause of an installation."""
    after = "once per installation" if cache.writable() else "set NUMBA_CACHE_DIR to keep them"
    print(f"ipfem: compiling kernels ({after})...", file=sys.stderr, flush=True)


def kernel(function: Callable[..., Any]) -> Kernel:
    """Its types never depend on the model."""
    return Kernel(function)


def reduction(function: Callable[..., Any]) -> Kernel:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return Kernel(function, reordered=True)
