"""Piecewise polynomials of one or two variables: the payload of a TABLE node."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Spline:
    """Σ coefficients[i, j, k, l] (x - xs[i])^k (y - ys[j])^l on cell (i, j).

    The outer cells extend to infinity. A spline of one variable has one cell and one power in y.
    """

    name: str
    xs: np.ndarray  # cell edges, increasing
    ys: np.ndarray
    coefficients: np.ndarray

    def __call__(self, x: Any, y: Any) -> np.ndarray:
        i = np.searchsorted(self.xs[1:-1], x, side="right")
        j = np.searchsorted(self.ys[1:-1], y, side="right")
        in_x = np.asarray(x - self.xs[i])[..., None] ** np.arange(self.coefficients.shape[2])
        in_y = np.asarray(y - self.ys[j])[..., None] ** np.arange(self.coefficients.shape[3])
        return np.einsum("...kl,...k,...l->...", self.coefficients[i, j], in_x, in_y)

    @cached_property
    def slopes(self) -> tuple["Spline | None", "Spline | None"]:
        """The derivatives by x and by y; None for one that is zero."""
        in_x, in_y = (
            Spline(self.name, self.xs, self.ys, np.polynomial.polynomial.polyder(c, axis=axis))
            if (c := self.coefficients).shape[axis] > 1
            else None
            for axis in (2, 3)
        )
        return in_x, in_y

    def packed(self) -> np.ndarray:
        """The shape, edges and coefficients in one array, as the tape kernel reads them."""
        return np.concatenate(
            [self.coefficients.shape, self.xs, self.ys, self.coefficients.ravel()]
        )
