"""The penalty program that the solver sees: min f(x) + Σ c_j(x)² / (2 ω_j), lower ≤ x ≤ upper."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats3, UInts3
from ipfem.core.compiled.jit import kernel
from ipfem.core.compiled.lanes import LANES, tiled_zeros
from ipfem.core.compiled.threads import accumulating


class Entries(NamedTuple):
    """A sparse matrix. Entries in the same place add up."""

    data: np.ndarray
    row: np.ndarray
    column: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable[tuple[np.ndarray, ...]]) -> "Entries":
        return cls(*(np.concatenate(arrays, axis=None) for arrays in zip(*parts, strict=True)))


class Slacks(NamedTuple):
    """Unknowns with a lower bound that each appear in one row, with a constant slope."""

    rows: np.ndarray
    places: np.ndarray
    slopes: np.ndarray


class Program(ABC):
    """The Lagrangian is f - yᵀc. Equal bounds fix an unknown.

    The solver measures x in the norm with the diagonal `mass` = weight / scale², so that its
    tests depend neither on the mesh nor on the units.
    """

    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray  # of each unknown in the barrier: its share of the horizon
    mass: np.ndarray
    omega: np.ndarray
    stiffness: np.ndarray  # per row: by how much it amplifies rounding errors, about 1/h
    importance = np.ones(1)  # per unknown, or for all: a further factor in the barrier and the mass
    unit = np.ones(1)  # per row, or for all: the square of the size that counts as one

    @cached_property
    def measures(self) -> "Measures":
        """A program that changes its weights must drop this."""
        return Measures(self)

    def tied(self) -> Slacks | None:
        """The slacks of its inequalities, if it tells them."""
        return None

    def rho(self, rho: float, floor: float) -> np.ndarray:
        """ρ for each row, but at least `floor` per unit of its stiffness."""
        return np.maximum(floor * self.stiffness, rho) * self.unit

    def least_shift(self, mu: np.ndarray) -> float:
        """Curvature below this many times the mass is lost in the rounding of JᵀJ/μ."""
        return 1e-16 / (mu / self.unit).min(initial=1.0)

    @abstractmethod
    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """f and c."""

    @abstractmethod
    def linearise(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The gradient of the Lagrangian. Keeps its Hessian and the Jacobian for the next step."""

    @abstractmethod
    def matrices(self) -> tuple[Entries, Entries]:
        """That Hessian, both halves of it, and that Jacobian."""


class Measures:
    """What every minimisation derives from a program's weights."""

    def __init__(self, program: Program) -> None:
        self.omega, self.slacks = program.omega, program.tied()
        self.unit = program.unit * np.ones(len(self.omega))  # per row
        self.share = program.weight  # of each unknown in the barrier
        if (program.importance != 1).any():
            self.share = program.weight * program.importance
        self.extent = float(self.share.sum())
        self.least_omega = float((self.omega / self.unit).min(initial=1.0))
        self._key: tuple[float, float] | None = None

    def mu(self, program: Program, rho: float, floor: float) -> tuple[np.ndarray, float]:
        """ω + ρ for each row, and the least shift that goes with it."""
        if (rho, floor) != self._key:
            mu = self.omega + (program.rho(rho, floor) if rho else 0.0)
            self._mu, self._key = (mu, program.least_shift(mu)), (rho, floor)
        return self._mu


@dataclass(frozen=True, eq=False)
class Pattern:
    """The sparsity that all elements of a block share, in local numbering."""

    rows: int
    interior: np.ndarray  # per column: does it belong to this element alone?
    jacobian: np.ndarray  # (2, entries): rows and columns
    hessian: np.ndarray  # the same for its lower triangle
    common: int  # the columns from this one on belong to all elements; others to two at most
    cache: dict[str, Any] = field(default_factory=dict)  # a back end's analysis
    # False if columns reach into other elements, against what `interior` and `common` promise.
    # The element back end then does not apply.
    chained: bool = True


@kernel
def scatter(
    start: int, stop: int, first: int, last: int, count: int, index: UInts3, skipped: int,
    work: Floats3, out: Floats,
) -> None:  # fmt: skip
    """Add slots of `work` to the places in `index`, which leaves out the first so many slots."""
    for tile in range(start, stop):
        for j in range(first, last):
            places, values = index[tile, np.uint64(j - skipped)], work[tile, np.uint64(j)]
            for lane in range(min(LANES, count - tile * LANES)):
                out[places[np.uint64(lane)]] += values[np.uint64(lane)]


class Block:
    """Elements of one pattern. Arrays have the shape (tiles, slots, LANES).

    The block's rows of c have that layout too, from tile slot `first` on. Spare lanes are zero.
    """

    def __init__(self, pattern: Pattern, index: np.ndarray, count: int, first: int) -> None:
        self.pattern, self.count, self.first = pattern, count, first
        self.index = index  # the place in x of each local column
        self.tiles = len(index)
        # (common columns, elements), if known: where False, J and H are zero in that column.
        self.acting: np.ndarray | None = None
        self.jacobian = tiled_zeros(self.tiles, pattern.jacobian.shape[1])
        self.hessian = tiled_zeros(self.tiles, pattern.hessian.shape[1])
        self.work = tiled_zeros(self.tiles, len(pattern.interior))
        self.scatter = self.scatterer(index, 0)

    def scatterer(self, index: np.ndarray, first: int) -> Callable[[np.ndarray], None]:
        """What adds the columns of `work` from `first` on to their places in a vector."""
        columns = (first, max(first, self.pattern.common), index.shape[1])
        cost = 12 * (columns[2] - first)
        return accumulating(scatter, self.tiles, cost, columns, self.count, index, 0, self.work)

    def rows(self, vector: np.ndarray) -> np.ndarray:
        """A tiled view of the block's part of c or y."""
        stop = self.first + self.tiles * self.pattern.rows
        return vector[self.first * LANES : stop * LANES].reshape(
            self.tiles, self.pattern.rows, LANES
        )


class BlockProgram(Program):
    """A sum over elements. Their shared unknowns are the first `chain` of x, in a banded order."""

    blocks: list[Block]
    chain: int

    def matrices(self) -> tuple[Entries, Entries]:
        hessian = []
        for block in self.blocks:
            i, j = block.pattern.hessian
            hessian.append((block.hessian, block.index[:, i], block.index[:, j]))
            off = i != j
            hessian.append((block.hessian[:, off], block.index[:, j[off]], block.index[:, i[off]]))
        return Entries.joined(hessian), self.jacobian()

    def jacobian(self) -> Entries:
        jacobian = []
        for block in self.blocks:
            i, j = block.pattern.jacobian
            rows = block.rows(np.arange(len(self.omega)))
            jacobian.append((block.jacobian, rows[:, i], block.index[:, j]))
        return Entries.joined(jacobian)
