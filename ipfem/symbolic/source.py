"""Where the user wrote something. Noting the place is cheap; the text is read on demand."""

import itertools
import linecache
import os
import sys
import warnings
from types import CodeType
from typing import Any

_INTERNAL = ("ipfem.symbolic.", "ipfem.model.", "numpy.", "pandas.", "sympy.")


class Site:
    """The instruction of the user's code that is running now."""

    __slots__ = ("_code", "_offset", "_read")

    def __init__(self) -> None:
        frame = sys._getframe(1)
        while frame.f_back and str(frame.f_globals.get("__name__")).startswith(_INTERNAL):
            frame = frame.f_back
        self._code, self._offset = frame.f_code, frame.f_lasti
        self._read: tuple[str, str] | None = None

    def read(self) -> tuple[str, str]:
        """The place, as "rocket.py:14", and the instruction's text. Either may be empty."""
        if self._read is None:
            self._read = _read(self._code, self._offset)
        return self._read

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        return None, {"_read": self.read()}


def warn(message: str) -> None:
    """A warning at the user's line. The message names it too, for those who print no more."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(_INTERNAL):
        frame, level = frame.f_back, level + 1
    place = Site().read()[0]
    warnings.warn(message + f" ({place})" * bool(place), stacklevel=level)


def _read(code: CodeType, offset: int) -> tuple[str, str]:
    first, last, start, stop = next(itertools.islice(code.co_positions(), offset // 2, None))
    if first is None or last is None:
        return "", ""
    place = f"{os.path.basename(code.co_filename)}:{first}"
    lines = [line.encode() for line in linecache.getlines(code.co_filename)[first - 1 : last]]
    if not lines or start is None:
        return place, ""
    lines[-1] = lines[-1][:stop]  # columns count bytes
    lines[0] = lines[0][start:]
    words = b" ".join(line.partition(b"#")[0] for line in lines).decode(errors="replace").split()
    return place, " ".join(words)
