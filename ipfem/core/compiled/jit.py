"""Kernels: functions that numba compiles once per installation, and that run free of the GIL.

Importing numba takes longer than most solves, so the machine code is kept in a cache of our own,
and llvmlite alone loads it. A kernel takes numbers and contiguous arrays, allocates nothing, raises
nothing, and may call plain functions of this package, which are compiled with it.

Its annotations give its types, so the first kernel that is missing has all others compiled too.
Meanwhile the clock of all limits stands still.
"""

import re
import sys
import threading
from collections.abc import Callable, Iterable
from functools import cache as remembered
from importlib import import_module
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ..deadline import paused
from . import arrays, cache, machine

Kinds = tuple[str, ...]  # for each argument, a number's type or an array's `arrays.kind`
PACKAGE = Path(__file__).parents[2]
_lock = threading.Lock()


class Kernel:
    """`function` is the source, which also runs as plain Python, for a debugger."""

    def __init__(self, function: Callable[..., Any], reordered: bool = False) -> None:
        self.function, self.reordered = function, reordered
        self._entries: dict[Kinds, Any] = {}
        self._entry: Any = lambda *_: NotImplemented

    def __call__(self, *args: Any) -> Any:
        result = self._entry(*args)
        if result is NotImplemented:  # not loaded yet, or for other types
            entry = self._entry = self._entry_for(self.kinds_of(args))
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

    @property
    def declared(self) -> Kinds:
        hints = (hint for name, hint in self.function.__annotations__.items() if name != "return")
        return tuple(get_args(hint)[1] if get_args(hint) else hint.__name__ for hint in hints)

    def kinds_of(self, args: tuple[Any, ...]) -> Kinds:
        """As declared, unless the platform's integers are not those of Linux."""
        return tuple(
            _kind(declared, arg) for declared, arg in zip(self.declared, args, strict=True)
        )

    def name(self, kinds: Kinds) -> str:
        return cache.name_for(self.function, (kinds, self.reordered))

    def load(self, kinds: Kinds, code: bytes | None = None) -> bool:
        """From the given code or the cache, unless it is loaded. False if there is neither."""
        if kinds not in self._entries:
            name = self.name(kinds)
            if not (code := code or cache.read(name)):
                return False
            self._entries[kinds] = machine.as_builtin(machine.load(code, name), np.ndarray)
        return True

    def _entry_for(self, kinds: Kinds) -> Any:
        with _lock:
            if not self.load(kinds):
                with paused():
                    own = self.function.__module__.startswith("ipfem.")
                    _compile([(self, kinds), *((k, k.declared) for k in kernels() if own)])
        return self._entries[kinds]


def _kind(declared: str, arg: Any) -> str:
    if declared in ("int", "float", "bool"):
        return declared
    if type(arg) is not np.ndarray or not arg.flags.c_contiguous or not arg.dtype.isnative:
        raise TypeError(f"a kernel needs a contiguous array, not {arg!r:.80}")
    return arrays.kind(arg.dtype, arg.ndim)


@remembered
def kernels() -> tuple[Kernel, ...]:
    """All of the package. They are found in its sources, so that no list can miss one."""
    found = []
    for path in sorted(PACKAGE.rglob("*.py")):
        if re.search(rb"^@(kernel|reduction)\b", path.read_bytes(), re.MULTILINE):
            module = import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            found += [value for value in vars(module).values() if isinstance(value, Kernel)]
    return tuple(dict.fromkeys(found))


@remembered
def ready() -> None:
    """Load every kernel, and compile those that the cache lacks."""
    wanted = [(kernel, kernel.declared) for kernel in kernels()]
    with _lock, paused():
        _compile(wanted)


def _compile(wanted: Iterable[tuple[Kernel, Kinds]]) -> None:
    if missing := [(own, kinds) for own, kinds in dict.fromkeys(wanted) if not own.load(kinds)]:
        after = "once per installation" if cache.writable() else "set NUMBA_CACHE_DIR to keep them"
        print(f"ipfem: compiling kernels ({after})...", file=sys.stderr, flush=True)
        from .toolchain import Task, compile_all

        def keep(task: Task, code: bytes) -> None:
            cache.write(task.name, code)
            task.kernel.load(task.kinds, code)

        compile_all([Task(own, kinds, own.name(kinds)) for own, kinds in missing], keep)


def kernel(function: Callable[..., Any]) -> Kernel:
    """Its types never depend on the model."""
    return Kernel(function)


def reduction(function: Callable[..., Any]) -> Kernel:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return Kernel(function, reordered=True)
