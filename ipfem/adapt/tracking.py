"""Follows each switch from mesh to mesh, to learn how the solution answers the move of its node."""

from typing import NamedTuple

import numpy as np

from ..fem.fields import PhaseFields
from ..fem.mesh import SAME_NODE, Mesh, Tilt
from .bangs import Bang
from .switches import find_switches

FAINT_TILT = 0.02
SNAP = 0.05  # of an element
APART = 2e-4  # of the horizon


class Sighting(NamedTuple):
    """A switch on one mesh."""

    position: float  # the best estimate
    node: float  # the nearest one
    asked: float  # the move of that node which this mesh alone asks for
    ratio: float = 0.0  # of that move to the one before
    bang: Bang | None = None

    @property
    def move(self) -> float:
        return self.position - self.node


def sightings(
    phase: PhaseFields, bangs: list[Bang], earlier: list[Sighting], pinned: np.ndarray
) -> list[Sighting]:
    """The switches of a phase. `earlier` are those whose positions this mesh has taken as nodes.

    One that is all but on a `pinned` node, where the data jump, is taken to be caused by that.
    """
    edges = phase.mesh.edges

    def history(position: float) -> tuple[float, Sighting | None]:
        node = float(edges[np.abs(edges - position).argmin()])
        return node, next((old for old in earlier if abs(old.position - node) <= SAME_NODE), None)

    found = [Sighting(bang.position, history(bang.seen)[0], 0.0, bang=bang) for bang in bangs]
    for seen in find_switches(phase).tolist():
        if any(bang.reach[0] <= seen <= bang.reach[1] for bang in bangs):
            continue
        node, last = history(seen)
        width = phase.mesh.widths[edges[1:-1].searchsorted(seen)]
        if abs(seen - node) < SNAP * width and (np.abs(pinned - node) <= SAME_NODE).any():
            seen, last = node, None
        ratio = (seen - node) / last.asked if last and last.asked else 0.0
        position = seen
        if last and (
            0.15 < ratio < 0.8 or ratio < -0.15
        ):  # it lags, or overshoots: the secant's zero
            position = node + (node - last.node) * ratio / (1 - ratio)
        found.append(Sighting(position, node, seen - node, ratio))
    kept: list[Sighting] = []
    for sighting in found:  # two nodes for one switch would leave a sliver between them
        if all(abs(sighting.position - other.position) > APART for other in kept):
            kept.append(sighting)
    return sorted(kept, key=lambda sighting: sighting.position)


def tilted(mesh: Mesh, found: list[Sighting]) -> Mesh:
    """On the very zero of the switching function, nothing holds a control to either limit, so a
    slight cost must. Where end conditions place the jump, it should outweigh only the barrier."""
    tilts = [
        Tilt(int(edge), b.variable, b.slope * min(max(b.freedom, FAINT_TILT), 1.0), b.limits)
        for s in found
        if (b := s.bang)
        for edge in (np.abs(mesh.edges[1:-1] - s.position) <= SAME_NODE).nonzero()[0] + 1
    ]
    return Mesh(mesh.edges, mesh.space, tuple(tilts))
