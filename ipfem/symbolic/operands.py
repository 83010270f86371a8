"""Turns numbers, arrays, lists and expressions into the nodes of one graph."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import numbers_of

from .graph import Graph
from .source import warn


class Scope(Graph, ABC):
    """A graph that knows what its symbols mean. Each method maps an array of nodes to another."""

    name: str

    @abstractmethod
    def describe(self, node: int) -> str: ...

    @abstractmethod
    def varies(self, node: int) -> bool: ...

    @abstractmethod
    def doubt(self, function: str, node: int) -> str:
        """Why NumPy's function of this scalar may not do what the user means; else empty."""

    @abstractmethod
    def skipping_nan(self, extreme: Callable[..., int], a: int, b: int) -> int:
        """`extreme(self, a, b)`, but the other node where one of them is NaN."""

    @abstractmethod
    def rates(self, nodes: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def ends(self, nodes: np.ndarray, final: bool) -> np.ndarray: ...

    @abstractmethod
    def at(self, nodes: np.ndarray, times: Any) -> np.ndarray: ...

    @abstractmethod
    def delayed(self, nodes: np.ndarray, tau: Any, history: Any) -> np.ndarray: ...


class Operand:
    """`_nodes` is one node of `_graph`, or an array of them."""

    __slots__ = ("_graph", "_nodes")

    def __init__(self, graph: Scope, nodes: Any) -> None:
        self._graph = graph
        self._nodes = nodes


def scope_of(value: Any) -> Scope | None:
    """The graph of the first expression in a value, which may be a nest of lists and arrays."""
    if isinstance(value, Operand):
        return value._graph
    if getattr(value, "dtype", None) is np.dtype(object):  # an array or a column of pandas
        value = list(np.asarray(value).flat)
    if isinstance(value, list | tuple):
        return next(filter(None, map(scope_of, value)), None)
    return None


def nodes_of(graph: Scope, value: Any, infinite: bool = False) -> np.ndarray:
    """An integer array of the value's shape. NaN is refused, and so by default is infinity."""
    if isinstance(value, Operand):
        if value._graph is not graph:
            raise ModelError(
                f"`{value}` belongs to another problem ({value._graph.name!r}), and cannot be "
                f"used in {graph.name!r}. Declare a variable for it there or, to sample a "
                "solution, give its name as a string."
            )
        return np.asarray(value._nodes)
    if isinstance(value, float | int | Real) and not isinstance(value, np.timedelta64):
        if not math.isfinite(value):
            numbers_of(float(value), "a number in this expression", infinite)
        return np.array(graph.constant(float(value)))
    if scope_of(value) is None:
        numbers = numbers_of(value, "the data in this expression", infinite)
        return shaped(
            [graph.constant(number) for number in numbers.ravel().tolist()], numbers.shape
        )
    if isinstance(value, np.ndarray) and not value.ndim:
        return nodes_of(graph, value.item(), infinite)
    parts = [nodes_of(graph, part, infinite) for part in value]
    if len(shapes := {part.shape for part in parts}) > 1:
        raise ModelError(f"the entries of a list have different shapes: {sorted(shapes)}")
    return np.array(parts)


def shaped(nodes: list[int], shape: tuple[int, ...]) -> np.ndarray:
    return np.array(nodes, int).reshape(shape)


def flat(nodes: np.ndarray) -> list[int]:
    return nodes.ravel().tolist()


def broadcast(*operands: np.ndarray) -> list[np.ndarray]:
    if all(operand.shape == operands[0].shape for operand in operands):
        return list(operands)
    try:
        return list(np.broadcast_arrays(*operands))
    except ValueError:
        shapes = " and ".join(str(operand.shape) for operand in operands)
        raise ModelError(f"the shapes {shapes} do not match") from None


def each(graph: Graph, rule: Callable[..., int], *operands: np.ndarray) -> np.ndarray:
    """`rule(graph, *nodes)` entry by entry, with broadcasting."""
    arrays = broadcast(*operands)
    if arrays[0].ndim == 2:
        _check_pairing(operands)
    rows = zip(*map(flat, arrays), strict=True)
    return shaped([rule(graph, *row) for row in rows], arrays[0].shape)


def _check_pairing(operands: tuple[np.ndarray, ...]) -> None:
    """A column beside a vector is rarely meant to broadcast, except as in `x[:, None] - x`."""
    for vector, column in itertools.permutations(operands, 2):
        n = vector.size
        paired = n > 1 and (vector.shape, column.shape) == ((n,), (n, 1))
        if paired and (vector != column[:, 0]).any() and all(o.size <= n for o in operands):
            warn(
                f"the shapes ({n},) and ({n}, 1) give ({n}, {n}): every entry is paired with every "
                "other. To go entry by entry, write np.ravel(column). If all pairs are meant, "
                "write vector[None, :]."
            )
            return
