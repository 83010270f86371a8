"""One Newton step on the times of all jumps from limit to limit.

Delaying a jump by δ acts like raising the control's nearest node by drop·δ/weight, and it costs
drop·slope·(seen + δ - zero)²/2. With that cost on that node, and its neighbours held, the
saddle-point system says how far each jump should go: the end conditions dictate some combinations
of the times, and the switching functions the rest.
"""

import numpy as np

from ipfem.core.compiled.lanes import LANES
from ipfem.fem.fields import Fields, PhaseFields
from ipfem.solver.kkt import System
from ipfem.solver.kkt.system import FIXED, NO_ROWS
from ipfem.solver.vectors import dual_norm
from ipfem.transform.equations.phases import span

from .bang_bang import BangBang, find_bang_bangs

PROBES = 16  # solves spent on the bang_bangs' freedom; beyond that, distant bang_bangs share one


def timed_bang_bangs(fields: Fields, system: System, floor: float) -> list[list[BangBang]]:
    """The bang_bangs of each phase. The system must be the one that gave the fields."""
    program = system.program
    found = [list(find_bang_bangs(phase)) for phase in fields.phases]
    if not any(found) or fields.point.dual is None:
        return found
    curvature = (fields.point.dual / fields.point.gap).sum(0)
    pairs = [(phase, b) for phase, own in zip(fields.phases, found, strict=True) for b in own]
    for phase, bang_bang in pairs:
        count = len(phase.mesh) * len(phase.mesh.space.controls)
        nodes = np.arange(max(bang_bang.nodes.start - 1, 0), min(bang_bang.nodes.stop + 1, count))
        curvature[_places(phase, bang_bang.variable, nodes)] = FIXED
    places = np.array([_released(*pair, curvature) for pair in pairs])
    drops, slopes, apart = np.transpose([(b.drop, b.slope, b.seen - b.zero) for _, b in pairs])
    delays, stiffness = program.weight[places] / drops, drops * slopes
    curvature[places] = stiffness * delays**2 / fields.scales.objective
    mu = program.omega + program.rho(fields.penalty.rho, floor)
    for phase, bang_bang in pairs:  # one node's spike has high modes that a moved jump has not
        size, rows = len(phase.mesh.space.controls), phase.tiled(mu)
        for element in range(bang_bang.nodes.start // size, (bang_bang.nodes.stop - 1) // size + 1):
            rows[element // LANES, ~phase.element.tight, element % LANES] = FIXED
    shift = 10 * program.least_shift(mu)
    while not system.factor(curvature + shift * program.mass, mu):
        if (shift := 10 * shift) > 1e4:
            return found

    def following(shifts: np.ndarray) -> np.ndarray:
        """How far the jumps move if the zeros do by so much."""
        g = np.zeros(len(curvature))
        g[places] = -curvature[places] * shifts / delays
        return system.solve(g, NO_ROWS, 1e-6 * dual_norm(g, program.mass))[0][places] * delays

    moves, freedom = following(-apart), np.zeros(len(pairs))
    for first in range(min(len(pairs), PROBES)):
        shifts = (np.arange(len(pairs)) % PROBES == first) / np.sqrt(stiffness)
        freedom[first::PROBES] = (following(shifts) * np.sqrt(stiffness))[first::PROBES]
    costs = stiffness * moves**2
    costs *= abs(stiffness * apart @ moves) / (2 * costs.sum() + 1e-300)  # to the predicted gain
    timed = (
        bang_bang._replace(
            position=min(max(bang_bang.seen + move, 0.0), 1.0), freedom=free, cost=cost
        )
        for (_, bang_bang), move, free, cost in zip(pairs, moves, freedom, costs, strict=True)
    )
    return [[next(timed) for _ in own] for own in found]


def _places(phase: PhaseFields, variable: int, nodes: np.ndarray) -> np.ndarray:
    """The places in x of a control's or slack's nodes, which count in the order of time."""
    first, stop = phase.element.columns[variable : variable + 2]
    elements, own = np.divmod(nodes, stop - first)
    return phase.index[first + own, elements]


def _released(phase: PhaseFields, bang_bang: BangBang, curvature: np.ndarray) -> int:
    """The place in x that stands for the jump. If relations limit the control, they let go."""
    e, mesh, basis = phase.equations, phase.mesh, phase.mesh.space.controls
    nodes = np.arange(bang_bang.nodes.start, bang_bang.nodes.stop)
    elements, own = np.divmod(nodes, len(basis))
    positions = mesh.edges[elements] + basis.nodes[own] * mesh.widths[elements]
    node = nodes[np.abs(positions - bang_bang.seen).argmin()]
    for slack in () if bang_bang.bounded else span(e.slacks):
        if not e.on_states[slack]:
            curvature[_places(phase, slack, node)] = 0.0
    return int(_places(phase, bang_bang.variable, node))
