"""Bounds and fixed end values: which relations are such, and whether they agree."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import numbers_of
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operands import scope_of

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


def discrete_keywords(name: str, values: Any, dwell: Any) -> dict[str, Any]:
    """The fields of a discrete control's `Variable`, from its keywords."""
    if values is None:
        if dwell is not None:
            raise ModelError(
                f"{name} has a dwell time, so it needs values too, as in values=[0, 1]"
            )
        return {}
    listed = list(values) if isinstance(values, set | frozenset | range) else values
    if any(map(scope_of, listed if isinstance(listed, list | tuple) else [listed])):
        raise ModelError(
            f"{name}.values must be numbers. For a level that varies, multiply: level * {name}."
        )
    numbers = numbers_of(listed, f"{name}.values")
    if numbers.ndim != 1 or len(np.unique(numbers)) < 2 or not np.isfinite(numbers).all():
        raise ModelError(
            f"{name}.values must list at least two different finite numbers, not {values!r:.80}"
        )
    if dwell is not None and not (isinstance(dwell, Real) and 0 <= float(dwell) < math.inf):
        raise ModelError(f"{name}.dwell must be a finite time of zero or more, not {dwell!r}")
    return {"values": tuple(np.unique(numbers).tolist()), "dwell": float(dwell or 0.0)}


def plain_bounds(graph: Graph, variables: Iterable[Variable]) -> dict[int, tuple[float, float]]:
    """Those that are numbers and leave some room, by symbol. A state's ends have them too."""
    found: dict[int, tuple[float, float]] = {}
    for variable in (v for v in variables if v.lower or v.upper):
        lower, upper = (
            [value for limit in side if (value := graph.value(limit.value)) is not None]
            for side in (variable.lower, variable.upper)
        )
        low, high = max(lower, default=-math.inf), min(upper, default=math.inf)
        if low < high:
            ends = (variable.start, variable.end) if isinstance(variable, State) else ()
            found |= dict.fromkeys((variable.symbol, *ends), (low, high))
    return found
