"""By how much the objective changes with each variable, overall and locally in time."""

from functools import cached_property

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats2, Floats3, Ints, Ints2
from ipfem.core.compiled.jit import kernel
from ipfem.core.compiled.lanes import LANES

from ..assembly import LEFT, RIGHT
from ..transcription import Transcription
from .valleys import eased

TINY = 1e-300
RISE = 0.5  # along the horizon, of the move that probes the curvature, so that it sees rates too
ROUNDING = 1e-12  # of the objective: a smaller change is what cancelling slopes leave behind
# Times max(1, |objective|): no move is expected to cost more than the first, by its curvature or
# its costate, and no size counts with more than the second.
HEAVY, DEAR = 100.0, 1e4
FEW_TERMS, PER_PART = 64, 16  # equal terms that the usual weights bear; and each further part's


class Cost:
    """The objective's slopes and curvatures at one point, in the user's units.

    Per part of the program, they are arrays (variables, elements) in the part's own numbering.
    """

    def __init__(self, program: Transcription, x: np.ndarray) -> None:
        unit = program.scales.objective
        gradient = program.linearise(x, np.zeros(program.row_count))
        density = unit * np.abs(gradient) * (program.lower < program.upper) / program.weight
        self.program, self.x, self.once = program, x, density[program.numbers]
        self.slopes = []
        for part in program.phases:
            element = part.element
            own = density[part.index] * (element.shares * ~element.static)[:, None]
            self.slopes.append(np.add.reduceat(own, element.columns[:-1]) * part.mesh.widths)
        self.curvatures = [unit * own for own in curvatures(program)]

    @cached_property
    def value(self) -> float:
        return self.program.values(self.x)[0] * self.program.scales.objective

    @property
    def varies(self) -> bool:
        """Not so without an objective, or if that is a duration which is held."""
        return any(part.any() for part in (self.once, *self.slopes, *self.curvatures))

    def least_bends(self) -> np.ndarray:
        """Per variable: half the curvature over the horizon, if it were everywhere as slight as
        where it is least, and along any valley. The program must still be linearised here."""
        program = self.program
        found = np.zeros(len(program.instance.variables))
        for own, bent, mesh in zip(
            program.instance.numbers, self.curvatures, program.meshes, strict=False
        ):
            found[own] += np.abs(bent / mesh.widths).min(1)
        return found * eased(program)

    def size(self, sizes: np.ndarray, shares: list[np.ndarray]) -> float:
        """To second order, as each variable changes by its local size. A heavy weight counts
        only in part, or it would drown all other terms."""
        program, numbers = self.program, self.program.instance.numbers
        total, bent = float(self.once @ sizes[program.variable[program.numbers]]), 0 * sizes
        for own, slopes, curvatures, share in zip(
            numbers, self.slopes, self.curvatures, shares, strict=False
        ):
            total += float(sizes[own] @ (slopes * share).sum(1))
            bent[own] += (curvatures * share**2).sum(1)
        if program.ends in program.parts:
            np.add.at(bent, program.instance.end_numbers(), self._at_ends(shares))
        bent = np.bincount(program.instance.leaders, bent, len(bent))
        total += min(float(np.abs(bent) @ sizes**2), max(DEAR * max(1.0, abs(self.value)), total))
        return total if max(TINY, ROUNDING * abs(self.value)) < total < np.inf else 1.0

    def parts(self, sizes: np.ndarray) -> float:
        """Into how many models of ordinary width it could be split, if each variable had its own
        term. Of n equal terms, each has only 1/n of the curvature that `size` suggests."""
        if len(sizes) <= FEW_TERMS:
            return 1.0
        program, terms = self.program, np.zeros(len(sizes))
        terms[program.variable[program.numbers]] = self.once
        for own, slopes, curvatures in zip(
            program.instance.numbers, self.slopes, self.curvatures, strict=False
        ):
            terms[own] += slopes.sum(1) + np.abs(curvatures.sum(1)) * sizes[own]
        if program.ends in program.parts:
            ends = program.instance.end_numbers()
            np.add.at(terms, ends, np.abs(self.curvatures[-1][:, 0]) * sizes[ends])
        terms *= sizes
        if not TINY < (largest := terms.max()) < np.inf:
            return 1.0
        terms /= largest
        return 1 + max(float(terms.sum() ** 2 / (terms @ terms)) - FEW_TERMS, 0.0) / PER_PART

    def densities(self, p: int, local: np.ndarray) -> np.ndarray:
        """The same per element of a phase, and per unit of its coordinate."""
        change = self.slopes[p] * local + np.abs(self.curvatures[p]) * local**2
        return change.sum(0) / self.program.meshes[p].widths

    def timeless(self, sizes: np.ndarray, shares: list[np.ndarray]) -> float:
        """The share of `size` that unknown numbers and curved end costs have."""
        program = self.program
        total = float(self.once @ sizes[program.variable[program.numbers]])
        if program.ends in program.parts:
            total += np.abs(self._at_ends(shares)) @ sizes[program.instance.end_numbers()] ** 2
        return total

    def _at_ends(self, shares: list[np.ndarray]) -> np.ndarray:
        curvatures = self.curvatures[-1][:, 0].copy()
        for k, (p, variable, time) in enumerate(self.program.instance.equations.places.values()):
            if p >= 0 and np.isinf(time):
                curvatures[k] *= shares[p][variable, 0 if time < 0 else -1] ** 2
        return curvatures


