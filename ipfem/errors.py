"""The two exceptions of the public interface."""

from typing import Any


class ModelError(ValueError):
    """The problem as stated is faulty. The message uses the user's own names."""


class SolveError(RuntimeError):
    """A solve ended without success. `solution` holds the last iterate and the diagnosis."""

    def __init__(self, solution: Any) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        return str(self.solution.message)
