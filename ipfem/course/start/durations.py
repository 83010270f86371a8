"""Time has a size too: how long the dynamics take to move the states as far as they must go."""

import math

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.fem.scaling.balance import DUST, Terms
from ipfem.fem.scaling.slopes import drifts, fields_at, slopes_at
from ipfem.fem.transcription import Transcription

TOO_SHORT = 30.0  # times less motion than is needed; a guess that is nearer stays
TRIALS = 25


def responses(fields: Fields, caps: np.ndarray) -> tuple[Terms, np.ndarray]:
    """How far the drift, and the controls within their caps, can move each state."""
    terms = Terms(fields.instance, slopes_at(fields), drifts(fields))
    return terms, terms.response(caps)


def _lack(program: Transcription, x: np.ndarray, caps: np.ndarray) -> float:
    """By what factor the motion falls short of the end values and conditions."""
    instance, halfway = program.instance, np.zeros(len(caps))
    for numbers, e in zip(instance.numbers, instance.equations.phases, strict=True):
        halfway[numbers[e.controls]] = np.nan_to_num(caps[numbers[e.controls]], posinf=0.0) / 2
    halfway = halfway[program.variable]  # at zero, a product of controls has no slope
    x = np.clip(np.where(DUST * np.abs(x) < halfway, halfway, x), program.lower, program.upper)
    fields = fields_at(program, x)
    terms, reach = responses(fields, caps)
    needed = np.abs(np.diff(instance.likely_ends, axis=0)[0])
    lacks = [needed / reach]
    if conditions := instance.form.conditions:
        misses = fields.probe_ends()[: len(conditions)]
        misses = np.where([c.equality for c in conditions], np.abs(misses), misses)
        reach = np.where(terms.loose, np.inf, reach)
        moves = np.bincount(
            terms.relation, terms.slope * reach[terms.variable], instance.relation_count
        )
        lacks.append(misses / moves[instance.relations(-1)])
    found = np.concatenate(lacks)
    return float(found[found < np.inf].max(initial=0.0))


def lengthened(program: Transcription, x: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """x with free durations that are long enough, if they were far too short."""
    places = program.durations
    if not len(places) or not (lack := _lack(program, x, caps)) > TOO_SHORT:
        return x
    for _ in range(TRIALS):
        trial, factor = x.copy(), max(lack ** (1 / 3), 2.0)
        trial[places] = np.minimum(factor * x[places], program.upper[places])
        if not (less := _lack(program, trial, caps)) < lack / math.sqrt(factor):
            break
        x, lack = trial, less
        if lack <= 1:
            break
    return x
