"""Parts of the model along an iterate, from which the first widths are chosen."""

from collections.abc import Iterable

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.fem.spaces.basis import nodal

POINTS = 12  # per element
FIRST_WIDTH = 0.05  # of the range of what is smoothed
RESTING = 1e-5  # of that range: any nearer to a threshold is on it


class Path:
    """One phase at points in the order of time."""

    def __init__(self, fields: Fields, p: int) -> None:
        self.phase, self.graph = fields.phases[p], fields.instance.form.graph
        curves = self.phase.inputs(nodal(POINTS), fields.clocks[p])
        self.positions = self.phase.mesh.positions(nodal(POINTS).nodes).T.ravel()
        self.inputs = {s: np.full(len(self.positions), v) for s, v in fields.end_inputs().items()}
        self.inputs |= {symbol: values.T.ravel() for symbol, values in curves.items()}

    def __call__(self, node: int) -> np.ndarray:
        return self.graph.evaluate([node], self.inputs)[0] + np.zeros(len(self.positions))

    def size(self, symbol: int) -> float:
        """Of a variable; zero for any other symbol."""
        pairs = zip(self.phase.instance.variables, self.phase.scales.variables, strict=True)
        return next((float(size) for v, size in pairs if v and v.symbol == symbol), 0.0)

    def reach(self, node: int) -> float:
        """By how much a node changes when a variable does by a tenth of its size."""
        used, values, reach = set(self.graph.symbols([node])), self(node), 0.0
        sizes = self.phase.scales.variables
        for variable, size in zip(self.phase.instance.variables, sizes, strict=True):
            if variable and variable.symbol in used:
                moved = self.inputs | {variable.symbol: self.inputs[variable.symbol] + size / 10}
                change = np.abs(self.graph.evaluate([node], moved)[0] - values)
                reach = max(reach, float(np.nan_to_num(change, posinf=0.0).mean()))
        return reach

    def spread(self, node: int, share: float = 0.1) -> float:
        """Its range, but no less than that share of the variables' sizes would give it."""
        values = self(node)
        values = values[np.isfinite(values)]
        return max(float(np.ptp(values)) if len(values) else 0.0, 10 * share * self.reach(node))

    def nodes(self, offset: int, levels: Iterable[float], spacing: float = np.inf) -> np.ndarray:
        """The positions at which an offset passes these levels, other than by a jump."""
        values = self(offset)
        spacing = min(spacing, float(np.ptp(np.nan_to_num(values))))
        indices = np.concatenate([passing(values, spacing, level) for level in levels])
        return np.interp(indices, range(len(values)), self.positions)


def limit_size(path: Path, cases: Iterable[int]) -> float:
    """By how much the cases of a limit change when a variable does by its size."""
    return 10 * max(map(path.reach, cases)) or 1.0


def passing(offset: np.ndarray, spacing: float, level: float) -> np.ndarray:
    """The fractional indices at which the offset passes a level."""
    over = offset - level
    k = ((over[1:] * over[:-1] < 0) & (np.abs(over[1:] - over[:-1]) < spacing / 2)).nonzero()[0]
    return k + over[k] / (over[k] - over[k + 1])
