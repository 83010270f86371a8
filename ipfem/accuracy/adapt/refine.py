"""The next mesh of a phase: put nodes on switches, then split, merge or raise the degree."""

import numpy as np

from ipfem.fem.fields import PhaseFields
from ipfem.fem.spaces.mesh import Mesh, nearest, with_nodes
from ipfem.fem.spaces.space import space_for

from ..verify.defects import PhaseErrors
from ..verify.success import Demand, excess, order

MOST_PIECES = 4
NARROWEST = 1e-10
FINE = 1 / 50  # a control that is rough on narrower elements is not helped by more of them
MERGE_FROM = 24  # smaller meshes cost too little to be worth thinning


def control_jumps(phase: PhaseFields) -> np.ndarray:
    """Per edge: the largest scaled jump of a control."""
    controls = phase.equations.controls
    values = phase.element.variable_columns(phase.values, controls)
    jumps = np.abs(values[:, 0, 1:] - values[:, -1, :-1])
    jumps /= phase.scales.variables[phase.numbers[controls], None]
    return np.concatenate([[0.0], jumps.max(0, initial=0.0), [0.0]])


def roughness(phase: PhaseFields, nodes: np.ndarray) -> np.ndarray:
    """Per element: the jumps at its edges, other than at the nodes. Beside a switch the objective
    hardly feels the shape of a singular control, but these do."""
    mesh = phase.mesh
    if not len(nodes) or mesh.space.degree < 3:
        return np.zeros(len(mesh))
    jumps = control_jumps(phase)
    jumps[nearest(mesh.edges, nodes)] = 0.0
    return np.maximum(jumps[1:], jumps[:-1]) * (mesh.widths > FINE)


def next_mesh(
    mesh: Mesh,
    errors: PhaseErrors,
    demand: Demand,
    nodes: np.ndarray,
    fresh: list[float],
    rough: np.ndarray,
    paths: np.ndarray | float,
    most_degree: int,
    merge: bool,
) -> Mesh:
    """`nodes` must be edges. The error around `fresh` ones is expected to go once they are.

    `paths` has each element's error of the trajectories, over what is allowed.
    """
    degree, edges = mesh.space.degree, mesh.edges
    beyond = excess(mesh, errors, demand)
    over = np.maximum(beyond, paths)
    by_objective = (errors.objective / demand.objective) ** (1 / (order(mesh) + 1))
    wanted = np.maximum(by_objective, (2 * over) ** (1 / degree) * np.where(over > 1, 1.0, 0.85))
    wanted = np.fmin(wanted, 1e3)
    for position in fresh:
        own = int(edges[1:-1].searchsorted(position))
        side = 1 if position > edges[own] + mesh.widths[own] / 2 else -1
        beside = [own, min(max(own + side, 0), len(mesh) - 1)]
        wanted[beside] = 1.0
        if np.abs(edges[own : own + 2] - position).min() > 0.05 * mesh.widths[own]:  # so it rings
            rough[beside] = False
    wanted[rough] = np.maximum(wanted[rough], 1.5)

    # A higher degree pays where the error is spread out, and small enough to be asymptotic.
    spread = not len(nodes) and mesh.widths @ (wanted > 1) > 0.6
    if spread and degree + 2 <= most_degree and np.median(errors.residual) < 1e-2:
        degree += 2
        # What the trajectories still lack then, the next estimate will tell.
        needed = np.maximum(by_objective, (2 * beyond) ** (1 / mesh.space.degree))
        wanted = np.fmin(wanted, np.maximum(needed, 1.0)) ** (mesh.space.degree / degree) / 2
    most = np.minimum(mesh.widths // NARROWEST, MOST_PIECES)
    pieces = np.maximum(np.minimum(np.ceil(wanted), most), 1).astype(int)
    element = np.repeat(np.arange(len(mesh)), pieces)
    place = np.arange(len(element)) - (pieces.cumsum() - pieces)[element]
    new = edges[element] + place / pieces[element] * mesh.widths[element]
    if merge and len(mesh) >= MERGE_FROM:
        new = new[~_dispensable(mesh, wanted)[element]]
    return Mesh(with_nodes(np.append(new, 1.0), nodes, 0.4), space_for(degree))


def _dispensable(mesh: Mesh, wanted: np.ndarray) -> np.ndarray:
    """The elements that can join the one before them and still be well within their share."""
    density = wanted / mesh.widths
    joined = np.maximum(density[1:], density[:-1]) * (mesh.widths[1:] + mesh.widths[:-1])
    drop = np.append(False, (joined < 0.5) & (mesh.widths[1:] + mesh.widths[:-1] < 1 / 8))
    run = np.arange(len(drop)) - np.maximum.accumulate(np.where(drop, 0, np.arange(len(drop))))
    return drop & (run % 2 == 1)
