"""Turns numbers, arrays, lists and expressions into the nodes of one graph."""

import itertools
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError, refuse_dates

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
            check_finite(np.array(float(value)), "a number in this expression", infinite)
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


def numbers_of(value: Any, what: str, infinite: bool = False) -> np.ndarray:
    """A new array of floats, or an error that starts with `what`."""
    if "casadi" in sys.modules and _has_casadi_symbol(value):
        raise ModelError(
            f"{what} must consist of real numbers, not CasADi's symbols. Put the formula in a "
            "casadi.Function, convert that with ipfem.from_casadi, and call it on the variables."
        )
    refuse_dates(value, what)
    try:
        given = np.asarray(value)
        if value is None or given.dtype.kind not in "biufO":
            raise TypeError
        numbers = given.astype(float)
        if isinstance(value, np.ndarray) and hasattr(value, "mask"):  # masked data are missing
            numbers[np.ma.getmaskarray(value)] = np.nan
    except (TypeError, ValueError):
        text = f"{what} must consist of real numbers, not {value!r:.80}"
        raise ModelError(text + sympy_hint(value)) from None
    check_finite(numbers, what, infinite)
    return numbers


def _has_casadi_symbol(value: Any) -> bool:
    """NumPy would read such a symbol as NaN."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return any(map(_has_casadi_symbol, value))
    kind = type(value)
    symbolic = kind.__name__ in ("SX", "MX") and kind.__module__.startswith("casadi")
    return symbolic and not value.is_constant()


def sympy_hint(value: Any) -> str:
    foreign = any(kind.__module__.startswith("sympy.") for kind in type(value).__mro__)
    return ". Convert SymPy's formulas with ipfem.from_sympy" * foreign


def check_finite(numbers: np.ndarray, what: str, infinite: bool = False) -> None:
    bad = np.isnan(numbers) if infinite else ~np.isfinite(numbers)
    if np.count_nonzero(bad):
        place = np.argwhere(bad)[0].tolist()
        kind = "NaN" if np.isnan(numbers[*place]) else "infinite"
        raise ModelError(f"{what} is {kind}" + f" at position {place}" * bool(place))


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
