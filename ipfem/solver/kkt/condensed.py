"""The back end for wide or far-reaching coupling: H + D + JᵀJ/μ as one sparse matrix."""

import numpy as np

from ipfem.core.compiled.lanes import LANES, from_tiles
from ipfem.core.compiled.threads import split

from ..program import BlockProgram, Pattern, Program
from ..supernodal.analysis import Analysis
from ..supernodal.factors import Factors
from ..supernodal.rows import Piece, Structure
from ..supernodal.substitution import add_columns, add_rows, add_symmetric, untile
from ..supernodal.thinning import Thinned
from .system import System


class Supernodal(System):
    """A program is analysed again only when its sparsity changes, as when a block is replaced."""

    name = "supernodal"

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.pieces: list[Piece] = []
        self.thinned: dict[int, Thinned] = {}  # by the number of the piece that each replaces
        if isinstance(program, BlockProgram):
            self._take_blocks(program)

    def _take_blocks(self, program: BlockProgram) -> None:
        self.blocks, self.thinned = list(program.blocks), {}
        rows = np.arange(len(program.omega))
        pieces = [
            Piece(b.pattern, *(from_tiles(a, b.count).T for a in (b.index, b.rows(rows))))
            for b in program.blocks
        ]
        for k, block in enumerate(program.blocks):
            if block.acting is not None:
                self.thinned[k] = Thinned(block, pieces[k])
        self._arrange(pieces, program.chain)

    def _arrange(self, pieces: list[Piece], chain: int) -> None:
        groups = [
            self.thinned[k].pieces if k in self.thinned else [p] for k, p in enumerate(pieces)
        ]
        s = Structure([piece for group in groups for piece in group], len(self.program.lower))
        slots = iter(s.slots)
        self.slots = [[next(slots) for _ in group] for group in groups]
        for k, thinned in self.thinned.items():
            thinned.locate(self.slots[k])
        self.rank = self._analyse(s, chain)[: len(self.program.lower)].astype(np.intp)
        self.J, self.H = np.zeros(s.runs[-1, 2] + LANES), np.empty(len(s.left))  # read in eights
        self.structure, self.pieces = s, pieces

    def _analyse(self, structure: Structure, chain: int) -> np.ndarray:
        """Prepare the factors, and return the number that each unknown has in them."""
        analysis = Analysis(structure, chain)
        self.factors = Factors(structure, analysis)
        return analysis.rank

    def _tiles(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The entries of J and H per piece. A program without a mesh is a single element."""
        if isinstance(self.program, BlockProgram):
            if self.blocks != self.program.blocks:
                self._take_blocks(self.program)
            return [(block.jacobian, block.hessian) for block in self.program.blocks]
        H, J = self.program.matrices()
        lower, n, m = H.row >= H.column, len(self.diagonal), len(self.mu)
        places = np.array(J[1:], np.int64), np.array(H[1:], np.int64)[:, lower]
        old = self.pieces[0].pattern if self.pieces else None
        if not old or not all(map(np.array_equal, places, (old.jacobian, old.hessian))):
            pattern = Pattern(m, np.ones(n, bool), *places, n)
            self._arrange([Piece(pattern, np.arange(n)[None], np.arange(m)[None])], 0)
        return [
            (np.array(J.data, float)[None, :, None], H.data[lower].astype(float)[None, :, None])
        ]

    def _factor(self, definite: bool) -> int:
        tiles, s = self._tiles(), self.structure
        rest = [self.J, self.H]
        for p, (piece, both) in enumerate(zip(self.pieces, tiles, strict=True)):
            if p in self.thinned:
                for k, entries in enumerate(self.thinned[p].entries()):
                    rest[k][: len(entries)], rest[k] = entries, rest[k][len(entries) :]
                continue
            for k, slots in enumerate((self.slots[p][0], np.arange(both[1].shape[1]))):
                shape = len(piece.columns), len(slots)
                out, rest[k] = np.split(rest[k], [shape[0] * shape[1]])
                split(untile, len(both[k]), LANES * len(slots), both[k], slots, out.reshape(shape))
        self.H[s.twice] *= 2
        diagonal = np.zeros(s.size)
        diagonal[self.rank] = self.diagonal
        return self._decompose(s.pieces / self.mu[s.origin], diagonal, definite)

    def _decompose(self, weights: np.ndarray, diagonal: np.ndarray, definite: bool) -> int:
        wrong = self.factors.factor(self.J, weights, self.H, diagonal, definite)
        pivots = self.factors.D
        return wrong if definite or (np.isfinite(pivots).all() and pivots.all()) else -1

    def _substitute(self, x: np.ndarray) -> None:
        self.factors.solve(x)

    def _correct(self, g: np.ndarray, r: np.ndarray, dx: np.ndarray, dy: np.ndarray) -> None:
        s, work = self.structure, np.empty(LANES)
        J, right = (s.runs, s.columns, self.J), np.zeros(s.size)
        if len(r):
            add_columns(*J, (r / self.mu)[s.origin], right, work)
        x = np.zeros(s.size)
        x[self.rank] = -(g + right[self.rank])
        self._substitute(x)
        step, rows = x[self.rank], np.zeros(len(s.origin))
        step[self.fixed] = 0.0
        x.fill(0.0)  # the unknowns that stretch long rows are no part of the system
        x[self.rank] = step
        count = len(s.runs) - 1
        split(add_rows, count, len(self.J) // max(count, 1), *J, x, rows)
        force = (np.bincount(s.origin, rows, len(dy)) + (r if len(r) else 0.0)) / self.mu
        right.fill(0.0)
        add_columns(*J, force[s.origin], right, work)
        add_symmetric(s.left, s.right, self.H, x, right)
        g += right[self.rank] + self.diagonal * step
        g[self.fixed] = 0.0
        dx += step
        dy -= force
