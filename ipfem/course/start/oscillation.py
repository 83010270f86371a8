"""How often the dynamics swing in a phase, and how fast they decay, linearised at the guess."""

from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from ipfem.fem.fields import PhaseFields
from ipfem.fem.penalty import TWO_WEIGHTS
from ipfem.fem.scales import unit_scales
from ipfem.fem.scaling.rescaling import fields_at
from ipfem.fem.spaces.basis import on_gauss
from ipfem.fem.spaces.mesh import uniform
from ipfem.fem.spaces.space import Space
from ipfem.fem.transcription import Transcription
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import PhaseEquations

from .guess import Guesses, guessed, guessed_unknowns

PLACES = 4  # along the phase, at which the dynamics are linearised
LASTING = 5.0  # a mode that decays by more powers of e is a layer


class Pace(NamedTuple):
    """Over one phase, with the controls held."""

    turns: float = 0.0  # the periods of the fastest lasting mode
    decay: float = 0.0  # the powers of e by which the fastest mode at the start falls


def paces(instance: Instance, guesses: Guesses, space: Space, swings: bool = True) -> list[Pace]:
    """Without `swings` only the decay is told, roughly, at a cost that is linear in the states."""
    phases, unknowns = instance.equations.phases, guessed_unknowns(instance, guesses)
    if all(len(e.phase.states) < 2 or not has_feedback(e) for e in phases):
        return [Pace()] * len(phases)
    clocks = [instance.clock(e, unknowns) for e in phases]
    program = Transcription(instance, [uniform(PLACES, space)] * len(phases), clocks)
    program.bind(instance, clocks, unit_scales(instance), TWO_WEIGHTS)
    found = fields_at(program, guessed(program, guesses)).phases
    return [_pace(phase) if swings else Pace(0.0, _decay(phase)) for phase in found]


def _decay(phase: PhaseFields) -> float:
    """From how strongly each state damps its own rate. Its neighbours add at most as much again,
    as in diffusion: that is Gershgorin's bound, unless they drive a swing."""
    integrand, count = phase.equations.dynamics, len(phase.equations.equalities)
    _, row, variable, _ = entries = integrand.entries
    place, row, variable, by_rate = entries[
        :, (row < count) & (variable < phase.equations.states.stop)
    ]
    slopes = phase.probe(integrand, on_gauss(1), derivatives=True)[place, 0, 0]
    slopes, rates = np.where(np.isfinite(slopes), slopes, 0.0), by_rate > 0
    inertia, own = np.zeros(count), np.full(count, -1)
    for k in rates.nonzero()[0][np.abs(slopes[rates]).argsort()]:  # the largest stays
        inertia[row[k]], own[row[k]] = slopes[k], variable[k]
    pulls = PLACES * slopes * ~rates / np.where(inertia, inertia, np.inf)[row]
    damping = np.bincount(row, pulls * (variable == own[row]), count)
    return float(np.minimum(np.bincount(row, np.abs(pulls), count), 2 * damping).max(initial=0.0))


def has_feedback(e: PhaseEquations) -> bool:
    """Whether a state may act on its own rate. A mere chain of integrators has no modes."""
    rates: dict[int, int] = {}
    values: dict[int, list[int]] = {}
    for _, relation, variable, by_rate in e.dynamics.entries.T.tolist():
        if relation < len(e.equalities) and variable < e.states.stop:
            if not by_rate:
                values.setdefault(relation, []).append(variable)
            elif rates.setdefault(relation, variable) != variable:
                return True
    order: TopologicalSorter[int] = TopologicalSorter()
    for relation, state in rates.items():
        order.add(state, *values.get(relation, ()))
    try:
        order.prepare()
    except CycleError:
        return True
    return False


def _pace(phase: PhaseFields) -> Pace:
    e, integrand = phase.equations, phase.equations.dynamics
    count, states = len(e.equalities), e.states.stop
    if min(count, states) < 2:
        return Pace()
    slopes = phase.probe(integrand, on_gauss(1), derivatives=True)[len(integrand.relations) :, 0]
    by = {kind: np.zeros((PLACES, count, states)) for kind in ("slope", "value")}
    for (i, j, _), values in zip(integrand.tape.jacobian, slopes, strict=True):
        kind, variable = integrand.key(integrand.symbols[j])
        if i < count and variable < states:
            by[kind][:, i, variable] = np.where(np.isfinite(values), values, 0.0)
    rows = np.abs(by["slope"]).max(2, keepdims=True)
    rows[rows == 0] = np.inf
    matrices = -PLACES * np.linalg.pinv(by["slope"] / rows) @ (by["value"] / rows)
    if not np.isfinite(matrices).all():
        return Pace()
    modes = np.linalg.eigvals(matrices)
    fastest = (np.abs(modes.imag) * (modes.real > -LASTING)).max(1)
    return Pace(float(fastest.mean() / (2 * np.pi)), float(-modes[0].real.min()))
