"""Whether a problem can leave this process, and if not, which of the user's functions holds it."""

from collections.abc import Iterator, Mapping
from typing import Any

from ipfem.core.parcels import dumps
from ipfem.model.problem import Problem
from ipfem.symbolic.operations import CALL


def obstacle(problem: Problem, guesses: Any = ()) -> str:
    """Empty if the problem, and these guesses of a sweep, can be sent to workers."""
    for name, function in _functions(problem, guesses):
        try:
            dumps(function)
        except Exception as error:  # a `__reduce__` may raise anything
            return f"{name} cannot be sent to workers ({error})"
    return ""


def refusal(reason: str) -> ValueError:
    return ValueError(
        f"{reason}. Give workers=1 to stay in this process, or let the function open what it needs "
        "on its first call."
    )


def _functions(problem: Problem, guesses: Any) -> Iterator[tuple[str, Any]]:
    statement = problem._statement
    boxes = (payload.box for op, _, _, payload in statement.graph.entries if op == CALL)
    for box in dict.fromkeys(boxes):
        yield f"the black box {box.name}", (box.f, box.jac, box.hess)
    given = [(variable.name, variable.guess) for variable in statement.variables.values()]
    given += [pair for guess in guesses if isinstance(guess, Mapping) for pair in guess.items()]
    distinct = {id(getattr(guess, "whole", guess)): (name, guess) for name, guess in given}
    for name, guess in distinct.values():
        if callable(guess) or isinstance(guess, list | tuple):
            yield f"the guess for {name}", guess
