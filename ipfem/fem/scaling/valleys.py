"""A heavy weight on a difference curves each of its parts, yet lets them move together."""

import numpy as np

from ipfem.transform.equations.phases import WIDE

from ..transcription import Transcription

FLAT = 1e-15  # the rounding of a matrix with a unit diagonal


def eased(program: Transcription) -> np.ndarray:
    """Per variable: the share of its curvature that is left when the others follow it.

    Of the last linearisation, and for moves that are constant in time. With the curvatures scaled
    to a unit diagonal, that is one over the diagonal of their inverse.
    """
    instance, entries = program.instance, []
    shares = np.ones(len(instance.variables))
    for part in program.parts:
        i, j = pattern = part.block.pattern.hessian
        row, column = instance.leaders[program.variable[part.index[:, 0]]][pattern]
        values = part.block.hessian.sum((0, 2)) / (1 + (i == j))  # the other half is mirrored
        if part is program.ends:  # an end value does not hold the whole state
            values *= np.minimum(row, column) >= instance.unknowns.start
        entries.append((row, column, values))
    row, column, values = map(np.concatenate, zip(*entries, strict=True))
    roots = np.sqrt(np.abs(np.bincount(row, 2 * values * (row == column), len(shares))))
    both = roots[row] * roots[column]
    if not (crossing := (row != column) & (np.abs(values) * both > 0)).any():
        return shares
    tied = np.zeros(len(shares), bool)
    tied[row[crossing]] = tied[column[crossing]] = True
    if (count := np.count_nonzero(tied)) >= WIDE:
        return shares
    place, inside = tied.cumsum() - 1, tied[row] & tied[column]
    flat = (place[row] * count + place[column])[inside]
    matrix = np.bincount(flat, values[inside] / both[inside], count**2).reshape(count, count)
    if np.isfinite(matrix).all():
        curvatures, axes = np.linalg.eigh(matrix + matrix.T)
        shares[tied] = np.minimum(1 / (axes**2 @ (1 / np.maximum(np.abs(curvatures), FLAT))), 1.0)
    return shares[instance.leaders]
