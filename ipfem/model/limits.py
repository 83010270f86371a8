"""Bounds and fixed end values: which relations are such, and whether they agree."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..errors import ModelError
from .form import Limit, State, Variable

ROUNDING = 1e-14  # relative: values this close count as equal


def end_values(variable: Variable) -> Iterator[tuple[str, Limit]]:
    if isinstance(variable, State):
        for end, limit in (("initial", variable.initial), ("final", variable.final)):
            if limit:
                yield end, limit


def all_limits(variable: Variable) -> list[Limit]:
    return [*variable.lower, *variable.upper, *(limit for _, limit in end_values(variable))]


def bounded(variable: Variable, limit: Limit, upper: bool) -> Variable:
    if upper:
        return replace(variable, upper=(*variable.upper, limit))
    return replace(variable, lower=(*variable.lower, limit))


def exceeds(a: float, b: float) -> bool:
    return a > b and not math.isclose(a, b, rel_tol=ROUNDING)


def check_limits(variable: Variable, value: Callable[[int], float]) -> None:
    """Refuse limits that leave the variable no value. `value` evaluates a setting."""
    name = variable.name
    for limit in all_limits(variable):
        if math.isnan(value(limit.value)):
            raise ModelError(f"{limit.origin} is NaN")
    for lower in variable.lower:
        for upper in variable.upper:
            if (low := value(lower.value)) > (high := value(upper.value)):
                raise ModelError(
                    f"the bounds of {name} are crossed: the lower bound {low:.15g} is above the "
                    f"upper bound {high:.15g}. See {lower.origin} and {upper.origin}."
                )
    for end, limit in end_values(variable):
        fixed = value(limit.value)
        for side, sign, bounds in (("lower", -1, variable.lower), ("upper", 1, variable.upper)):
            for bound in bounds:
                if exceeds(sign * fixed, sign * value(bound.value)):
                    raise ModelError(
                        f"the {end} value {fixed:.15g} of {name} is outside its bounds: the {side} "
                        f"bound is {value(bound.value):.15g}. "
                        f"See {limit.origin} and {bound.origin}."
                    )
