"""Reads `guess=`: numbers, evenly spaced values, functions and expressions of time."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import floats, numbers_of
from ipfem.core.parcels import dumps
from ipfem.symbolic.operands import flat, nodes_of, scope_of

from .calculus import ModelGraph
from .form import DECISION, PHASE

Guess = np.ndarray | Callable[[np.ndarray], np.ndarray] | None


@dataclass(frozen=True, eq=False)
class Function:
    """The user's function of time, called on many times. The result has the time first."""

    name: str
    function: Callable[[Any], Any]
    shape: tuple[int, ...]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        last = vars(self).get("_last")  # all components ask for the same times
        if last is None or not np.array_equal(last[0], times):
            last = vars(self)["_last"] = times.copy(), self._values(times)
        return last[1]

    def _values(self, times: np.ndarray) -> np.ndarray:
        what = f"what the guess for {self.name} returns"
        if not self.shape:
            try:
                return np.broadcast_to(floats(self.function(times), what), times.shape)
            except (TypeError, ValueError):
                pass  # it uses `math` or `if`, and takes one time only
        values = floats([self.function(time) for time in times.tolist()], what)
        if values.ndim == 1:
            values = np.multiply.outer(values, np.ones(self.shape))
        if values.shape[1:] != self.shape:
            raise ModelError(
                f"the guess for {self.name} returns shape {values.shape[1:]}, not {self.shape}"
            )
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.name, dumps(self.function), self.shape)  # pickle takes no lambdas

    def _reduce_in_process(self) -> tuple[Any, ...]:
        return Function, (self.name, self.function, self.shape)


def _restored(name: str, function: bytes, shape: tuple[int, ...]) -> Function:
    return Function(name, pickle.loads(function), shape)


@dataclass(frozen=True, eq=False)
class Component:
    whole: Function
    entry: tuple[int, ...]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.moveaxis(self.whole(times), 0, -1)[self.entry]


class Formula:
    """An expression in time, with the parameters as they were declared."""

    def __init__(self, graph: ModelGraph, node: int) -> None:
        self.graph, self.node = graph, node

    def __call__(self, times: np.ndarray) -> np.ndarray:
        clocks = {span.time: times for span in self.graph.spans}
        return self.graph.evaluate([self.node], self.graph.defaults | clocks)[0]


def read_guesses(
    graph: ModelGraph, name: str, guess: Any, shape: tuple[int, ...], varying: bool
) -> list[Guess]:
    """One guess for each component. Rows of an array are evenly spaced in time."""
    entries, what = list(np.ndindex(shape)) if shape else [()], f"the guess for {name}"
    if guess is None:
        return [None] * len(entries)
    if callable(guess):
        if not varying:
            raise ModelError(f"{what} must be a number, since {name} does not vary with time")
        whole = Function(name, guess, shape)
        return [Component(whole, entry) for entry in entries]
    if shape and isinstance(guess, list | tuple) and len(guess) == shape[0] and _mixed(guess):
        parts = [read_guesses(graph, name, part, shape[1:], varying) for part in guess]
        return [component for part in parts for component in part]
    if scope_of(guess):
        nodes = nodes_of(graph, guess)
        masks = [graph.masks[node] for node in flat(nodes)]
        if any(mask & DECISION for mask in masks):
            raise ModelError(f"{what} may depend on time and parameters, but not on variables")
        if max(masks) >= PHASE:
            if not varying or nodes.shape not in ((), shape):
                raise ModelError(
                    f"{what} varies with time, and must be a function of shape {shape}"
                )
            return [Formula(graph, node) for node in flat(np.broadcast_to(nodes, shape))]
        guess = np.reshape([graph.default(node) for node in flat(nodes)], nodes.shape)
    values = numbers_of(guess, what)
    if values.shape in ((), shape):
        return list(np.full(shape, values).reshape(-1, 1))
    if varying and values.shape[1:] == shape and len(values):
        return list(values.reshape(len(values), -1).T.copy())
    rows = f", or {('k', *shape)} for k evenly spaced times".replace("'", "") * varying
    raise ModelError(f"{what} has shape {values.shape}, but must have shape {shape}{rows}")


def _mixed(parts: Any) -> bool:
    """Whether a list has a different kind of guess for each component, and is not a table."""
    if any(part is None or callable(part) for part in parts):
        return True
    sized = (hasattr(part, "__len__") and getattr(part, "ndim", 1) for part in parts)
    return len({len(part) if own else None for part, own in zip(parts, sized, strict=True)}) > 1
