"""Scales that follow the iterate."""

import numpy as np

from ..solver.malm import Iterate
from . import scaling
from .basis import on_gauss
from .fields import Fields, PhaseFields
from .instance import Profile, Scales
from .transcription import Transcription

FAINT = 1e-3  # of its former size
SEED = 30.0  # a state that starts this much below its size is measured by what it has reached


def fields_at(program: Transcription, x: np.ndarray) -> Fields:
    return Fields(program, Iterate(x, np.zeros(program.row_count)))


def sizes_at(program: Transcription, x: np.ndarray) -> np.ndarray:
    """The sizes that a solution shows. What is nearly zero throughout may be noise, so it is as
    large as it must be to matter in its relations."""
    old, seen = program.scales.variables, scaling.observed(program, x)
    faint = seen < FAINT * old
    if not faint.any():
        return seen
    slopes = scaling.slopes_at(fields_at(program, x))
    slopes.residuals[:] = 0.0
    needed = scaling.inferred(program.instance, seen * ~faint, slopes, old)
    return np.where(faint, np.clip(needed, np.maximum(seen, FAINT**2 * old), old), seen)


def rescale(program: Transcription, x: np.ndarray, sizes: np.ndarray) -> None:
    """Bind the program to the scales that go with these sizes of its variables at x."""
    fields = fields_at(program, x)
    relations = scaling.relation_sizes(scaling.slopes_at(fields), sizes)
    start = np.abs(program.instance.initial)
    seeded = (start > 0) & (SEED * start < sizes)
    profiles = {
        p: _profile(phase, seeded[phase.numbers], sizes[phase.numbers], relations[program.instance.relations(p)])
        for p, phase in enumerate(fields.phases)
        if seeded[phase.numbers].any()
    }
    scales = Scales(sizes, relations, scaling.objective_size(program, x, sizes), profiles)
    program.bind(program.instance, program.clocks, scales, program.penalty)


def _profile(phase: PhaseFields, seeded: np.ndarray, sizes: np.ndarray, rows: np.ndarray) -> Profile:
    """While a seed such as the first infection is small, so must the residuals be that feed it."""
    e, integrand = phase.equations, phase.equations.dynamics
    variables = np.ones((len(sizes), len(phase.mesh)))
    states = np.abs(phase.element.variable_columns(phase.values, e.states))[:, 0]
    reached = SEED * np.maximum.accumulate(states, axis=1) / sizes[e.states, None]
    variables[e.states] = np.where(seeded[e.states, None], np.minimum(reached, 1.0), 1.0)
    slopes = np.abs(phase.probe(integrand, on_gauss(2), derivatives=True)).mean(1)
    terms = np.zeros((e.relation_count, len(phase.mesh)))
    for (i, j, _), slope in zip(integrand.tape.jacobian, slopes[len(integrand.relations) :], strict=True):
        kind, variable = integrand.key(integrand.symbols[j])
        if i < len(e.equalities):
            term = slope * sizes[variable] * variables[variable]
            terms[i] = np.fmax(terms[i], term * phase.mesh.widths if kind == "slope" else term)
    relations = np.where(terms > 0, np.minimum(SEED * terms / rows[:, None], 1.0), 1.0)
    return Profile(phase.mesh.edges, variables, np.maximum(relations, variables.min(0)))
