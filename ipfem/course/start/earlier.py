"""Guesses from an iterate."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ipfem.fem.fields import Fields

from .guess import Guesses

TOUCHING = 1e-4  # of a turn: the barrier keeps an angle about this far from a weakly active bound
WHOLE_TURN = 0.999  # as π is often written with few digits


def constant(value: float) -> Callable[[np.ndarray], np.ndarray]:
    return partial(np.full_like, fill_value=value)


def as_guesses(fields: Fields) -> Guesses:
    guesses: dict[int, Any] = dict(
        enumerate(map(constant, fields.unknowns), fields.instance.unknowns.start)
    )
    for phase in fields.phases:
        for group, basis, values in phase.groups(phase.values):
            positions = phase.mesh.positions(basis.nodes).T.ravel()
            for number, own in zip(phase.numbers[group].tolist(), values, strict=True):
                guesses[number] = partial(np.interp, xp=positions, fp=own.T.ravel())
    return guesses


def across_seams(fields: Fields) -> Guesses:
    """The iterate, with each angle at its other bound where it rests on one. Empty if none does.

    Bounds a whole turn apart exclude no direction, but they stop an angle on its way round.
    """
    instance = fields.instance
    moved: dict[int, Any] = {}
    for phase in fields.phases:
        e = phase.equations
        for group, basis, values in phase.groups(phase.values):
            for k, period in e.bounded_periods.items() if group == e.controls else ():
                number, own = int(phase.numbers[group][k]), values[k]
                lower, upper = instance.lower[number], instance.upper[number]
                low, high = (
                    np.median(np.abs(own - bound), axis=0) < TOUCHING * period
                    for bound in (lower, upper)
                )
                if upper - lower >= WHOLE_TURN * period and (low | high).any():
                    turned = np.clip(own + period * low - period * high, lower, upper)
                    positions = phase.mesh.positions(basis.nodes).T.ravel()
                    moved[number] = partial(np.interp, xp=positions, fp=turned.T.ravel())
    return {**as_guesses(fields), **moved} if moved else {}
