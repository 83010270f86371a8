"""Quadrature rules on [0, 1], as (points, weights)."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre: exact to degree 2 count - 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Lobatto, with both ends: exact to degree 2 count - 3. One point is the middle."""
    if count == 1:
        return gauss(1)
    top = legendre.Legendre.basis(count - 1)
    points = np.concatenate([[-1.0], np.sort(top.deriv().roots().real), [1.0]])
    points = (points - points[::-1]) / 2
    return (points + 1) / 2, 1 / (count * (count - 1) * top(points) ** 2)


def modes(count: int, points: np.ndarray) -> np.ndarray:
    """(count, points): the Legendre polynomials that are orthonormal on [0, 1]."""
    return (legendre.legvander(2 * points - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)).T
