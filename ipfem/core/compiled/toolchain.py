"""Has numba compile kernels: on several cores, and under its default settings.

Settings such as NUMBA_DISABLE_JIT and NUMBA_OPT are meant for the user's own functions, while a
kernel stays in the cache for good. numba fixes some of them at import, so where any is set, only
child processes without them compile.
"""

import os
import pickle
from collections.abc import Callable
from concurrent.futures import as_completed
from contextlib import suppress
from typing import Any, NamedTuple

from ..parcels import dumps
from ..processes import Processes
from . import machine
from .threads import available

NUMBA = "numba>=0.61,<0.69"  # as in pyproject.toml: `compiler` uses its private interfaces
HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")
# What shapes the code, and must be off. SVML's functions would be missing on a warm load.
SWITCHES = ("DISABLE_JIT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "DEBUG_JIT", "USING_SVML")
SWITCHES_OF_TARGET = ("CPU_NAME", "CPU_FEATURES")
MOST_CHILDREN = 4  # each imports numba, and compiles the shared helpers again


class Task(NamedTuple):
    kernel: Any
    kinds: tuple[str, ...]
    name: str


def compile_all(tasks: list[Task], keep: Callable[[Task, bytes], None]) -> None:
    """Hands over each kernel's code as it is ready, so that an interruption loses little."""
    left: dict[Task, str] = dict.fromkeys(tasks, "no child process could be started")
    if (count := min(available(), len(tasks), MOST_CHILDREN)) > 1 or not _has_defaults():
        clean = {name: text for name, text in os.environ.items() if not name.startswith("NUMBA_")}
        # Away from the user's .numba_config.yaml.
        children = Processes(
            count, clean | {"NUMBA_DISABLE_INTEL_SVML": "1"}, os.path.dirname(__file__)
        )
        with children, suppress(OSError, RuntimeError):  # what they leave is tried here
            running = {children.submit(_in_child, dumps(task)): task for task in tasks}
            for future in as_completed(running):
                if isinstance(answer := future.result(), str):
                    left[running[future]] = answer
                else:
                    keep(running[future], answer)
                    del left[running[future]]
    for task, failure in left.items():
        try:
            if not _has_defaults():
                raise ChildProcessError(failure)
            code = _here(task)
        except Exception as error:
            raise RuntimeError(_cannot(task, error)) from error
        keep(task, code)


def _cannot(task: Task, error: Exception) -> str:
    from importlib import metadata

    found = next((one.version for one in metadata.distributions(name="numba")), "none")
    return (
        f"ipfem cannot compile its kernel {task.kernel.function.__name__} ({error!r:.200}). It "
        f"needs {NUMBA}, and the version installed is {found}. Try: pip install '{NUMBA}'"
    )


def _has_defaults() -> bool:
    given = any(name.startswith("NUMBA_") and name not in HARMLESS for name in os.environ)
    if given or os.path.isfile(".numba_config.yaml"):
        return False
    try:
        from numba.core import config  # which a program may have changed
    except ImportError:  # compiling then fails, and says why
        return True
    settings = vars(config)
    changed = any(settings.get(name) for name in (*SWITCHES, *SWITCHES_OF_TARGET))
    return not changed and settings["OPT"] == 3 and bool(settings["LOOP_VECTORIZE"])


def _here(task: Task) -> bytes:
    from .compiler import intermediate_code

    return machine.generate(*intermediate_code(task.kernel, task.kinds), task.name)


def _in_child(task: bytes) -> bytes | str:
    try:
        return _here(pickle.loads(task))
    except Exception as error:
        return repr(error)
