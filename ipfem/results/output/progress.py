"""What a long computation shows while it runs."""

import shutil
import sys
import time
from collections.abc import Mapping

PATIENCE = 2.0  # seconds before a progress line appears
REFRESH = 0.1

# The key in a history row, its heading, width and format.
COLUMNS = (
    ("iteration", "step", 5, ".0f"),
    ("elements", "elements", 9, ".0f"),
    ("objective", "objective", 17, ".9e"),
    ("residual", "residual", 10, ".2e"),
    ("optimality", "optimality", 11, ".2e"),
    ("barrier", "barrier", 9, ".1e"),
    ("rho", "rho", 9, ".1e"),
    ("shift", "shift", 9, ".1e"),
    ("step", "length", 9, ".1e"),
)


class TransientLine:
    """One line on a terminal's standard error, rewritten in place and erased at the end."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._due = self._started + PATIENCE
        self._length = 0

    def show(self, text: str) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due = now + REFRESH
            self._write(f"{text}, {now - self._started:.0f} s")

    def close(self) -> None:
        if self._length:
            self._write("")

    def _write(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be erased
        print(f"\r{text:{self._length}}\r", end="", file=sys.stderr, flush=True)
        self._length = len(text)


class _Pulse(TransientLine):
    def __call__(self, row: Mapping[str, float]) -> None:
        self.show(
            "ipfem: step {iteration:.0f}, {elements:.0f} elements, objective {objective:.7g}, "
            "residual {residual:.1e}".format_map(row)
        )


class _Table:
    def __init__(self) -> None:
        self._headed = False

    def __call__(self, row: Mapping[str, float]) -> None:
        if not self._headed:
            self._headed = True
            print("".join(f"{title:>{width}}" for _, title, width, _ in COLUMNS))
        print("".join(f"{row[key]:{width}{style}}" for key, _, width, style in COLUMNS), flush=True)

    def close(self) -> None:
        if self._headed:
            print()


def on_terminal() -> bool:
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()


def reporter(verbose: bool | None) -> _Table | _Pulse | None:
    """What to call with each history row, and to close at the end; None if nothing is shown."""
    if verbose:
        return _Table()
    return _Pulse() if verbose is None and on_terminal() else None
