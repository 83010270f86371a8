"""How far the trajectories are from those of the continuous problem.

The Newton step in the richer space is the error itself, to first order. Its two highest modes are
what an element cannot represent, and so say where to refine. A second step, under the bounds' own
forces, shows how far the barrier keeps a variable from where it belongs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats2, Ints3
from ipfem.core.compiled.jit import kernel
from ipfem.fem.fields import Fields, PhaseFields, sampler
from ipfem.fem.scaling.objective import Cost
from ipfem.fem.spaces.basis import Basis, nodal
from ipfem.fem.spaces.mesh import SAME_NODE, distances, nearest
from ipfem.fem.transcription import Part

from ..switches.tracking import Switch
from .defects import SAFETY

UNSEEN = 1.3  # the error over its part in the next two degrees, where the solution is smooth
DEGENERATE = 2.0  # a Newton step closes only half of a gap whose multiplier vanishes with it
OFF_NODE = 0.02  # of its element: a switch further from a node leaves a kink in that element
NOISE = 1e-5  # of its size: a variable that stays below this counts as zero
SAMPLES = nodal(13)


@dataclass(frozen=True, eq=False)
class PathErrors:
    """Of a phase's states, totals and controls, as (variables, elements) in the user's units."""

    mesh: np.ndarray
    local: np.ndarray  # the part of that which arises in the element itself
    barrier: np.ndarray
    switches: np.ndarray  # what misplaced switches add
    magnitudes: np.ndarray  # (variables,): the largest that each reaches, or its size if it is zero
    determined: np.ndarray  # where refinement can be expected to remove the error

    @property
    def largest(self) -> np.ndarray:
        return (self.mesh + self.barrier + self.switches).max(1)

    def excess(self, errors: np.ndarray, tol: float) -> np.ndarray:
        """Per element: the largest of these errors over √tol of its variable's magnitude."""
        allowed = math.sqrt(tol) * self.magnitudes[:, None]
        return np.where(self.determined, errors / allowed, 0.0).max(0, initial=0.0)


def path_errors(
    phase: PhaseFields, part: Part, step: np.ndarray, release: np.ndarray, found: Sequence[Switch]
) -> PathErrors:
    """From the richer space's Newton step, and its step towards no barrier."""
    e, shape = phase.equations, (phase.equations.controls.stop, len(phase.mesh))
    mesh, local, barrier, switches = np.zeros((4, *shape))
    magnitudes, located = np.zeros(shape[0]), _located(phase, found) if found else None
    for group, basis, values in phase.groups(phase.values):
        if group is e.states or group is e.controls:
            rich, places = (
                part.element.bases[group.start],
                part.element.variable_columns(part.index, group),
            )
            tables = sampler(rich, SAMPLES, 0), rich.to_legendre[-2:]
            measure_steps(step, release, places, *tables, mesh[group], barrier[group], local[group])
            magnitudes[group] = np.abs(values).max((1, 2))
            if located:
                switches[group] = _misplaced(phase, basis, values, located)
    determined = np.zeros(shape, bool)
    smooth = np.full(shape[1], True)
    if located:
        smooth[located.elements[located.within]] = False
    determined[e.states], determined[e.curved_controls] = True, smooth
    sizes = phase.scales.variables[phase.numbers[: shape[0]]]
    vanishing = magnitudes < np.maximum(DEGENERATE * barrier.max(1), NOISE * sizes)
    magnitudes[vanishing] = sizes[vanishing]
    return PathErrors(
        UNSEEN * mesh, UNSEEN * local, DEGENERATE * barrier, switches, magnitudes, determined
    )


@kernel
def measure_steps(
    step: Floats, release: Floats, places: Ints3, samples: Floats2, highest: Floats2, mesh: Floats2,
    barrier: Floats2, local: Floats2,
) -> None:  # fmt: skip
    """Per variable and element: both steps' largest samples, and the first's highest modes."""
    for v in range(len(places)):
        for e in range(places.shape[2]):
            for row in samples:
                mesh[v, e] = np.maximum(mesh[v, e], _size(row, step, places[v], e))
                barrier[v, e] = np.maximum(barrier[v, e], _size(row, release, places[v], e))
            for row in highest:
                local[v, e] += _size(row, step, places[v], e)


