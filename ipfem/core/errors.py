"""The two exceptions of the public interface, and the message for mistyped names."""

import difflib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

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
