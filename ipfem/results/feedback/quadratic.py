"""A Lagrangian's second derivatives and its constraints' first, as dense arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ipfem.symbolic.derivatives import gradient, weighted_gradient
from ipfem.symbolic.graph import ONE, ZERO, Graph

# A limit is active if this share of the variables' sizes would reach it. The barrier keeps an
# iterate about this far from a limit whose multiplier is small.
ACTIVE = 1e-5


class Quadratic:
    """Of cost + Σ multiplier · constraint. Arrays have the points as their first axis."""

    def __init__(
        self, graph: Graph, cost: int, constraints: Sequence[int], symbols: Sequence[int]
    ) -> None:
        self.graph, self.constraints = graph, list(constraints)
        self.multipliers = [graph.symbol(("multiplier", i)) for i in range(len(constraints))]
        outputs = [cost, *constraints]
        slopes = weighted_gradient(graph, outputs, [ONE, *self.multipliers], symbols)
        self.first, self.second = (
            np.array([gradient(graph, n, symbols) for n in nodes], int).reshape(-1, len(symbols))
            for nodes in (outputs, slopes)
        )

    def linear(
        self, inputs: Mapping[int, Any], equalities: np.ndarray, sizes: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cost's gradient, the Jacobian with zero rows where inactive, and which are active."""
        first = self._values(self.first, inputs, count)
        values = self._values(np.array(self.constraints, int), inputs, count)
        active = equalities | (values > -ACTIVE * abs(first[:, 1:]) @ sizes)
        return first[:, 0], np.where(active[..., None], first[:, 1:], 0.0), active

    def hessian(
        self, inputs: Mapping[int, Any], jacobian: np.ndarray, imbalance: np.ndarray
    ) -> np.ndarray:
        """At the multipliers with which these columns of the Jacobian cancel the imbalance."""
        norms = np.linalg.norm(jacobian, axis=2, keepdims=True)
        norms[norms == 0] = 1.0
        multipliers = -np.einsum("nk,nkm->mn", imbalance, np.linalg.pinv(jacobian / norms))
        known = dict(zip(self.multipliers, multipliers / norms[..., 0].T, strict=True))
        return self._values(self.second, {**inputs, **known}, len(jacobian))

    def _values(self, nodes: np.ndarray, inputs: Mapping[int, Any], count: int) -> np.ndarray:
        result, used = np.zeros((count, nodes.size)), np.flatnonzero(nodes != ZERO)
        found = self.graph.evaluate(nodes.flat[used].tolist(), inputs)
        for column, values in zip(used, found, strict=True):
            result[:, column] = values
        return result.reshape(count, *nodes.shape)
