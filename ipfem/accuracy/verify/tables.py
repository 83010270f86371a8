"""Finds where a solution takes a table beyond its grid."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ipfem.model.form import Form, Phase
from ipfem.model.text import describe
from ipfem.symbolic.graph import ZERO, Graph
from ipfem.symbolic.operations import GATE, TABLE

MARGIN = 1e-6  # of its range: by so much an argument may leave a table unnoticed

Inputs = dict[int, Any]


def has_tables(form: Form) -> bool:
    if "tables" not in form.cache:
        form.cache["tables"] = any(entry[0] == TABLE for entry in form.graph.entries)
    return form.cache["tables"]


def leaving_tables(form: Form, constants: Inputs, phases: Iterable[Inputs]) -> list[str]:
    """A message for each table argument that leaves its grid.

    `constants` has the values of the symbols that do not vary with time, and each of `phases` those
    of the others, as (points, elements).
    """
    graph = form.graph
    with np.errstate(all="ignore"):
        ends = [form.objective, *(condition.node for condition in form.conditions)]
        messages = list(_beyond(graph, ends, constants))
        for phase, inputs in zip(form.phases, phases, strict=True):
            messages += _along(graph, phase, constants, inputs)
    return list(dict.fromkeys(messages))


def _along(graph: Graph, phase: Phase, constants: Inputs, inputs: Inputs) -> Iterator[str]:
    curves = {symbol: values.T.ravel() for symbol, values in inputs.items()}
    for variable in (*phase.states, *phase.controls):  # as the solution's samples are clipped
        for limits, clip in ((variable.lower, np.maximum), (variable.upper, np.minimum)):
            for bound in graph.evaluate((limit.value for limit in limits), constants):
                curves[variable.symbol] = clip(curves[variable.symbol], bound)
    totals = phase.all_totals
    nodes = [relation.node for relation in phase.relations] + [total.integrand for total in totals]
    yield from _beyond(graph, nodes, constants | curves)
    for samples in (samples for total in totals for samples in total.samples):
        near = {s: np.interp(samples.times, curves[phase.time], v) for s, v in curves.items()}
        exact = {phase.time: samples.times, **samples.columns}
        yield from _beyond(graph, [samples.node], constants | near | exact)


def _beyond(graph: Graph, nodes: list[int], inputs: Inputs) -> Iterator[str]:
    tables = [node for node in graph.below(nodes) if graph.entries[node][0] == TABLE]
    if not tables:
        return
    values = graph.trace(nodes, inputs)
    needed = _needed(graph, nodes, values)
    for node in tables:
        _, a, b, spline = graph.entries[node]
        for argument, edges in ((a, spline.xs), (b, spline.ys)):
            reached, counts = np.broadcast_arrays(values[argument], needed[node])
            if argument == ZERO or not counts.any():
                continue
            low, high = reached[counts].min(), reached[counts].max()
            under, over = edges[0] - low, high - edges[-1]
            if max(under, over) > MARGIN * (edges[-1] - edges[0]):
                yield (
                    f"{describe(graph, argument)} reaches {low if under > over else high:.6g}, "
                    f"outside the range [{edges[0]:g}, {edges[-1]:g}] of {spline.name}, "
                    "whose values there are extrapolated"
                )


def _needed(graph: Graph, outputs: list[int], values: dict[int, Any]) -> dict[int, Any]:
    """For each traced node, the points at which it is not in an unused branch of `where`."""
    needed: dict[int, Any] = dict.fromkeys(values, np.False_) | dict.fromkeys(outputs, np.True_)
    for node in reversed(values):
        op, a, b, _ = graph.entries[node]
        for own, other in ((a, b), (b, a)):
            closed = op == GATE and (values[other] == 0) & (values[own] != 0)
            needed[own] = needed[own] | needed[node] & np.logical_not(closed)
    return needed
