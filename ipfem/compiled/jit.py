"""The decorators of all kernels: cached on disk, free of the GIL, and announced when compiled."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls. Its types never depend on the model."""
    try:
        return numba.njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        _notice.kept = False
        return numba.njit(function, **_OPTIONS, **options)


def reduction(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract"})


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It cannot allocate, and counts no references."""
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


class _Notice(event.Listener):
    """Explains the one long pause of an installation."""

    shown, kept = False, True

    def on_start(self, started: Any) -> None:
        if self.shown or not started.data["dispatcher"].__module__.startswith("ipfem."):
            return
        self.shown = True
        after = "once per installation" if self.kept else "set NUMBA_CACHE_DIR to keep them"
        print(f"ipfem: compiling kernels ({after})...", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)
