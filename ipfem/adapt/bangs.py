"""Jumps of a control from one bound to the other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..fem.basis import on_gauss
from ..fem.equations import span
from ..fem.fields import PhaseFields

ON_BOUND = 0.02  # of the width between the bounds
MOST_BETWEEN = 2  # nodes between the bounds; with more, there is an arc


class Bang(NamedTuple):
    variable: int
    reach: tuple[float, float]  # the elements that it lies in
    seen: float  # where a clean jump would have the same integral
    zero: float  # of the switching function ∂H/∂control
    slope: float  # of that function
    whole: bool  # whether it falls between two nodes of one element, with no value in between
    cost: float  # of jumping at `seen` instead of at `zero`


def find_bangs(phase: PhaseFields) -> Iterator[Bang]:
    instance, mesh, gap = phase.instance, phase.mesh, phase.point.gap
    points, basis, slopes = on_gauss(mesh.space.degree + 2), mesh.space.controls, None
    for variable in span(phase.equations.controls):
        number, columns = phase.numbers[variable], phase.element.columns
        if (
            gap is None
            or not 0 < (width := instance.upper[number] - instance.lower[number]) < np.inf
        ):
            continue
        share = gap[0, phase.index[columns[variable] : columns[variable + 1]]].T.ravel() / width
        held = (np.abs(share - 0.5) > 0.5 - ON_BOUND).nonzero()[0]
        high = share[held] > 0.5
        jumps = ((high[1:] != high[:-1]) & (held[1:] - held[:-1] <= MOST_BETWEEN + 1)).nonzero()[0]
        if not len(jumps) or ("value", variable) not in (
            slopes := slopes or phase.lagrangian(points)[1]
        ):
            continue
        at, values = mesh.positions(points.nodes).T.ravel(), slopes["value", variable].T.ravel()
        weights = np.outer(mesh.widths, basis.weights).ravel()
        for k in jumps:
            first, last = held[k], held[k + 1]
            own = slice(first, last + 1)
            seen = weights[:first].sum() + weights[own] @ (
                share[own] if high[k] else 1 - share[own]
            )
            near = slice(max((middle := int(at.searchsorted(seen))) - 2, 0), middle + 2)
            zero = _zero(at[near].tolist(), values[near].tolist())
            slope = (values[near][-1] - values[near][0]) / (at[near][-1] - at[near][0])
            if zero == zero and (slope > 0) == high[k]:
                left, right = first // len(basis), last // len(basis)
                whole, cost = (
                    last == first + 1 and left == right,
                    abs(slope) * width * (seen - zero) ** 2 / 2,
                )
                yield Bang(
                    variable,
                    (mesh.edges[left], mesh.edges[right + 1]),
                    seen,
                    zero,
                    slope,
                    whole,
                    cost,
                )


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