def targets(program: Transcription, x: np.ndarray) -> np.ndarray:
    """The constant move that a sum of squares asks of each variable; zero if none does."""
    instance, f = program.instance, program.values(x)[0]
    slope = program.linearise(x, np.zeros(program.row_count))
    slope = np.bincount(program.variable, slope, len(instance.variables))
    curvature = np.zeros(len(slope))
    owners = [*instance.numbers, np.array(instance.end_numbers(), int)]
    for numbers, own in zip(owners, curvatures(program, 0.0), strict=False):
        np.add.at(curvature, numbers, own.sum(1))
    reachable = (
        (curvature > 0)
        & (slope**2 < 8 * curvature * abs(f))
        & (slope**2 > 1e-3 * curvature * abs(f))
    )
    return np.where(reachable, -slope / (2 * curvature), 0.0)


def curvatures(program: Transcription, rise: float = RISE) -> list[np.ndarray]:
    """dᵀHd/2 of the last linearisation, where d rises from 1 - rise to 1 in time.

    Unlike H's diagonal this is the same on any mesh.
    """
    found = []
    for part in program.parts:
        if part is program.ends:
            own, nodes, rising = np.arange(len(part.index)), np.zeros(len(part.index)), 0.0
            count = len(own)
        else:
            own, nodes, rising = part.element.variable, part.element.nodes, rise
            count = len(part.element.bases)
        found.append(np.zeros((count, len(part.mesh))))
        entries, owner = (
            np.ascontiguousarray(part.block.pattern.hessian),
            program.instance.leaders[program.variable[part.index[:, 0]]],
        )
        add_curvatures(entries, part.block.hessian, owner, own, nodes, part.data, rising, found[-1])
    return found


@kernel
def add_curvatures(
    entries: Ints2, hessian: Floats3, owner: Ints, own: Ints, nodes: Floats, data: Floats3,
    rise: float, out: Floats2,
) -> None:  # fmt: skip
    """Each column has an `owner` among the model's variables, and its `own` row of `out`."""
    for k in range(entries.shape[1]):
        i, j = entries[0, k], entries[1, k]
        if owner[i] != owner[j]:
            continue
        for e in range(out.shape[1]):
            tile, lane = e // LANES, e % LANES
            left = data[tile, LEFT, lane]
            width = data[tile, RIGHT, lane] - left
            move = 1 - rise * (1 - (left + nodes[i] * width))
            move *= 1 - rise * (1 - (left + nodes[j] * width))
            out[own[i], e] += hessian[tile, k, lane] * (0.5 if i == j else 1.0) * move
