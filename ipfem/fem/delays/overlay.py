"""A mesh laid over its own delayed copy. Integrals over the pieces are exact for polynomials."""

from typing import NamedTuple

import numpy as np

from ..spaces.basis import Basis
from ..spaces.quadrature import gauss, modes

SLIVER = 1e-13  # of the horizon: a smaller overlap is the rounding of two edges that coincide


class Window(NamedTuple):
    """Per element: the first and the last element that its delayed times may fall into."""

    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, edges: np.ndarray, lag: float) -> "Window":
        inner, sliver = edges[1:-1], SLIVER * (edges[-1] - edges[0])
        first = inner.searchsorted(edges[:-1] - lag + sliver)
        return cls(first, np.maximum(first, inner.searchsorted(edges[1:] - lag - sliver)))

    def joined(self, other: "Window") -> "Window":
        return Window(np.minimum(self.first, other.first), np.maximum(self.last, other.last))

    def covers(self, other: "Window") -> bool:
        return bool((self.first <= other.first).all() and (self.last >= other.last).all())

    @property
    def elements(self) -> np.ndarray:
        """(elements, depth): all of them. A shorter row repeats its last."""
        depth = int((self.last - self.first).max()) + 1
        return np.minimum(self.first[:, None] + np.arange(depth), self.last[:, None])


def quadrature(
    edges: np.ndarray, owners: np.ndarray, left: np.ndarray, right: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """On pieces of elements: times (pieces, points), and weights (pieces, modes, points) that take
    values there to their share of the elements' `count` Legendre modes."""
    points, weights = gauss(count)
    widths, lengths = np.diff(edges)[owners, None], np.maximum(right - left, 0.0)[:, None]
    times = left[:, None] + lengths * points
    local = np.clip((times - edges[owners, None]) / widths, 0.0, 1.0)
    tests = modes(count, local.ravel()).reshape(count, *local.shape)
    return times, (tests * (weights * lengths / widths)).swapaxes(0, 1)


def delayed_modes(
    edges: np.ndarray, lag: float, window: Window, basis: Basis, count: int
) -> np.ndarray:
    """(elements, modes, depth, nodes): takes a function's values in each element's window to the
    modes of the delayed function, which counts as zero before the start."""
    sources = window.elements
    owners, ranks = (np.arange(sources.shape[1]) <= (window.last - window.first)[:, None]).nonzero()
    own, shifted = sources[owners, ranks], np.append(edges[:-1] + lag, np.inf)
    # A window's outer elements take the slivers too, so that a constant stays one.
    left = np.maximum(edges[owners], np.where(ranks > 0, shifted[own], shifted[0]))
    outer = own == window.last[owners]
    right = np.minimum(edges[owners + 1], np.where(outer, np.inf, shifted[own + 1]))
    times, weights = quadrature(edges, owners, left, right, count)
    local = (times - shifted[own, None]) / np.diff(edges)[own, None] * (right > left)[:, None]
    found = np.zeros((len(sources), count, sources.shape[1], len(basis)))
    found[owners, :, ranks] = weights @ basis.at(local).transpose(1, 2, 0)
    return found
