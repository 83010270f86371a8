"""The back end for meshes: eliminate z and the interior per element, then factorise the chain."""

import numpy as np

from ipfem.core.compiled.lanes import LANES, tiled_zeros
from ipfem.core.compiled.threads import accumulating, prepared

from ..program import Block, BlockProgram, scatter
from . import chain, tiles
from .ordering import plan_for
from .system import System


class _Part:
    """One block's factors, and the arguments that its kernels share."""

    def __init__(self, block: Block) -> None:
        plan = plan_for(block.pattern)
        self.block, self.plan = block, plan
        self.index = np.ascontiguousarray(block.index[:, plan.order])
        self.factors = tiled_zeros(block.tiles, len(plan.below))
        self.columns = (self.index, plan.interior, plan.starts, plan.below)
        place = (block.count, self.index, block.first, block.pattern.rows)
        layout = (*place, plan.interior, plan.starts, plan.below, plan.jacobian)
        lists = (*layout, plan.hessian, plan.by_row, plan.by_column)
        solving = (*layout, block.jacobian, self.factors, block.work)
        scratch = 1 + len(plan.order) + block.pattern.rows
        count, cost = block.tiles, 4 * (len(plan.below) + len(plan.jacobian))
        numbers = (block.jacobian, block.hessian, self.factors)
        self.factor = prepared(tiles.factor, count, 3 * cost, *lists, *numbers, scratch=scratch)
        self.condense = prepared(tiles.condense, count, cost // 2, *solving)
        self.expand = prepared(tiles.expand, count, cost, *solving, scratch=scratch)
        self.scatter = block.scatterer(self.index, plan.interior)

    def locate(self, ends: np.ndarray) -> None:
        plan, starts = self.plan, self.plan.starts[0].tolist()
        common = starts[max(plan.interior, self.block.pattern.common)]
        self.schur = starts[plan.interior], common, len(plan.below)
        shape = (self.block.tiles, len(plan.below) - self.schur[0], LANES)
        self.places = np.empty(shape, np.uint32)
        chain.locate(*self.columns, ends, self.places)
        # Adds the Schur complements to the chain's matrix.
        arrays = (self.block.count, self.places, self.schur[0], self.factors)
        self.collect = accumulating(scatter, shape[0], 12 * shape[1], self.schur, *arrays)


class Elements(System):
    name = "elements"

    def __init__(self, program: BlockProgram) -> None:
        super().__init__(program)
        self.parts = [_Part(block) for block in program.blocks]
        # An end cost alone has nothing to condense.
        self.condensing = [p for p in self.parts if p.plan.interior or p.block.pattern.rows]
        lengths = np.ones(program.chain + 1, np.int64)
        lengths[0] = 0
        for part in self.parts:
            chain.widen(*part.columns, lengths[1:])
        self.ends = lengths.cumsum()
        for part in self.parts:
            part.locate(self.ends)
        self.envelope = np.empty(self.ends[-1])
        self.shared = np.empty(program.chain)

    def _factor(self, definite: bool) -> int:
        self.envelope.fill(0.0)
        wrong = 0
        for part in self.parts:
            wrong += part.factor(self.diagonal, self.mu, definite)
            if wrong and definite:
                return wrong
            part.collect(self.envelope)
        return wrong + chain.factor(self.ends, self.envelope, self.diagonal)

    def _correct(self, g: np.ndarray, r: np.ndarray, dx: np.ndarray, dy: np.ndarray) -> None:
        self.shared.fill(0.0)
        for part in self.condensing:
            part.condense(self.mu, g, r)
            part.scatter(self.shared)
        chain.solve(self.ends, self.envelope, self.diagonal, self.shared, g, dx)
        for part in self.parts:
            rest = (part.plan.hessian, part.block.hessian, self.diagonal, self.shared, dx, dy)
            part.expand(self.mu, g, r, *rest)
            part.scatter(g)
