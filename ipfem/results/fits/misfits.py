"""Finds the misfits in a model, and samples them along an iterate."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.model.data.observations import MEASURED, WEIGHT
from ipfem.model.form import Form, Samples
from ipfem.model.symbols import key_of
from ipfem.symbolic.graph import ONE
from ipfem.symbolic.operations import SUB

from ..records.curves import Places
from ..records.record import Series
from ..sensitivity.sampled import Sampled

POINTS = 400  # on a fitted curve, where the mesh does not ask for more


class Misfit(NamedTuple):
    """One measured scalar of one `problem.misfit`."""

    phase: int
    samples: Samples
    difference: int  # the node of the scalar less its data
    data: int  # the symbols of its columns
    weight: int
    summed: bool  # whether it is a term of the objective


def misfits(form: Form) -> Iterator[Misfit]:
    graph = form.graph
    for p, phase in enumerate(form.phases):
        for total in phase.all_totals:
            for samples in total.samples:
                columns = {key_of(graph, symbol).name: symbol for symbol in samples.columns}
                data = columns.get(MEASURED)
                for node in graph.below([samples.node]) if data else ():
                    if data and graph.entries[node][:3:2] == (SUB, data):
                        yield Misfit(p, samples, node, data, columns[WEIGHT], total is phase.cost)


def factor(fields: Fields, misfit: Misfit) -> float:
    """By which the minimised objective multiplies the misfit."""
    unit = {misfit.difference: ONE, misfit.weight: ONE}
    graph = fields.instance.form.graph
    return float(
        graph.evaluate(graph.substitute([misfit.samples.node], unit), fields.end_inputs())[0]
    )


def without(form: Form, found: list[Misfit]) -> Form:
    """The same program, in which these misfits weigh nothing."""
    muted = {
        m.samples: replace(m.samples, columns={**m.samples.columns, m.weight: 0 * m.samples.times})
        for m in found
    }
    phases = tuple(
        replace(p, cost=replace(p.cost, samples=tuple(muted.get(s, s) for s in p.cost.samples)))
        for p in form.phases
    )
    return form.changed(phases=phases)


def series(fields: Fields, misfit: Misfit) -> Series:
    graph, p, samples = fields.instance.form.graph, misfit.phase, misfit.samples
    measured = graph.entries[misfit.difference][1]

    def along(times: np.ndarray) -> np.ndarray:
        return graph.evaluate([measured], Sampled(fields, p, times).inputs)[0] + 0 * times

    edges = fields.clocks[p].times(fields.meshes[p].edges)
    count = max(2, POINTS // len(edges))
    dense = np.append(Places.in_each(edges, np.arange(count) * 2 / count - 1).times, edges[-1])
    data, sigma = samples.columns[misfit.data], 1 / samples.columns[misfit.weight]
    return Series(
        graph.describe(measured),  # type: ignore[attr-defined]
        np.array([samples.times, data, sigma, along(samples.times)]),
        np.array([dense, along(dense)]),
    )