def _size(row: np.ndarray, vector: np.ndarray, places: np.ndarray, e: int) -> float:
    total = 0.0
    for k in range(len(row)):
        total += row[k] * vector[places[k, e]]
    return abs(total)


def contact_jumps(phase: PhaseFields, required: np.ndarray) -> np.ndarray:
    """Per variable: the error where the states meet a limit. A control with curvature is continuous
    there, except at `required` nodes, yet the mesh can trade a short arc for a small jump."""
    e, errors = phase.equations, np.zeros(phase.equations.controls.stop)
    if phase.point.gap is None or not (curved := e.curved_controls):
        return errors
    variable = phase.element.variable
    sizes = phase.scales.variables[phase.numbers[variable], None]
    active = phase.duals * sizes > phase.point.gap[:, phase.index] / sizes
    touching = active[:, e.on_states[variable] & ~phase.element.static].any((0, 1))
    edges = touching[1:] | touching[:-1]
    edges &= distances(np.sort(required), phase.mesh.edges[1:-1]) > SAME_NODE
    values = phase.element.variable_columns(phase.values, e.controls)
    jumps = np.abs(values[:, 0, 1:] - values[:, -1, :-1])[:, edges].max(1, initial=0.0)
    errors[curved] = SAFETY * jumps[np.array(curved) - e.controls.start]
    return errors


def yielding(fields: Fields, p: int) -> np.ndarray:
    """Per variable: the error where an inequality on the states yields to the penalty. What that
    gains on an element, a control's curvature has paid for there."""
    phase = fields.phases[p]
    e, errors = phase.equations, np.zeros(phase.equations.controls.stop)
    if fields.penalty.physical or not (e.on_states[e.slacks].any() and e.curved_controls):
        return errors
    program = fields.program()
    gains = phase.rows(program.omega * fields.point.y**2) * fields.scales.objective
    gains = phase.element.relation_rows(gains, e.inequality_rows)[e.on_states[e.slacks]].sum((0, 1))
    curvatures = Cost(program, fields.point.x).curvatures[p][e.controls]
    errors[e.controls] = np.sqrt(gains / np.where(curvatures > 0, curvatures, np.inf)).max(1)
    return errors


class _Located(NamedTuple):
    """Per switch."""

    elements: np.ndarray
    nodes: np.ndarray  # the nearest
    offsets: np.ndarray  # from those
    within: np.ndarray  # whether it leaves a kink in its element


def _located(phase: PhaseFields, found: Sequence[Switch]) -> _Located:
    edges, positions = phase.mesh.edges, np.array([switch.position for switch in found])
    elements, nodes = edges[1:-1].searchsorted(positions), nearest(edges, positions)
    offsets = np.abs(positions - edges[nodes])
    return _Located(elements, nodes, offsets, offsets > OFF_NODE * phase.mesh.widths[elements])


def _misplaced(
    phase: PhaseFields, basis: Basis, values: np.ndarray, located: _Located
) -> np.ndarray:
    """Limits hold the Newton step still at a switch. A kink beside its node is off by the change
    of slope times the distance, and one within an element by about the highest modes there. So
    is a control that rings beside a node, though by no more than it jumps."""
    mesh, errors = phase.mesh, np.zeros((len(values), len(phase.mesh)))
    elements, nodes, offsets, within = located
    slopes = sampler(basis, nodal(2), 1) @ values / mesh.widths
    before, after = np.maximum(nodes - 1, 0), np.minimum(nodes, len(mesh) - 1)
    kinks = np.abs(slopes[:, 0, after] - slopes[:, 1, before])
    jumps = np.abs(values[:, 0, after] - values[:, -1, before]) * (before < after)
    modes = UNSEEN * np.abs(basis.to_legendre[-2:] @ values).sum(1)
    ringing = np.minimum(UNSEEN * jumps, np.maximum(modes[:, before], modes[:, after]))
    errors[:, elements] = np.where(within, modes[:, elements], kinks * offsets) + ringing
    return errors
