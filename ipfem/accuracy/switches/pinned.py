"""Jumps of a control between two separate minima of the Hamiltonian.

Every value between them is worse, so no Newton step moves such a jump by more than a node, and no
residual shows that it is misplaced.
"""

import numpy as np

from ipfem.fem.fields import PhaseFields

JUMP = 0.2  # of a control's range, from one node to the next
STILL = 1e-3  # of its size: a smaller range is noise
RINGING = 2  # nodes to either side, beyond which a jump's values are read
BULGE = 1e-3  # of the objective's size: what the values between must cost beyond the chord
BATCH = 64  # jumps that are judged by one pass of the tape


def pinned_jumps(phase: PhaseFields) -> list[float]:
    """Their sorted positions."""
    e, basis, jumps = phase.equations, phase.mesh.space.controls, []
    for variable in e.curved_controls:
        if variable in e.related_controls or variable in e.periods:
            continue
        values = phase.at(basis)[variable].T.ravel()
        steps, extent = np.abs(values[1:] - values[:-1]), values.max() - values.min()
        steep = (steps > JUMP * extent).nonzero()[0]
        if not len(steep) or extent < STILL * phase.scales.variables[phase.numbers[variable]]:
            continue
        for run in np.split(steep, (np.diff(steep) > len(basis)).nonzero()[0] + 1):
            node = int(run[steps[run].argmax()])
            sides = values.take([node - RINGING, node + 1 + RINGING], mode="clip")
            jumps.append((variable, node, *sides))
    found = {}
    for first in range(0, len(jumps), BATCH):
        batch = np.array(jumps[first : first + BATCH])
        variables, nodes = batch[:, :2].T.astype(int)
        bulges = _bulges(phase, variables, nodes, batch[:, 2:].T)
        positions = phase.mesh.positions(basis.nodes).T.ravel()
        for node in nodes[bulges > BULGE * phase.scales.objective].tolist():
            found[node // len(basis)] = float(positions[node : node + 2].mean())
    return sorted(found.values())


def _bulges(
    phase: PhaseFields, variables: np.ndarray, nodes: np.ndarray, sides: np.ndarray
) -> np.ndarray:
    """By how much the Lagrangian at each node, midway between two values, exceeds their mean."""
    basis = phase.mesh.space.controls
    elements, own = np.divmod(nodes, len(basis))
    costs = phase.lagrangian_with(
        basis, own, elements, variables, np.vstack([sides, sides.mean(0)])
    )
    return costs[2] - (costs[0] + costs[1]) / 2
