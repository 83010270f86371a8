"""The two exceptions of the public interface, and the messages for mistyped names and dates."""

import datetime
import difflib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ipfem.results.solution import Solution


class ModelError(ValueError):
    """The problem as stated is faulty. The message uses the user's own names."""


class SolveError(RuntimeError):
    """A solve ended without success. `solution` holds the last iterate and the diagnosis."""

    def __init__(self, solution: "Solution") -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        return self.solution.message


def unknown_name(noun: str, name: Any, known: Sequence[str]) -> str:
    if not isinstance(name, str) and str(name) in known:
        return f"give the {noun}'s name as a string: {str(name)!r}"
    if close := difflib.get_close_matches(str(name), known, 1):
        return f"there is no {noun} named {name!r}. Did you mean {close[0]!r}?"
    listed = ", ".join(map(repr, known[:20])) + ", ..." * (len(known) > 20)
    return f"there is no {noun} named {name!r}. There are: {listed or 'none'}"


def refuse_dates(value: Any, what: str) -> None:
    """As floats, NumPy's dates and time deltas count whichever unit they happen to be stored in."""
    if isinstance(value, list | tuple):
        if not {float, int}.issuperset(map(type, value)):
            for part in value:
                refuse_dates(part, what)
        return
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "O" or hasattr(value, "columns"):  # a pandas table has no dtype of its own
        entries = np.asarray(value)
        if (kind := entries.dtype.kind) == "O":
            refuse_dates([entry for entry in entries.flat if entry is not value], what)
    if kind == "m" or isinstance(value, datetime.timedelta):
        found, formula = "a time delta", "delta"
    elif kind == "M" or isinstance(value, datetime.date | datetime.time):
        found, formula = "a date", "(date - start)"
    else:
        return
    unit = "np.timedelta64(1, 'h')" if kind else "datetime.timedelta(hours=1)"
    raise ModelError(
        f"{what}: {found} is not a number, and the model has no unit of time. "
        f"Choose one, such as hours, and write `{formula} / {unit}`."
    )
