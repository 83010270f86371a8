"""Integrals of expressions that jump between the mesh's nodes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ipfem.model.form import PHASE
from ipfem.model.symbols import Key
from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import Graph

from ..records.curves import Places
from ..records.expressions import EXTRA_POINTS, Evaluator

POINTS = 12  # per element, between which a jump is looked for


def discontinuities_in(graph: Graph, outputs: list[int]) -> list[int]:
    """The nodes that can jump as time passes."""
    found = []
    for node in graph.below(outputs):
        op, _, _, spline = graph.entries[node]
        stepped = op == o.TABLE and spline.coefficients.shape[2:] == (1, 1)
        if graph.masks[node] >= PHASE and (
            stepped or op in (o.LESS, o.LESS_EQUAL, o.SIGN, o.FLOOR)
        ):
            found.append(node)
    return found


def _changes(values: Callable[[np.ndarray], Any], edges: np.ndarray) -> np.ndarray:
    """The times at which a staircase changes."""
    grid = np.interp(np.arange(POINTS * (len(edges) - 1) + 1) / POINTS, range(len(edges)), edges)
    levels = values(grid)
    cells = np.flatnonzero(abs(np.diff(levels)) > 0)
    before, after = grid[cells], grid[cells + 1]
    for _ in range(52 if len(cells) else 0):
        middle = (before + after) / 2
        same = values(middle) == levels[cells]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return after


class Piecewise(Evaluator):
    """Splits each integral where its integrand jumps, so that it varies smoothly with that time."""

    def integral(self, key: Key) -> float:
        primal = self.record.phases[self.position(key.phase)]

        def at(node: int, times: np.ndarray) -> np.ndarray:
            return self.values([node], Places.at(primal.edges, times))[:, 0]

        nodes = discontinuities_in(self.graph, [key.node])
        jumps = [_changes(partial(at, node), primal.edges) for node in nodes]
        edges = np.unique(np.concatenate([primal.edges, *jumps]))
        points, weights = leggauss(primal.degree + EXTRA_POINTS)
        values = at(key.node, Places.in_each(edges, points).times)
        return float(np.diff(edges) @ values.reshape(-1, len(points)) @ weights / 2)
