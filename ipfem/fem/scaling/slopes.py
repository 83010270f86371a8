"""The magnitudes of the relations and of their derivatives, from which all sizes follow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.arrays import Floats2, Floats3
from ipfem.core.compiled.jit import kernel
from ipfem.solver.malm import Iterate
from ipfem.transform.equations.distant import HUGE

from ..fields import Fields, PhaseFields
from ..spaces.basis import on_gauss
from ..transcription import Transcription

MOST_POINTS = 64  # per element


class LocalSlopes(NamedTuple):
    """Of one phase, in its own numbering, with the elements as the last axis."""

    residuals: np.ndarray  # for an inequality, its violation or its least distance
    relation: np.ndarray
    variable: np.ndarray
    size: np.ndarray  # of each ∂relation/∂variable
    by_rate: np.ndarray


class Slopes(NamedTuple):
    """The same for the whole model, and over the whole horizon."""

    residuals: np.ndarray
    relation: np.ndarray
    variable: np.ndarray
    size: np.ndarray
    by_rate: np.ndarray
    phases: list[LocalSlopes]


def fields_at(program: Transcription, x: np.ndarray, y: np.ndarray | None = None) -> Fields:
    """With no limit cut off, since that depends on the sizes that are sought."""
    fields = Fields(program, Iterate(x, np.zeros(program.row_count) if y is None else y))
    if any(e.distant for e in program.instance.equations.phases):
        uncut = replace(program.scales, far=np.inf)
        fields.constants.update(program.penalty.constants(program.instance, uncut))
    return fields


def slopes_at(fields: Fields) -> Slopes:
    instance = fields.instance
    residuals, phases = np.zeros(instance.relation_count), list(map(local_slopes, fields.phases))
    entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0, int))]
    for p, (phase, local) in enumerate(zip(fields.phases, phases, strict=True)):
        own, rows = residuals[instance.relations(p)], phase.equations.inequality_rows
        own[:] = local.residuals @ phase.mesh.widths  # narrow elements crowd around a pulse
        own[rows] = local.residuals[rows].min(1)  # a limit counts where it is nearest
        places = instance.first_relation[p] + local.relation, phase.numbers[local.variable]
        entries.append((*places, local.size.mean(1), local.by_rate))
    if count := len(instance.form.conditions):
        found = _finite(np.abs(fields.probe_ends(derivatives=True)))
        kept, relation, variable, by_rate = instance.equations.ends.entries
        variable = np.array(instance.end_numbers(), int)[variable]
        real = np.array(instance.scalable)[variable]
        residuals[instance.relations(-1)] = found[:count]
        relation = instance.first_relation[-1] + relation
        entries.append((relation[real], variable[real], found[kept][real], by_rate[real]))
    relation, variable, size, by_rate = map(np.concatenate, zip(*entries, strict=True))
    if any(e.distant for e in instance.equations.phases):
        residuals[residuals > HUGE / 2] = 0.0  # no limit at any time
    return Slopes(residuals, relation, variable, size, by_rate, phases)


def drifts(fields: Fields) -> np.ndarray:
    """Per relation: the mean magnitude of an equation whose rates are zero."""
    instance = fields.instance
    found = np.zeros(instance.relation_count)
    for p, phase in enumerate(fields.phases):
        dynamics, rows = phase.equations.dynamics, phase.equations.total_rows.stop
        still = {symbol: np.zeros(1) for symbol, _ in dynamics.reads.get(1, ())}
        values = phase.sample(dynamics, on_gauss(2), dynamics.tape.values, still)[:rows]
        found[instance.relations(p)][:rows] = _finite(np.abs(values)).mean(1) @ phase.mesh.widths
    return found


def local_slopes(phase: PhaseFields) -> LocalSlopes:
    e, entries = phase.equations, []
    # Each of many unknown numbers may act only for a short time, and must not be missed.
    points = on_gauss(min(2 + 2 * (len(e.unknowns) // len(phase.mesh)), MOST_POINTS))
    residuals = np.zeros((e.relation_count, len(phase.mesh)))
    for integrand in (e.dynamics, e.limits) if e.inequalities else (e.dynamics,):
        found = phase.probe(integrand, points, derivatives=True)
        means, least = np.empty((2, len(found), len(phase.mesh)))
        magnitudes(found, means, least)
        if integrand is e.dynamics:
            residuals[: e.total_rows.stop] = means[: e.total_rows.stop]
        else:
            residuals[e.inequality_rows] = least[: len(e.inequalities)]
        own = integrand.entries
        if e.inequalities:
            own = own[:, (own[2] < e.slacks.start) | (own[2] >= e.slacks.stop)]
        kept, relation, variable, by_rate = own
        size = means[kept]
        size[by_rate > 0] *= phase.mesh.widths  # by d/ds, not d/dξ
        entries.append((relation, variable, size, by_rate))
    return LocalSlopes(residuals, *map(np.concatenate, zip(*entries, strict=True)))


@kernel
def magnitudes(values: Floats3, means: Floats2, least: Floats2) -> None:
    """The mean and the least over the middle axis. What is not finite counts as zero."""
    rows, points, count = values.shape
    for row in range(rows):
        for e in range(count):
            total, low = 0.0, np.inf
            for q in range(points):
                size = abs(values[row, q, e]) if abs(values[row, q, e]) < np.inf else 0.0
                total, low = total + size, min(low, size)
            means[row, e], least[row, e] = total / points, low


def _finite(values: np.ndarray) -> np.ndarray:
    values[~np.isfinite(values)] = 0.0
    return values
