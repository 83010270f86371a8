"""Has numba compile a kernel under its default settings, whatever the user's are.

Settings such as NUMBA_DISABLE_JIT and NUMBA_OPT are meant for the user's own functions, while a
kernel stays in the cache for good. numba fixes some of them at import, so where any is set, a
child process without them compiles.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from typing import Any

from . import machine

NUMBA = "numba>=0.61,<0.69"  # as in pyproject.toml: `compiler` uses its private interfaces
HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")
# What shapes the code, and must be off. SVML's functions would be missing on a warm load.
SWITCHES = ("DISABLE_JIT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "DEBUG_JIT", "USING_SVML")
SWITCHES_OF_TARGET = ("CPU_NAME", "CPU_FEATURES")
# The pipe for answers is set aside first, so that nothing printed can get into it.
START = """
import os, sys
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from ipfem.core.compiled.toolchain import serve
serve(answers)
"""


def machine_code(kernel: Any, kinds: tuple[str, ...], name: str) -> bytes:
    try:
        return (_here if _has_defaults() else _in_child)(kernel, kinds, name)
    except Exception as error:
        from importlib import metadata

        found = next((one.version for one in metadata.distributions(name="numba")), "none")
        raise RuntimeError(
            f"ipfem cannot compile its kernel {kernel.function.__name__} ({error!r:.200}). It needs"
            f" {NUMBA}, and the version installed is {found}. Try: pip install '{NUMBA}'"
        ) from error


def _has_defaults() -> bool:
    given = any(name.startswith("NUMBA_") and name not in HARMLESS for name in os.environ)
    if given or os.path.isfile(".numba_config.yaml"):
        return False
    from numba.core import config  # which a program may have changed

    settings = vars(config)
    changed = any(settings.get(name) for name in (*SWITCHES, *SWITCHES_OF_TARGET))
    return not changed and settings["OPT"] == 3 and bool(settings["LOOP_VECTORIZE"])


def _here(kernel: Any, kinds: tuple[str, ...], name: str) -> bytes:
    from .compiler import intermediate_code

    return machine.generate(*intermediate_code(kernel, kinds), name)


def _in_child(*task: Any) -> bytes:
    import cloudpickle

    child = _child(os.getpid())
    try:
        cloudpickle.dump(task, child.stdin)
        child.stdin.flush()
        answer = pickle.load(child.stdout)
    except BaseException:  # after Ctrl-C, its late answer must not pass for the next kernel's
        _child.cache_clear()
        _end(child)
        raise
    if isinstance(answer, str):
        raise ChildProcessError(answer)
    return answer


@cache
def _child(parent: int) -> Any:
    """One for all kernels, as importing numba takes longer than compiling most of them."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    child = subprocess.Popen(
        [sys.executable, "-c", START, *map(os.path.abspath, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=os.path.dirname(__file__),  # away from the user's .numba_config.yaml
        env=clean | {"NUMBA_DISABLE_INTEL_SVML": "1"},
    )
    atexit.register(_end, child)
    return child


def _end(child: Any) -> None:
    with suppress(OSError), child:  # closes the pipes, and waits
        child.kill()


def serve(answers: Any) -> None:
    """The child's life: it ends when its parent closes the pipe or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            task = pickle.load(sys.stdin.buffer)
            try:
                answer: bytes | str = _here(*task)
            except Exception as error:
                answer = repr(error)
            pickle.dump(answer, answers)
            answers.flush()
