"""The kernels' machine code on disk. A file's name stands for all that went into it.

That is the kernel, all that it calls, this folder and the processor, so an edit needs no clearing.
"""

import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from . import machine

HERE = Path(__file__).parent


def name_for(function: Callable[..., Any], variant: Any) -> str:
    text = repr((variant, *_ingredients(function))).encode()
    sums = (zlib.crc32(text), zlib.adler32(text), _toolchain())
    return f"{function.__name__}_" + "".join(f"{value:08x}" for value in sums)


def _ingredients(function: Any) -> Iterator[Any]:
    """Its code, and the constants and functions of this package that it uses."""
    code = function.__code__
    yield code.co_code, code.co_consts, code.co_names
    values = [function.__globals__.get(name) for name in code.co_names]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        if module.__name__.startswith("ipfem."):
            values += [getattr(module, name, None) for name in code.co_names]
    for value in values:
        if isinstance(value := getattr(value, "function", value), FunctionType):
            yield from _ingredients(value)
        elif isinstance(value, int | float):
            yield value


@cache
def _toolchain() -> int:
    sources = b"".join(path.read_bytes() for path in sorted(HERE.glob("*.py")))
    return zlib.crc32(repr((sys.version, machine.identity())).encode() + sources)


@cache
def _folders() -> list[Path]:
    """In order of preference: the one asked for, else the installation's and the user's."""
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(given, "ipfem")]
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return [HERE / "__pycache__", Path(user or os.path.expanduser("~/.cache"), "ipfem")]


@cache
def writable() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(4)


def read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            data = (folder / f"{name}.kernel").read_bytes()
            if len(data) > 4 and data[-4:] == _checksum(data[:-4]):
                return data[:-4]
    return None


def folder_of(name: str) -> Path | None:
    return next((folder for folder in _folders() if (folder / f"{name}.kernel").is_file()), None)


def write(name: str, code: bytes) -> None:
    """Whole or not at all, as other processes may be reading."""
    if folder := writable():
        draft = folder / f"{name}.{os.getpid()}"
        with suppress(OSError):
            draft.write_bytes(code + _checksum(code))
            draft.replace(folder / f"{name}.kernel")
