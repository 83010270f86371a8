"""Functions of up to four variables, interpolated from data."""

import math
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import floats, numbers_of, refuse_dates
from ipfem.symbolic.expression import Expression, wrap
from ipfem.symbolic.hints import Numbers, Value
from ipfem.symbolic.interpolation.spline import Spline
from ipfem.symbolic.interpolation.tensor import Tensor, tensor
from ipfem.symbolic.operands import each, nodes_of, scope_of
from ipfem.symbolic.operations import TABLE
from ipfem.symbolic.source import Site

from ..form import DECISION, PHASE

DEGREES = {"cubic": 3, "linear": 1, "step": 0}
MOST_VARIABLES = 4  # each one more makes a cubic table four times as dear


class Table:
    """Call it on numbers, arrays or expressions, one argument for each grid."""

    def __init__(self, spline: Spline, arguments: int) -> None:
        self._spline, self._arguments = spline, arguments

    def __repr__(self) -> str:
        return f"<Table {self._spline.name!r} of {self._arguments} variables>"

    @overload
    def __call__(self, *arguments: Numbers) -> Any: ...
    @overload
    def __call__(self, *arguments: Value) -> Expression: ...
    def __call__(self, *arguments: Value) -> Any:
        """An expression if any argument is one, and otherwise a number or an array."""
        if len(arguments) != self._arguments:
            raise ModelError(
                f"{self._spline.name} takes one argument for each of its grids: "
                f"{self._arguments}, not {len(arguments)}"
            )
        refuse_dates(arguments, f"the argument of {self._spline.name}")
        return self._value(arguments)

    def _value(self, arguments: Sequence[Any]) -> Any:
        return _look_up(self._spline, *(*arguments, 0.0)[:2])


class WideTable(Table):
    """Of three or four variables. A step table has a tensor for each, as only the first may jump
    at times that the solution decides."""

    def __init__(self, tensors: list[Tensor]) -> None:
        super().__init__(tensors[0].rows, len(tensors[0].axes) + 1)
        self._tensors = tensors

    def _value(self, arguments: Sequence[Any]) -> Any:
        lead = 0
        if (graph := scope_of(arguments)) is not None and len(self._tensors) > 1:
            masks = [[graph.masks[n] for n in nodes_of(graph, x).flat] for x in arguments]
            ranks = [(any(m & DECISION for m in own), max(own) >= PHASE) for own in masks]
            if sum(decided for decided, _ in ranks) > 1:
                raise ModelError(
                    f"only one argument of the step table {self._spline.name} may depend on "
                    'variables. For more, make it "linear" or "cubic".'
                )
            lead = ranks.index(max(ranks))
        return self._tensors[lead](arguments, _look_up)


def _look_up(spline: Spline, x: Any, y: Any) -> Any:
    if (graph := scope_of((x, y))) is None:
        given = (floats(part, f"the argument of {spline.name}") for part in (x, y))
        return spline(*np.broadcast_arrays(*given))[()]
    nodes = nodes_of(graph, x), nodes_of(graph, y)
    return wrap(graph, each(graph, lambda g, a, b: g.apply(TABLE, a, b, spline), *nodes))


def table(
    grid: Value,
    values: Value,
    kind: Literal["cubic", "linear", "step"] = "cubic",
    *,
    name: str | None = None,
) -> Table:
    """The function through `values` on `grid`, or through `values[i, j, ...]` on up to four grids.

    "cubic" is a twice differentiable spline; "linear" joins the points; "step" holds each value
    until the next point, and the last for as long as the one before it. Beyond that range the
    outer pieces continue, and a solve warns of it.

    kind: one of those three.
    name: for messages; by default the place of the call.

    >>> drag = ipfem.table([0.0, 1.0, 2.0], [0.0, 1.0, 4.0], "linear")
    >>> float(drag(1.5))
    2.5
    """
    if name is None:
        place = Site().read()[0]
        name = f"table@{place}" if place else "table"
    if kind not in DEGREES:
        raise ModelError(f"the kind of a table is one of {', '.join(DEGREES)}, not {kind!r}")
    nested = isinstance(grid, tuple | list) and len(grid) and np.ndim(grid[0])
    grids: Any = grid if nested else [grid]
    axes = [numbers_of(axis, f"the grid of {name}") for axis in grids]
    if len(axes) > MOST_VARIABLES or any(axis.ndim != 1 for axis in axes):
        raise ModelError(f"the grid of {name} must be a list of numbers, or up to four such lists")
    data, shape = (
        numbers_of(values, f"the data of {name}", infinite=kind == "step"),
        tuple(map(len, axes)),
    )
    if data.shape != shape:
        raise ModelError(
            f"the values of {name} have shape {data.shape}, but its grid needs {shape}"
        )
    if len(axes) > 2:
        return _wide(name, axes, data, DEGREES[kind])
    edges = []
    for axis in axes:  # each pass takes the first axis, and appends cells and powers
        points, data = _sorted(axis, data, name)
        own, data = _pieces(points, data, DEGREES[kind])
        edges.append(own)
    if len(axes) == 1:
        edges.append(np.array([0.0, 1.0]))
        data = data[..., None, None]
    spline = Spline(name, edges[0], edges[1], np.ascontiguousarray(data.swapaxes(1, 2)))
    return Table(spline, len(axes))


def _wide(name: str, axes: list[np.ndarray], data: np.ndarray, degree: int) -> Table:
    grids = []
    for axis in axes:
        points, data = _sorted(axis, data, name)
        grids.append(points)
        data = np.moveaxis(data, 0, -1)
    edges = grids if degree else [_pieces(points, points, 0)[0] for points in grids]
    leads = range(1 if degree else len(axes))
    pieces = (_pieces(grids[k], np.moveaxis(data, k, 0), degree)[1] for k in leads)
    return WideTable([tensor(name, k, edges, own, degree) for k, own in enumerate(pieces)])


def _sorted(points: np.ndarray, data: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    unique, first, inverse = np.unique(points, return_index=True, return_inverse=True)
    if len(unique) < 2:
        raise ModelError(f"the grid of {name} needs at least two different points")
    conflicts = (data != data[first[inverse]]).reshape(len(points), -1).any(1)
    if conflicts.any():
        k = int(conflicts.argmax())
        raise ModelError(
            f"the grid of {name} has the point {points[k]:g} at positions {first[inverse[k]]} "
            f"and {k}, with different values"
        )
    return unique, data[first]


def _pieces(points: np.ndarray, data: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells' edges, and Taylor coefficients at their left ends, as [..., cell, power]."""
    data = np.moveaxis(data, 0, -1)
    if degree == 0:  # the last value holds for as long as the one before it
        return np.append(points, 2 * points[-1] - points[-2]), data[..., None]
    if degree == 1 or len(points) == 2:
        return points, np.stack([data[..., :-1], np.diff(data) / np.diff(points)], -1)
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(points, data, axis=-1)
    return points, np.stack([spline(points[:-1], k) / math.factorial(k) for k in range(4)], -1)
