"""SciPy's ways of calling a minimiser: its order of arguments, its options and its callbacks."""

import functools
import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# What follows x0 in scipy.optimize.minimize
PLACES = (
    *("args", "method", "jac", "hess", "hessp", "bounds", "constraints", "tol", "callback"),
    "options",
)
ALIASES = {"maxiter": "max_iterations"}


def is_derivative(value: Any) -> bool:
    """Whether it can stand for `jac`: a function, a flag, or the name of a scheme."""
    return value is None or callable(value) or isinstance(value, bool | str)


def scipy_calls(minimize: F) -> F:
    """Let it also be called like scipy.optimize.minimize, and by it as a custom method."""
    known = inspect.signature(minimize).parameters

    @functools.wraps(minimize)
    def call(*places: Any, **keywords: Any) -> Any:
        by_scipy = {"args", "hessp", "callback"} <= set(keywords)  # it always passes these
        if len(places) > 2 and not is_derivative(places[2]):
            if len(places) > 2 + len(PLACES):
                raise TypeError(f"minimize() takes at most {2 + len(PLACES)} positional arguments")
            places, named = places[:2], dict(zip(PLACES, places[2:], strict=False))
            if twice := sorted(set(named) & set(keywords)):
                raise TypeError(f"minimize() got multiple values for argument {twice[0]!r}")
            keywords |= named
        options = keywords.pop("options", None) or {}
        keywords = {ALIASES.get(name, name): value for name, value in (keywords | options).items()}
        if unknown := [n for n in keywords if n not in known and (by_scipy or n in options)]:
            from scipy.optimize import OptimizeWarning

            warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 2)
        if isinstance(steps := keywords.get("max_iterations"), float) and steps >= 1:
            keywords["max_iterations"] = int(min(steps, sys.maxsize))  # as in maxiter=1e3
        unset = [n for n in ("method", "tol", "max_iterations") if keywords.get(n, 0) is None]
        return minimize(*places, **{n: v for n, v in keywords.items() if n not in unknown + unset})

    return cast(F, call)


def asks_to_stop(callback: Callable[..., Any], state: Any) -> bool:
    """Call it in the form that its signature asks for, as SciPy's methods do."""
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have none
        parameters = {}
    required = [
        p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]
    try:
        if set(parameters) == {"intermediate_result"}:
            callback(intermediate_result=state)
        elif len(required) == 2:  # trust-constr's form, the only one whose answer counts
            return bool(callback(state.x.copy(), state))
        else:
            callback(state.x)
    except StopIteration:
        return True
    return False
