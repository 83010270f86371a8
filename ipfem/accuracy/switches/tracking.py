"""Follows each switch from mesh to mesh, to learn how the solution answers the move of its node."""

import math
from typing import NamedTuple

import numpy as np

from ipfem.fem.fields import PhaseFields
from ipfem.fem.spaces.mesh import SAME_NODE, Mesh, SwitchCost, distances, nearest

from .bang_bang import BangBang
from .junctions import Taken, find_junctions

LEAST_COST = 0.02
SNAP = 0.05  # of an element
APART, SLIVER = 2e-4, 0.2  # of the horizon and of the mean element: nearer switches are one
PRECISION = 0.03  # times √tol, of the horizon: how near to its switch a node is brought
RINGING, LEAST_RINGING = 3.0, 1e-8  # times tol, and the least tol that counts for that


class Switch(NamedTuple):
    """A switch on one mesh."""

    position: float  # the best estimate
    node: float  # the nearest one
    asked: float  # the move of that node which this mesh alone asks for
    ratio: float = 0.0  # of that move to the one before
    bang_bang: BangBang | None = None

    @property
    def move(self) -> float:
        return self.position - self.node

    def settled(self, tol: float) -> bool:
        """A jump beside its node rings past the limits, which the states feel to first order."""
        ringing = abs(self.bang_bang.seen - self.node) if self.bang_bang else 0.0
        return abs(self.move) <= precision_for(tol) and ringing <= RINGING * max(tol, LEAST_RINGING)


def precision_for(tol: float) -> float:
    return PRECISION * math.sqrt(tol)


def track_switches(
    phase: PhaseFields, bang_bangs: list[BangBang], earlier: list[Switch], required: np.ndarray
) -> list[Switch]:
    """The switches of a phase. `earlier` are those whose positions this mesh has taken as nodes.

    One that is all but on a `required` node, where the data jump, is taken to be caused by that.
    """
    edges, junctions = phase.mesh.edges, find_junctions(phase)
    if not (bang_bangs or len(junctions)):
        return []
    nodes = edges[nearest(edges, np.array([b.seen for b in bang_bangs]))].tolist()
    found = [
        Switch(b.position, node, 0.0, bang_bang=b)
        for b, node in zip(bang_bangs, nodes, strict=True)
    ]
    starts, ends = np.sort(np.reshape([b.reach for b in bang_bangs], (-1, 2)).T)
    junctions = junctions[starts.searchsorted(junctions, "right") == ends.searchsorted(junctions)]
    nodes = edges[nearest(edges, junctions)]
    widths = phase.mesh.widths[edges[1:-1].searchsorted(junctions)]
    snapped = np.abs(junctions - nodes) < SNAP * widths
    snapped &= distances(np.sort(required), nodes) <= SAME_NODE
    before = nearest(np.array([old.position for old in earlier]), nodes)
    for seen, node, snap, k in zip(
        *(array.tolist() for array in (junctions, nodes, snapped, before)), strict=True
    ):
        last = earlier[k] if earlier and abs(earlier[k].position - node) <= SAME_NODE else None
        if snap:
            seen, last = node, None
        ratio = (seen - node) / last.asked if last and last.asked else 0.0
        position = seen
        if last and (
            0.15 < ratio < 0.8 or ratio < -0.15
        ):  # it lags, or overshoots: the secant's zero
            position = node + (node - last.node) * ratio / (1 - ratio)
        found.append(Switch(position, node, seen - node, ratio))
    kept, taken, apart = [], Taken(), min(APART, SLIVER / len(phase.mesh))
    for switch in found:  # two nodes for one switch would leave a sliver between them
        if taken.distance(switch.position) > apart:
            taken.add(switch.position)
            kept.append(switch)
    return sorted(kept, key=lambda switch: switch.position)


def with_switch_costs(mesh: Mesh, found: list[Switch]) -> Mesh:
    """On the very zero of the switching function, nothing holds a control to either limit, so a
    slight cost must. Where end conditions place the jump, it should outweigh only the barrier."""
    if not any(s.bang_bang for s in found):
        return Mesh(mesh.edges, mesh.space)
    edges = nearest(mesh.edges, np.array([s.position for s in found])).tolist()
    switch_costs = [
        SwitchCost(edge, b.variable, b.slope * min(max(b.freedom, LEAST_COST), 1.0), b.limits)
        for s, edge in zip(found, edges, strict=True)
        if (b := s.bang_bang) and 0 < edge < len(mesh)
        if abs(mesh.edges[edge] - s.position) <= SAME_NODE
    ]
    return Mesh(mesh.edges, mesh.space, tuple(switch_costs))
