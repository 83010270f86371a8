"""Meshes on [0, 1]."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from .space import Space

SAME_NODE = 1e-12
DEAD_BAND = 0.05  # of an element: a switch this near its node leaves the control on its bounds


class SwitchCost(NamedTuple):
    """A control that jumps between its limits at an edge, and its switching function's slope."""

    edge: int
    variable: int
    slope: float
    limits: tuple[float, float]  # before and after


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: np.ndarray
    space: Space
    switch_costs: tuple[SwitchCost, ...] = ()

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> np.ndarray:
        return self.edges[1:] - self.edges[:-1]

    def positions(self, points: np.ndarray) -> np.ndarray:
        """(points, elements): where reference points lie."""
        return self.edges[:-1] + points[:, None] * self.widths

    def same_as(self, other: "Mesh") -> bool:
        alike = (self.space, self.switch_costs) == (other.space, other.switch_costs)
        return self is other or (alike and np.array_equal(self.edges, other.edges))


_uniform: WeakValueDictionary[tuple[int, Space], Mesh] = WeakValueDictionary()


def uniform(count: int, space: Space) -> Mesh:
    """The same object while it is in use, so that a solve knows its last mesh at a glance."""
    if (mesh := _uniform.get((count, space))) is None:
        mesh = _uniform[count, space] = Mesh(np.arange(count + 1) / count, space)
    return mesh


def switch_forces(
    mesh: Mesh, columns: list[int], index: np.ndarray
) -> Iterator[tuple[int, float, float]]:
    """On either side of each switch: the place in x, the cost per unit there, and the limit."""
    for edge, variable, slope, limits in mesh.switch_costs:
        before, after = (
            float(slope * DEAD_BAND * width) for width in mesh.widths[edge - 1 : edge + 1]
        )
        yield index[columns[variable + 1] - 1, edge - 1], -before, limits[0]
        yield index[columns[variable], edge], after, limits[1]


def nearest(ordered: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, the index of the nearest of some ascending values."""
    return ((ordered[1:] + ordered[:-1]) / 2).searchsorted(points)


def distances(ordered: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each point to the nearest of some ascending values; infinite if there are none."""
    if not len(ordered):
        return np.full(np.shape(points), np.inf)
    return np.abs(ordered[nearest(ordered, points)] - points)


def with_nodes(edges: np.ndarray, nodes: np.ndarray, reach: float = 0.3) -> np.ndarray:
    """The edges with the nodes among them. An edge within `reach` of its element gives way."""
    nodes = np.sort(nodes[(nodes > SAME_NODE) & (nodes < 1 - SAME_NODE)])
    if not len(nodes):
        return edges
    nodes = nodes[np.append(True, nodes[1:] - nodes[:-1] > SAME_NODE)]
    element = edges.searchsorted(nodes, side="right") - 1
    share = (nodes - edges[element]) / (edges[element + 1] - edges[element])
    kept = np.ones(len(edges), bool)
    kept[element[share < reach]] = kept[element[share > 1 - reach] + 1] = False
    kept[[0, -1]] = True
    return np.sort(np.concatenate([edges[kept], nodes]))
