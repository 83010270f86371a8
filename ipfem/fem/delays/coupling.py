"""A phase's block, widened by the earlier elements that its delays read.

The model has each delay's equation as v - x, without the delay. That gives it rows, sizes and
multipliers like any other. Here its rows and their derivatives are replaced by the true ones.
"""

from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np

from ipfem.core.compiled.lanes import LANES, from_tiles, to_tiles
from ipfem.solver.program import Block, Pattern
from ipfem.transform.equations.instance import Instance

from .equation import DelayEquation, Rows
from .overlay import Window


class Coupling:
    """`block` stands in for the phase's `plain` one in the linear system. It is replaced whenever
    a delay has moved to other elements."""

    def __init__(self, equations: list[DelayEquation], plain: Block, unknowns: np.ndarray) -> None:
        self.equations, self.plain, self.unknowns = equations, plain, unknowns
        # Until the first linearisation shows where the delays reach.
        unchained = replace(plain.pattern, cache={}, chained=False)
        self.block = Block(unchained, plain.index, plain.count, plain.first)
        self.rows = np.concatenate([equation.rows for equation in equations])
        self.kept = ~np.isin(plain.pattern.jacobian[0], self.rows)
        self.windows: list[Window] = []
        self.steady: dict[DelayEquation, tuple[Window, Rows]] = {}  # those that no unknown moves
        self.instance: Instance

    def bind(self, instance: Instance, relations: np.ndarray, variables: np.ndarray) -> None:
        """With the sizes of the phase's relations and of all variables."""
        if instance is not getattr(self, "instance", None):
            self.instance, self.steady = instance, {}
        self.sizes = [relations[equation.relation] for equation in self.equations]
        self.unknown_sizes = variables[instance.unknowns]

    def _rows(self, equation: DelayEquation, unknowns: np.ndarray) -> tuple[Window, Rows]:
        if equation in self.steady:
            return self.steady[equation]
        window = equation.window(self.instance, unknowns)
        found = window, equation.unscaled(self.instance, unknowns, window)
        if not equation.unknowns:
            self.steady[equation] = found
        return found

    def _tiled(self, values: np.ndarray) -> np.ndarray:
        """(elements, ...) as (tiles, slots, LANES), with zeros in the spare lanes."""
        tiles = to_tiles(values.reshape(len(values), -1).T)
        tiles[-1, :, (len(values) - 1) % LANES + 1 :] = 0.0
        return tiles

    def correct(self, x: np.ndarray, c: np.ndarray) -> None:
        for equation, size in zip(self.equations, self.sizes, strict=True):
            window, rows = self._rows(equation, x[self.unknowns])
            residuals = rows.at(x[equation.columns(window)]) / size
            self.plain.rows(c)[:, equation.rows] = self._tiled(residuals)

    def linearise(self, x: np.ndarray, y: np.ndarray, gradient: np.ndarray) -> None:
        """After the plain block, which must have had zeros for these rows' multipliers."""
        plain, unknowns = self.plain, x[self.unknowns]
        moves = [equation.moves(unknowns, self.unknown_sizes) for equation in self.equations]
        needed = [self._reach(*pair, unknowns) for pair in zip(self.equations, moves, strict=True)]
        if not (self.windows and all(map(Window.covers, self.windows, needed))):
            self._widen(needed)
        jacobians, hessians = [plain.jacobian[:, self.kept]], [plain.hessian]
        for k, (equation, window) in enumerate(zip(self.equations, self.windows, strict=True)):
            known, rows = self.steady.get(equation, (None, None))
            if rows is None or known is not window:
                rows = equation.unscaled(self.instance, unknowns, window)
                if not equation.unknowns:
                    self.steady[equation] = window, rows
            own = from_tiles(plain.rows(y)[:, equation.rows], plain.count).T / self.sizes[k]
            values = x[self.columns[k][:, : rows.matrix.shape[2]]]
            jacobian, hessian = equation.slopes(
                self.instance, unknowns, moves[k], window, rows, values, own
            )
            np.subtract.at(gradient, self.columns[k], (own[:, None] @ jacobian)[:, 0])
            jacobians.append(self._tiled(jacobian / self.sizes[k]))
            hessians.append(self._tiled(hessian[:, _lower(*hessian.shape[1:])]))
        np.concatenate(jacobians, axis=1, out=self.block.jacobian)
        np.concatenate(hessians, axis=1, out=self.block.hessian)

    def _reach(self, equation: DelayEquation, moves: np.ndarray, unknowns: np.ndarray) -> Window:
        if equation in self.steady:
            return self.steady[equation][0]
        sides = product((-len(moves), len(moves)), moves)
        trials = [unknowns, *(unknowns + factor * move for factor, move in sides)]
        return reduce(Window.joined, (equation.window(self.instance, one) for one in trials))

    def _widen(self, windows: list[Window]) -> None:
        plain, pattern = self.plain, self.plain.pattern
        jacobian, hessian = [pattern.jacobian[:, self.kept]], [pattern.hessian]
        self.windows, self.columns, width = windows, [], len(pattern.interior)
        for equation, window in zip(self.equations, windows, strict=True):
            numbers = np.tile(self.unknowns[equation.unknowns], (plain.count, 1))
            self.columns.append(np.hstack([equation.columns(window), numbers]))
            count, own = numbers.shape[1], width + np.arange(self.columns[-1].shape[1])
            jacobian.append(np.reshape(np.meshgrid(equation.rows, own, indexing="ij"), (2, -1)))
            i, j = _lower(count, len(own)).nonzero()
            hessian.append(np.array([own[len(own) - count + i], own[j]]))
            width += len(own)
        interior = np.pad(pattern.interior, (0, width - len(pattern.interior)))
        wide = Pattern(
            pattern.rows, interior, np.hstack(jacobian), np.hstack(hessian), pattern.common,
            chained=False,
        )  # fmt: skip
        added = to_tiles(np.hstack(self.columns).T.astype(plain.index.dtype))
        self.block = Block(wide, np.hstack([plain.index, added]), plain.count, plain.first)


def _lower(rows: int, columns: int) -> np.ndarray:
    """Which entries of a matrix's last rows lie in its lower triangle."""
    return np.tri(rows, columns, columns - rows, bool)
