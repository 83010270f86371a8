"""Whether the optimality conditions, differentiated, tell how a solution really responds."""

import numpy as np

from ipfem.course.continuation.ramps import unramped
from ipfem.course.continuation.together import is_smoothed
from ipfem.fem.fields import Fields
from ipfem.fem.spaces.basis import nodal
from ipfem.model.form import DECISION, PHASE, RATE
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import PhaseEquations
from ipfem.transform.lowering.breakpoints import switch_operands
from ipfem.transform.nonsmooth.discontinuities import find_discontinuities
from ipfem.transform.nonsmooth.stages import StagedPhase

from .fixed_times import FixedTimes
from .piecewise import POINTS, discontinuities_in
from .response import FIRST, SECOND


def measure(fields: Fields, fixed_times: list[FixedTimes], symbol: int) -> tuple[float, bool]:
    """The size of a large change in a parameter, and whether a small one keeps the structure.

    It does not if it parts fixed_times or limits that coincide.
    """
    old = fields.instance
    size = abs(value := old.parameters[symbol]) or 1.0

    def sides(step: float) -> list[Instance]:
        return [old.with_parameters(old.parameters | {symbol: value + d}) for d in (-step, step)]

    for trial in size * np.array(
        [1, 1e-3, 1e-6]
    ):  # a large change moves a fixed time by the horizon
        shifts = [own.shifts(side) for side in sides(FIRST * trial) for own in fixed_times]
        if (speed := abs(np.concatenate([[FIRST], *shifts])).max() / FIRST) < 1e3:
            size = float(trial / speed)
            break
    return size, (
        FIRST * size > 1e5 * np.spacing(abs(value))
        and all(own.keep_apart(side) for side in sides(SECOND * size) for own in fixed_times)
        and all(np.array_equal(_ties(old), _ties(side)) for side in sides(FIRST * size))
    )


def _ties(instance: Instance) -> np.ndarray:
    """Which of each variable's bounds and fixed end values lie on one of its bounds."""
    limits = np.array([instance.lower, instance.upper, instance.initial, instance.final])
    return limits[:2, None] == limits


def has_loose_jumps(fields: Fields) -> bool:
    """Whether the model jumps at a time that the solution decides, or between nodes.

    The mesh then holds the jump in its place, or blurs it, which falsifies every derivative.
    """
    graph = fields.instance.form.graph
    for p, (phase, clock) in enumerate(zip(fields.phases, fields.clocks, strict=True)):
        e, edges = phase.equations, phase.mesh.edges
        if isinstance(e.phase, StagedPhase):
            return True
        if fields.penalty.physical:
            moving = [one.node for one in find_discontinuities(graph, e.phase, e.nodes)]
            if any(np.ptp(values) for values in _along(fields, p, moving)):
                return True
        elif any(not graph.masks[node] & DECISION for node in discontinuities_in(graph, e.nodes)):
            nodes = fields.instance.nodes(e, clock, True)
            if (edges.searchsorted(nodes - 1e-11) == edges.searchsorted(nodes + 1e-11)).any():
                return True
    return is_smoothed(fields.penalty) or bool(unramped(fields))


def has_loose_kinks(fields: Fields) -> bool:
    """Whether the model has a kink at a time that the solution decides.

    The Hessian then lacks a point mass. Trajectories need it, and the objective does not.
    """
    graph = fields.instance.form.graph
    for p, phase in enumerate(() if fields.penalty.physical else fields.phases):
        e = phase.equations
        free = (graph.masks[e.phase.t0] | graph.masks[e.phase.duration]) & DECISION
        switches = [
            (operand, levels)
            for node in graph.below(e.nodes)
            if graph.masks[node] >= PHASE
            for operand, levels in switch_operands(graph, node)
            if levels
            and graph.masks[operand] >= PHASE
            and (free or graph.masks[operand] & DECISION)
        ]
        operands = _along(fields, p, [operand for operand, _ in switches])
        for (_, levels), values in zip(switches, operands, strict=True):
            if ((values.min() < levels) & (values.max() > levels)).any():
                return True
        if _follows_states(e):
            return True
    return False


def _follows_states(e: PhaseEquations) -> bool:
    """Whether a control that is in no dynamics is limited by the states, as in s >= x and
    s >= -x. That is a kink in the states, written as constraints."""
    graph, controls = e.form.graph, {u.symbol: u for u in e.phase.controls}
    states = {x.symbol for x in e.phase.states}
    declared = {int(s) for entry in e.form.declared for s in entry.symbols.flat}
    driving = set(graph.symbols([r.node for r in e.equalities if graph.masks[r.node] & RATE]))
    for relation in e.phase.relations:
        symbols = set(graph.symbols([relation.node]))
        own = symbols & controls.keys()
        limited = not relation.equality or all(controls[u].lower or controls[u].upper for u in own)
        if own and limited and symbols & states and own.isdisjoint(driving & declared):
            return True
    return False


def _along(fields: Fields, p: int, nodes: list[int]) -> list[np.ndarray]:
    if not nodes:
        return []
    inputs = fields.end_inputs() | fields.phases[p].inputs(nodal(POINTS), fields.clocks[p])
    return [np.asarray(values) for values in fields.instance.form.graph.evaluate(nodes, inputs)]
