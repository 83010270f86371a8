"""Lagrange bases on the reference element [0, 1]."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from .quadrature import gauss, lobatto


@dataclass(frozen=True, eq=False)
class Basis:
    """An unknown is the value at one node. Bounds hold at the `own` nodes."""

    nodes: np.ndarray
    weights: np.ndarray  # each node's share of the element
    own: np.ndarray

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def to_legendre(self) -> np.ndarray:
        """Takes nodal values to coefficients of P_k(2ξ - 1)."""
        return np.linalg.inv(legendre.legvander(2 * self.nodes - 1, len(self) - 1))

    def at(self, points: np.ndarray, derivative: int = 0) -> np.ndarray:
        """(nodes, points): each basis function, or its derivative, at the points."""
        coefficients = legendre.legder(self.to_legendre, derivative, scl=2)
        return legendre.legval(2 * points - 1, coefficients)


@cache
def nodal(count: int) -> Basis:
    """The basis on Lobatto points."""
    return Basis(*lobatto(count), own=np.ones(count, bool))


@cache
def on_gauss(count: int) -> Basis:
    return Basis(*gauss(count), own=np.ones(count, bool))


@cache
def enriched(basis: Basis) -> Basis:
    """Two degrees more, with the old nodes kept, so that their bounds carry over unchanged."""
    candidates = np.linspace(0.02, 0.48, 24)
    spread = np.abs(np.subtract.outer(candidates, basis.nodes)).prod(1) * (1 - 2 * candidates)
    new = candidates[spread.argmax()]  # Leja's choice keeps the basis well conditioned
    nodes = np.append(basis.nodes, [new, 1 - new])
    order = nodes.argsort()
    weights = np.append(basis.weights, [1 / len(nodes)] * 2)
    return Basis(nodes[order], weights[order], order < len(basis))
