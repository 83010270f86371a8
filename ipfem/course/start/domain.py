"""Where a model is undefined, and how to move a start away from there."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ipfem.fem.fields import Fields, PhaseFields
from ipfem.fem.spaces.basis import on_gauss
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operations import DOMAINS

MARGIN = 0.3  # how far inside a moved operand lands, in units of its own scale


class Fault(NamedTuple):
    """An operation whose operand is finite but outside its domain somewhere."""

    node: int
    operand: int
    values: np.ndarray
    outside: np.ndarray
    domain: tuple[float, float]


def faults(graph: Graph, values: dict[int, Any]) -> Iterator[Fault]:
    for node, result in values.items():
        op, a, b, _ = graph.entries[node]
        operand = b if op == o.DIV else a
        value, domain = np.asarray(values.get(operand, 0.0)), DOMAINS.get(op, (0, np.inf))
        if op in DOMAINS:
            outside = (value <= domain[0]) | (value >= domain[1])
        elif op in (o.DIV, o.CBRT, o.ATAN2):
            outside = (value == 0) & (op != o.ATAN2 or values[b] == 0)
        else:
            continue
        if op == o.POW:
            outside = outside & ((value == 0) | ~np.isfinite(result))
        if outside.any():
            yield Fault(node, operand, value, outside, domain)


def views(fields: Fields) -> Iterator[tuple[PhaseFields | None, list[int], dict[int, Any]]]:
    """For each set of points that the program uses: the phase, the nodes, and their inputs."""
    constants = fields.end_inputs()
    for phase, clock in zip(fields.phases, fields.clocks, strict=True):
        e, space = phase.equations, phase.mesh.space
        limits = [relation.node for relation in e.inequalities]
        rest = [node for node in e.nodes if node not in limits]
        rest += [samples.node for samples, _ in e.samples]
        columns = {s: data[0] for samples, _ in e.samples for s, data in samples.columns.items()}
        for nodes, points in ((rest, on_gauss(space.points)), (limits, phase.element.slacks)):
            yield phase, nodes, constants | columns | phase.inputs(points, clock)
    yield None, fields.instance.equations.nodes, constants


def moved_inside(fields: Fields, sizes: np.ndarray) -> np.ndarray:
    """x after one Newton step, element by element, on each operand that is outside its domain."""
    instance, x = fields.instance, fields.point.x.copy()
    graph = instance.form.graph
    for phase, nodes, inputs in views(fields):
        movable = _movable(fields, phase)
        for fault in faults(graph, graph.trace(nodes, inputs)):
            symbols = [s for s in graph.symbols([fault.operand]) if s in movable]
            slopes = graph.evaluate(gradient(graph, fault.operand, symbols), inputs)
            reach = [slope * sizes[movable[s][0]] for s, slope in zip(symbols, slopes, strict=True)]
            norm = np.sqrt(sum(np.square(r) for r in reach))
            low, high = fault.domain
            margin = MARGIN * np.minimum(norm, (high - low) / 2)
            wanted = np.clip(fault.values, low + margin, high - margin) - fault.values
            for symbol, r in zip(symbols, reach, strict=True):
                number, places = movable[symbol]
                shift = np.nan_to_num(wanted * r / norm**2 * sizes[number], posinf=0, neginf=0)
                shift = np.atleast_2d(shift * fault.outside)
                shift = shift.reshape(-1, 1) if places.shape[1] == 1 else shift
                worst = np.take_along_axis(shift, np.abs(shift).argmax(0)[None], 0)
                moved = np.broadcast_to(worst != 0, places.shape)
                x[places[moved]] = (fields.point.x[places] + worst)[moved]
    return x


def _movable(fields: Fields, phase: PhaseFields | None) -> dict[int, tuple[int, np.ndarray]]:
    """Per symbol: its variable's number, and its places in x as (nodes, elements)."""
    instance = fields.instance
    found = {
        unknown.symbol: (instance.unknowns.start + i, fields.numbers[i].reshape(1, 1))
        for i, unknown in enumerate(instance.form.unknowns)
    }
    if phase is None:
        ends = zip(instance.equations.places, instance.end_numbers(), fields.places, strict=False)
        return found | {symbol: (number, place.reshape(1, 1)) for symbol, number, place in ends}
    columns = phase.element.columns
    for i, number in enumerate(phase.numbers[: phase.equations.statics.start]):
        if variable := instance.variables[number]:
            found[variable.symbol] = (number, phase.index[columns[i] : columns[i + 1]])
    return found
