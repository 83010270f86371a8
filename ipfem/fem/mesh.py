"""Meshes on [0, 1], and the map from there to time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from .space import Space

SAME_NODE = 1e-12
DEAD_BAND = 0.05  # of an element: a switch this near its node leaves the control on its bounds


class Tilt(NamedTuple):
    """A control that jumps between its limits at an edge, and its switching function's slope."""

    edge: int
    variable: int
    slope: float
    limits: tuple[float, float]  # before and after


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: np.ndarray
    space: Space
    tilts: tuple[Tilt, ...] = ()

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> np.ndarray:
        return self.edges[1:] - self.edges[:-1]

    def positions(self, points: np.ndarray) -> np.ndarray:
        """(points, elements): where reference points lie."""
        return self.edges[:-1] + points[:, None] * self.widths

    def same_as(self, other: "Mesh") -> bool:
        alike = (self.space, self.tilts) == (other.space, other.tilts)
        return self is other or (alike and np.array_equal(self.edges, other.edges))


_uniform: WeakValueDictionary[tuple[int, Space], Mesh] = WeakValueDictionary()


def uniform(count: int, space: Space) -> Mesh:
    """The same object while it is in use, so that a solve knows its last mesh at a glance."""
    if (mesh := _uniform.get((count, space))) is None:
        mesh = _uniform[count, space] = Mesh(np.arange(count + 1) / count, space)
    return mesh


def tilt_forces(
    mesh: Mesh, columns: list[int], index: np.ndarray
) -> Iterator[tuple[int, float, float]]:
    """On either side of each tilt: the place in x, the cost per unit there, and the limit."""
    for edge, variable, slope, limits in mesh.tilts:
        before, after = (
            float(slope * DEAD_BAND * width) for width in mesh.widths[edge - 1 : edge + 1]
        )
        yield index[columns[variable + 1] - 1, edge - 1], -before, limits[0]
        yield index[columns[variable], edge], after, limits[1]


def with_nodes(edges: np.ndarray, nodes: np.ndarray, reach: float = 0.3) -> np.ndarray:
    """The edges with the nodes among them. An edge within `reach` of its element gives way."""
    nodes = np.unique(nodes[(nodes > SAME_NODE) & (nodes < 1 - SAME_NODE)])
    if not len(nodes):
        return edges
    nodes = nodes[np.append(True, nodes[1:] - nodes[:-1] > SAME_NODE)]
    element = edges.searchsorted(nodes, side="right") - 1
    share = (nodes - edges[element]) / (edges[element + 1] - edges[element])
    kept = np.ones(len(edges), bool)
    kept[element[share < reach]] = kept[element[share > 1 - reach] + 1] = False
    kept[[0, -1]] = True
    return np.sort(np.concatenate([edges[kept], nodes]))


@dataclass(frozen=True)
class Clock:
    """Time is piecewise linear in the mesh's coordinate, through (knots, t0 + elapsed).

    There is one piece, unless a free horizon must stretch around fixed sample times.
    """

    knots: np.ndarray
    t0: float
    elapsed: np.ndarray

    def times(self, positions: np.ndarray) -> np.ndarray:
        return self.t0 + np.interp(positions, self.knots, self.elapsed)

    def positions(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times - self.t0, self.elapsed, self.knots)

    def stretch(self, mesh: Mesh) -> np.ndarray:
        """dt/ds on each element."""
        piece = self.knots.searchsorted(mesh.edges[:-1] + mesh.widths / 2) - 1
        return ((self.elapsed[1:] - self.elapsed[:-1]) / (self.knots[1:] - self.knots[:-1]))[piece]
