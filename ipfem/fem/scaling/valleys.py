"""A heavy weight on a difference curves each of its parts, yet lets them move together."""

import numpy as np

from ipfem.transform.equations.phases import WIDE

from ..transcription import Transcription

FLAT = 1e-15  # the rounding of a matrix with a unit diagonal


def eased(program: Transcription) -> np.ndarray:
    """Per variable: the share of its curvature that is left when the others follow it.

    Of the last linearisation, and for moves that are constant in time.
    """
    instance, entries = program.instance, []
    for part in program.parts:
        owner = program.variable[part.index[:, 0]]
        pairs = owner[part.block.pattern.hessian]
        values = part.block.hessian.sum((0, 2)) * np.where(
            np.equal(*part.block.pattern.hessian), 0.5, 1
        )
        if part is program.ends:  # an end value does not hold the whole state
            values = values * (pairs >= instance.unknowns.start).all(0)
        entries.append((*instance.leaders[pairs], values))
    row, column, values = map(np.concatenate, zip(*entries, strict=True))
    shares, own = np.ones(len(instance.variables)), row == column
    diagonal = np.abs(np.bincount(row[own], 2 * values[own], len(shares)))
    crossing = ~own & (np.abs(values) * diagonal[row] * diagonal[column] > 0)
    tied = np.union1d(row[crossing], column[crossing])
    if not 0 < len(tied) < WIDE:
        return shares
    matrix = np.zeros((len(tied), len(tied)))
    inside = np.isin(row, tied) & np.isin(column, tied)
    np.add.at(matrix, tuple(tied.searchsorted([row[inside], column[inside]])), values[inside])
    roots = np.sqrt(diagonal[tied])
    if np.isfinite(matrix := (matrix + matrix.T) / np.outer(roots, roots)).all():
        curvatures, axes = np.linalg.eigh(matrix)
        shares[tied] = np.minimum(1 / (axes**2 @ (1 / np.maximum(np.abs(curvatures), FLAT))), 1.0)
    return shares[instance.leaders]
