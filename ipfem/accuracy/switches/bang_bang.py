"""Jumps of a control from one limit to the other."""

from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

from ipfem.core.deadline import check_deadline
from ipfem.fem.fields import PhaseFields
from ipfem.fem.spaces.basis import on_gauss
from ipfem.transform.equations.phases import span

ON_BOUND = 0.02  # of the width between the bounds
MOST_BETWEEN = 2  # nodes between the bounds; with more, there is an arc
STEEP = 5.0  # times its other slopes: a step in the switching function


class BangBang(NamedTuple):
    variable: int
    nodes: slice  # from the last one on one limit to the first on the other
    reach: tuple[float, float]  # the elements that they lie in
    limits: tuple[float, float]  # before and after
    bounded: bool  # whether those are bounds of the control
    seen: float  # where a clean jump would have the same integral
    zero: float  # of the switching function ∂H/∂control
    slope: float  # of that function
    position: float  # the best estimate of the true switch
    freedom: float = 0.0  # 1 if the zero alone places it, 0 if end conditions do
    cost: float = 0.0  # of jumping at `seen` instead of at `position`

    @property
    def drop(self) -> float:
        return self.limits[0] - self.limits[1]


def find_bang_bangs(phase: PhaseFields) -> Iterator[BangBang]:
    e, mesh, basis = phase.equations, phase.mesh, phase.mesh.space.controls
    points, slopes = on_gauss(mesh.space.degree + 2), None
    controls = phase.element.variable_columns(phase.values, e.controls)
    for variable, control in zip(span(e.controls), controls, strict=True):
        number = phase.numbers[variable]
        low, top = phase.instance.lower[number], phase.instance.upper[number]
        if not (bounded := bool(top - low < np.inf)) and not e.on_states[e.slacks].all():
            low, top = control.min(), control.max()  # its limits may be relations
        if variable in e.held_controls or not 0 < top - low < np.inf:
            continue
        share = (control.T.ravel() - low) / (top - low)
        if not (jumps := list(_jumps(share))):
            continue
        slopes = slopes or phase.lagrangian(points)[1]
        if (values := slopes.get(("value", variable))) is None:
            continue
        at, values = mesh.positions(points.nodes).T.ravel(), values.T.ravel()
        weights = np.outer(mesh.widths, basis.weights).ravel()
        before = np.append(0.0, weights.cumsum())
        for first, last in jumps:
            check_deadline()
            own, falls = slice(first, last + 1), share[first] > 0.5
            seen = before[first] + weights[own] @ (share[own] if falls else 1 - share[own])
            zero, slope = _near(seen, at, values)
            if zero == zero and (slope > 0) == falls:
                left, right = first // len(basis), last // len(basis)
                reach = mesh.edges[left], mesh.edges[right + 1]
                limits = (top, low) if falls else (low, top)
                # With no value in between, it has snapped to the nodes and `seen` says little.
                position = zero if last == first + 1 and left == right else seen
                yield BangBang(variable, own, reach, limits, bounded, seen, zero, slope, position)


def _jumps(share: np.ndarray) -> Iterator[tuple[int, int]]:
    """The last node at one limit and the first at the other, where few lie between."""
    held = (np.abs(share - 0.5) > 0.5 - ON_BOUND).nonzero()[0]
    high = share[held] > 0.5
    jumps = (high[1:] != high[:-1]) & (held[1:] - held[:-1] <= MOST_BETWEEN + 1)
    return zip(held[:-1][jumps].tolist(), held[1:][jumps].tolist(), strict=True)


def _near(position: float, at: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The zero and the slope of a function, from its four samples around a position. A function
    that jumps there, as data can make it, has none."""
    middle = int(at.searchsorted(position))
    at, values = at[max(middle - 2, 0) : middle + 2], values[max(middle - 2, 0) : middle + 2]
    rates = np.abs((values[1:] - values[:-1]) / (at[1:] - at[:-1])).tolist()
    if max(rates) > STEEP * median(rates):
        return np.nan, np.nan
    return _zero(at.tolist(), values.tolist()), (values[-1] - values[0]) / (at[-1] - at[0])


def _zero(positions: list[float], values: list[float]) -> float:
    """By inverse interpolation; NaN unless the values run one way, through zero or nearly."""
    if values not in (sorted(set(values)), sorted(set(values), reverse=True)):
        return np.nan
    total = 0.0
    for position, value in zip(positions, values, strict=True):
        for other in values:
            position *= other / (other - value) if other != value else 1.0
        total += position
    length = positions[-1] - positions[0]
    return (
        total if max(positions[0] - length, 0) < total < min(positions[-1] + length, 1) else np.nan
    )
