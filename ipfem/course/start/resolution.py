"""A mesh on which the model's own functions of time can be seen.

An estimate from samples is blind to a pulse between them, and to a period that they alias. But
these functions are known before any solve, and so are the times at which their parts turn.
"""

from functools import cache, partial

import numpy as np

from ipfem.fem.spaces.basis import on_gauss
from ipfem.model.form import PARAMETER, Form
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import dependents
from ipfem.transform.equations.breakpoints import turning_times
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import PhaseEquations
from ipfem.transform.lowering.holds import is_turn

POINTS = 8  # per element: about as many as the error estimate has
UNSEEN = 1e-3  # of a function's range: what the polynomial through those points may miss
NARROWEST = 1e-7  # a singularity is never resolved
INSET = 1e-6  # of an element: functions are read this far inside it, as they may jump at its ends
EVENLY = np.linspace(0, 1, 1025)  # further samples, for the turns of sums


def resolving(
    instance: Instance, e: PhaseEquations, clock: Clock, edges: np.ndarray, most: int
) -> np.ndarray:
    """The edges, with elements halved until they resolve the functions or would exceed `most`."""
    form, time = instance.form, e.phase.time
    if not (nodes := _functions_of_time(form, e)) or not 0 < clock.elapsed[-1] < np.inf:
        return edges

    values = partial(forcing, instance, e, clock)
    turns = clock.positions(turning_times(form, time, nodes, instance.parameters, clock))
    marks, basis = np.append(EVENLY, turns), on_gauss(POINTS)
    at_marks = values(marks)
    allowed = UNSEEN * np.ptp(at_marks, axis=1) + 1e-12 * np.abs(at_marks).max(1)
    while True:
        widths = np.diff(edges)
        seen, at_ends = (
            values(edges[:-1] + points[:, None] * widths) for points in (basis.nodes, _ends()[0])
        )
        coarse = (np.abs(_ends()[1] @ seen - at_ends).max(1) > allowed[:, None]).any(0)
        element = edges[1:-1].searchsorted(marks)
        share = (marks - edges[element]) / widths[element]
        missed = np.abs((seen[:, :, element] * basis.at(share)).sum(1) - at_marks)
        coarse[element[(missed > allowed[:, None]).any(0) & (abs(share - 0.5) < 0.5 - INSET)]] = 1
        coarse &= widths > NARROWEST
        if not coarse.any() or len(widths) + coarse.sum() > most:
            return edges
        edges = np.sort(np.append(edges, (edges[:-1] + widths / 2)[coarse]))


def forcing(
    instance: Instance, e: PhaseEquations, clock: Clock, positions: np.ndarray
) -> np.ndarray:
    """The values of each of the phase's functions of time."""
    if not (nodes := _functions_of_time(instance.form, e)):
        return np.zeros((0, *positions.shape))
    inputs = instance.parameters | {e.phase.time: clock.times(positions)}
    found = instance.form.graph.evaluate(nodes, inputs)
    return np.where(np.isfinite(found), found, 0.0)


@cache
def _ends() -> tuple[np.ndarray, np.ndarray]:
    """Two points at the ends of an element, and the matrix that extrapolates to them."""
    points = np.array([INSET, 1 - INSET])
    return points, on_gauss(POINTS).at(points).T


def _functions_of_time(form: Form, e: PhaseEquations) -> list[int]:
    """The largest parts of the phase that depend on time and parameters alone, and are curved."""
    if (key := ("functions of time", e.phase.time)) not in form.cache:
        graph, time = form.graph, e.phase.time
        others = [s for s in e.symbols if s != time and graph.masks[s] != PARAMETER]
        mixed = dependents(graph, e.nodes, others)
        pure = set(dependents(graph, e.nodes, [time])).difference(mixed)
        steps = _steps(form, sorted(pure))
        bends = [node for node in pure if node not in steps and _bends(form, node)]
        curved = pure.intersection([*bends, *dependents(graph, e.nodes, bends)])
        used = [*e.nodes, *(operand for node in mixed for operand in graph.entries[node][1:3])]
        form.cache[key] = sorted(curved.intersection(used))
    return form.cache[key]


def _steps(form: Form, nodes: list[int]) -> set[int]:
    """Those of these functions of time that are constant between the breakpoints."""
    found: set[int] = set()
    for node in nodes:
        op, *operands, _ = form.graph.entries[node]
        jumps = op in (o.LESS, o.LESS_EQUAL, o.SIGN, o.FLOOR) or is_turn(form.graph, node)
        if jumps or all(n in found or form.graph.masks[n] <= PARAMETER for n in operands):
            found.add(node)
    return found


def _bends(form: Form, node: int) -> bool:
    """Whether an operation curves what is straight between the breakpoints."""
    op, a, b, _ = form.graph.entries[node]
    varying = [form.graph.masks[operand] > PARAMETER for operand in (a, b)]
    if op in (o.MUL, o.GATE, o.DIV):
        return varying[1] and (varying[0] or op == o.DIV)
    straight = (o.ADD, o.SUB, o.NEG, o.MAX, o.MIN, o.ABS, o.LESS, o.LESS_EQUAL, o.SIGN, o.FLOOR)
    return op not in straight
