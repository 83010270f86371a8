"""The factors, and how threads share them: whole subtrees first, then the columns of a front."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ipfem.core.compiled.lanes import LANES, tiled_zeros
from ipfem.core.compiled.threads import split
from ipfem.core.deadline import check_deadline

from . import panels, substitution
from .analysis import COLUMN, PANEL, Analysis
from .rows import Structure, offsets
from .schedule import Range, schedule
from .tree import WIDEST


def _aligned(count: int) -> np.ndarray:
    return tiled_zeros(1, count // LANES + 1).ravel()


class Factors:
    def __init__(self, structure: Structure, analysis: Analysis) -> None:
        self.structure, self.analysis = structure, analysis
        self.L, self.D = _aligned(LANES * analysis.nodes[-1, PANEL]), np.empty(structure.size)
        self._longest = max(analysis.tallest, np.diff(structure.runs[:, 0]).max(initial=0))
        self._spare: list[tuple[np.ndarray, ...]] = []
        self.waves, branches, self.trunk = schedule(analysis.parent, analysis.cost)
        # Solves sum over the branches in two fixed halves, whatever the number of threads.
        slots = offsets(np.diff(analysis.nodes[np.array(branches, int).reshape(-1, 2), PANEL]))
        middle = int(np.abs(slots - slots[-1] / 2).argmin())
        self.halves, self.half_cost = (branches[:middle], branches[middle:]), 2 * int(slots[-1])

    def _with_scratch(self, task: Callable[..., Any], *args: Any) -> Any:
        """Call it with a front, two lists of places and a work array after its arguments."""
        try:
            scratch = self._spare.pop()
        except IndexError:
            rows = self._longest + 2 * LANES
            lists = np.empty(len(self.D), np.int32), np.empty(rows, np.int64)
            front = _aligned(WIDEST * (self.analysis.tallest + 2 * LANES))
            scratch = front, *lists, _aligned(max(rows, LANES * (WIDEST + LANES)))
        result = task(*args, *scratch)
        self._spare.append(scratch)
        return result

    def factor(
        self,
        J: np.ndarray,
        weights: np.ndarray,
        H: np.ndarray,
        diagonal: np.ndarray,
        definite: bool,
    ) -> int:
        """The number of pivots that are not positive. If `definite`, the first ends the count."""
        a, s = self.analysis, self.structure
        waiting: deque[Range] = deque()
        lists = a.nodes, a.rows, a.updates, a.runs, a.pairs, s.runs, s.columns, s.left, s.right
        arrays = (*lists, J, weights, H, diagonal, self.L, self.D)

        def take_ranges(*_: int) -> int:
            wrong = 0
            try:
                while not (wrong and definite):
                    check_deadline()
                    wrong += self._with_scratch(
                        panels.factor, *waiting.popleft(), definite, *arrays
                    )
            except IndexError:  # none is left
                pass
            finally:
                waiting.clear()  # which ends the other threads too
            return wrong

        def share(node: int, front: np.ndarray, _: np.ndarray, *rest: np.ndarray) -> int:
            def collect(start: int, stop: int, _: np.ndarray, *own: np.ndarray) -> None:
                panels.collect(start, stop, node, *arrays, front, *own)

            eights = -(-int(a.nodes[node + 1, COLUMN] - a.nodes[node, COLUMN]) // LANES)
            cost = int(a.cost[node]) // eights
            split(lambda *ends: self._with_scratch(collect, *ends), eights, cost)
            return panels.decompose(node, a.nodes, self.L, self.D, front, *rest)

        wrong = 0
        for wave in self.waves:
            waiting.extend(wave.ranges)
            wrong += sum(split(take_ranges, len(waiting), wave.cost))
            for node in wave.shared:
                if not (wrong and definite):
                    wrong += self._with_scratch(share, node)
            if wrong and definite:
                break
        return wrong

    def solve(self, x: np.ndarray) -> None:
        """x = (L D Lᵀ)⁻¹x."""
        arrays = self.analysis.nodes, self.analysis.rows, self.L, x
        above, work = np.zeros((2, len(x))), [_aligned(LANES * (WIDEST + 2)) for _ in range(2)]

        def forward(start: int, stop: int) -> None:
            for half in range(start, stop):
                for ends in self.halves[half]:
                    substitution.forward(*ends, *arrays, above[half], work[half])

        def backward(start: int, stop: int) -> None:
            for half in range(start, stop):
                for ends in self.halves[half]:
                    substitution.backward(*ends, *arrays, work[half])

        split(forward, 2, self.half_cost)
        x += above[0] + above[1]
        for start, stop in self.trunk:
            substitution.forward(start, stop, *arrays, x, work[0])
        x /= self.D
        for start, stop in reversed(self.trunk):
            substitution.backward(start, stop, *arrays, work[0])
        split(backward, 2, self.half_cost)
