"""The points of a sweep, from what the user gave."""

import itertools
import math
import operator
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError, unknown_name
from ipfem.core.numbers import numbers_of
from ipfem.model.form import Form
from ipfem.model.guesses import read_guesses
from ipfem.model.problem import Problem
from ipfem.model.symbols import qualified
from ipfem.symbolic.operands import flat

MAX_POINTS = 1_000_000  # all solutions stay in memory, at ten kilobytes or more each


def check_points(count: float) -> None:
    if count > MAX_POINTS:
        raise ValueError(
            f"this sweep has more than {MAX_POINTS:,} points, which is the limit. "
            "Use a coarser grid, or split it into several sweeps."
        )


def listed(values: Iterable[Any]) -> list[Any]:
    """Reads no further than the limit, since an iterator may have no end."""
    with suppress(OverflowError):  # a range too long to count
        check_points(operator.length_hint(values))
    found = list(itertools.islice(values, MAX_POINTS + 1))
    check_points(len(found))
    return found


def parameter_sets(parameters: Any) -> list[dict[str, Any]]:
    """A mapping stands for the grid of its values, with the last name varying fastest."""
    if hasattr(parameters, "columns"):  # a pandas table has a point in each row
        check_points(len(parameters))
        return parameters.to_dict("records")
    if isinstance(parameters, Mapping):
        axes = [
            listed(values) if np.iterable(values) and not isinstance(values, str) else [values]
            for values in parameters.values()
        ]
        check_points(math.prod(map(len, axes)))
        return [dict(zip(parameters, point, strict=True)) for point in itertools.product(*axes)]
    sets = listed(parameters) if isinstance(parameters, Iterable) else [parameters]
    if not all(isinstance(entry, Mapping) for entry in sets):
        raise ValueError(
            'parameters must be a list of dicts such as [{"k": 1}, {"k": 2}], '
            'or a dict of lists such as {"k": [1, 2]}'
        )
    return [dict(entry) for entry in sets]


def completed(form: Form, given: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The value of every parameter at one point, whether or not the model can take it."""
    known = form.parameters
    values = {
        name: np.reshape([form.defaults[symbol] for symbol in flat(symbols)], symbols.shape)
        for name, symbols in known.items()
    }
    for name, value in given.items():
        if name not in known:
            raise ModelError(unknown_name("parameter", name, list(known)))
        values[name] = numbers_of(value, f"the parameter {name}")
        if values[name].shape != known[name].shape:
            raise ModelError(
                f"the parameter {name} has shape {known[name].shape}, but one of its values in "
                f"the sweep is {value!r:.60}. Give a list of whole values."
            )
    return values


def replace_guesses(problem: Problem, guesses: Mapping[str, Any]) -> None:
    """Change the problem, as if these had been the variables' `guess=`."""
    statement, graph = problem._statement, problem._statement.graph
    known = {  # the entries of vectors, and the free end times
        variable.name: [np.array(symbol)] for symbol, variable in statement.variables.items()
    }
    whole: dict[str, list[np.ndarray]] = {}
    for entry in statement.declared:
        if entry.kind != "parameter":
            phase = "" if entry.phase is None else graph.spans[entry.phase].name
            for alias in {entry.name, qualified(phase, entry.name)}:
                whole.setdefault(alias, []).append(entry.symbols)
    known |= whole
    for name, guess in guesses.items():
        if name not in known:
            raise ModelError(unknown_name("variable", name, list(known)))
        for symbols in known[name]:
            varying = graph.phase_of(symbols.flat[0]) is not None
            parts = read_guesses(graph, name, guess, symbols.shape, varying)
            for symbol, part in zip(flat(symbols), parts, strict=True):
                statement.variables[symbol] = replace(statement.variables[symbol], guess=part)
    statement.form = None
