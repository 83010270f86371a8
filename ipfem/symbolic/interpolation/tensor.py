"""Tables of three or four variables, as short sums of splines that the tape can evaluate.

One axis leads. Along the others the data are B-spline coefficients, of which at most four count at
any point. So a value is a sum of at most 64 look-ups in one spline, whose first argument is the
leading variable and whose second is the number of a row of coefficients.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .spline import Spline

UNIT = np.array([0.0, 1.0])  # the one cell of a variable that a spline does not use


class Axis(NamedTuple):
    first: Spline  # the number of the first row that counts
    weights: list[Spline]  # of that row and the following ones
    stride: int


class Tensor(NamedTuple):
    lead: int
    rows: Spline
    axes: list[Axis]  # all but the leading one

    def __call__(self, arguments: Sequence[Any], look_up: Callable[[Spline, Any, Any], Any]) -> Any:
        """The value, in the arithmetic of the arguments: that of numbers or of expressions."""
        others = [x for k, x in enumerate(arguments) if k != self.lead]
        pairs = list(zip(self.axes, others, strict=True))
        first = sum(look_up(axis.first, x, 0.0) for axis, x in pairs)
        weights = [[look_up(weight, x, 0.0) for weight in axis.weights] for axis, x in pairs]

        def total(depth: int, offset: int) -> Any:
            if depth == len(pairs):
                return look_up(self.rows, arguments[self.lead], first + offset)
            if not weights[depth]:
                return total(depth + 1, offset)
            stride = self.axes[depth].stride
            return sum(
                w * total(depth + 1, offset + k * stride) for k, w in enumerate(weights[depth])
            )

        return total(0, 0)


def tensor(
    name: str, lead: int, edges: Sequence[np.ndarray], pieces: np.ndarray, degree: int
) -> Tensor:
    """From `pieces[..., cell, power]` along the leading axis, at the points of the other axes."""
    axes = []
    for k, points in enumerate(own for k, own in enumerate(edges) if k != lead):
        weights: list[Spline] = []
        if degree:
            points, weights, pieces = _basis(name, points, pieces, k, min(degree, len(points) - 1))
        stride = math.prod(pieces.shape[k + 1 : -2])
        # With the weights' degree, a change of cell counts as no rougher than the table is.
        first = np.zeros((len(points) - 1, 1, max(len(weights), 1), 1))
        first[:, 0, 0, 0] = stride * np.arange(len(first))
        axes.append(Axis(Spline(name, points, UNIT, first), weights, stride))
    rows = np.ascontiguousarray(pieces.reshape(-1, *pieces.shape[-2:], 1).swapaxes(0, 1))
    return Tensor(lead, Spline(name, edges[lead], np.arange(rows.shape[1] + 1) - 0.5, rows), axes)


def _basis(
    name: str, points: np.ndarray, data: np.ndarray, axis: int, degree: int
) -> tuple[np.ndarray, list[Spline], np.ndarray]:
    """The cells' edges, the B-splines that live on each cell, and the data as coefficients."""
    from scipy.interpolate import BSpline, make_interp_spline

    fitted, count = make_interp_spline(points, data, degree, axis=axis), degree + 1
    edges = np.unique(fitted.t)
    # B-splines that are `count` apart do not overlap, so one sum holds them all.
    combs = BSpline(fitted.t, np.eye(count)[np.arange(len(points)) % count], degree)
    taylor = np.stack([combs(edges[:-1], k) / math.factorial(k) for k in range(count)], -1)
    cells = np.arange(len(edges) - 1)
    weights = [
        Spline(name, edges, UNIT, taylor[cells, (cells + k) % count].reshape(-1, 1, count, 1))
        for k in range(count)
    ]
    return edges, weights, np.moveaxis(fitted.c, 0, axis)
