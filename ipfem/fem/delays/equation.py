"""One delay's equation v(t) = x(t - tau) on a mesh."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ipfem.model.form import Delay
from ipfem.transform.equations.instance import Instance

from ..element import Element
from ..spaces.mesh import Mesh
from ..spaces.quadrature import gauss, modes
from .overlay import Window, delayed_modes, quadrature

STEP = 1e-5  # of an unknown's size: central differences then lose least to rounding and curvature


class Rows(NamedTuple):
    """matrix @ x[columns] - past, element by element."""

    matrix: np.ndarray  # (elements, rows, columns)
    past: np.ndarray  # (elements, rows)

    def at(self, values: np.ndarray) -> np.ndarray:
        return (self.matrix @ values[:, :, None])[:, :, 0] - self.past


class Slopes(NamedTuple):
    """Of the rows and of -yᵀ rows. The columns are those of `Rows`, then the unknown numbers."""

    jacobian: np.ndarray  # (elements, rows, columns)
    hessian: np.ndarray  # (elements, unknown numbers, columns)


class DelayEquation:
    """It is linear in v and x. Unknown numbers may move the times and shape the history."""

    def __init__(self, delay: Delay, element: Element, mesh: Mesh, index: np.ndarray) -> None:
        e, columns = element.equations, element.columns
        self.delay, self.equations, self.mesh = delay, e, mesh
        self.relation = [r.node for r in e.equalities].index(delay.link)
        self.rows = np.arange(element.rows[self.relation], element.rows[self.relation + 1])
        self.variables = e.number_of(delay.symbol), e.number_of(delay.source)
        self.bases = [element.bases[k] for k in self.variables]
        self.own, self.source = (index[columns[k] : columns[k + 1]].T for k in self.variables)
        used = e.form.graph.symbols([delay.lag, delay.history, e.phase.t0, *e.elapsed])
        self.unknowns = [i for i, u in enumerate(e.form.unknowns) if u.symbol in used]

    def columns(self, window: Window) -> np.ndarray:
        """(elements, columns): the places in x of v, and of x in the window."""
        return np.hstack([self.own, self.source[window.elements].reshape(len(self.own), -1)])

    def timing(self, instance: Instance, unknowns: np.ndarray) -> tuple[np.ndarray, float]:
        """The edges as time since the start, and the delay."""
        clock = instance.clock(self.equations, unknowns)
        edges = np.interp(self.mesh.edges, clock.knots, clock.elapsed)
        return edges, instance.settings([self.delay.lag], unknowns)[0]

    def window(self, instance: Instance, unknowns: np.ndarray) -> Window:
        return Window.of(*self.timing(instance, unknowns))

    def history(self, instance: Instance, unknowns: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        form, phase = instance.form, self.equations.phase
        known = instance.parameters | {u.symbol: unknowns[i] for i, u in enumerate(form.unknowns)}
        time = instance.settings([phase.t0], unknowns)[0] + elapsed
        (values,) = form.graph.evaluate([self.delay.history], {**known, phase.time: time})
        return values + np.zeros(elapsed.shape)

    def unscaled(self, instance: Instance, unknowns: np.ndarray, window: Window) -> Rows:
        (edges, lag), space = self.timing(instance, unknowns), self.mesh.space
        count, points = space.points, gauss(space.points)[0]
        early, past = (edges[:-1] < lag).nonzero()[0], np.zeros((len(self.mesh), count))
        ends = np.minimum(edges[early + 1], lag)
        times, weights = quadrature(edges, early, edges[early], ends, count)
        past[early] = (weights * self.history(instance, unknowns, times)[:, None]).sum(2)
        source = delayed_modes(edges, lag, window, self.bases[1], count).reshape(*past.shape, -1)
        to_rows, own = space.rows @ modes(count, points).T, space.rows @ self.bases[0].at(points).T
        if self.unknowns:  # or a jump that moves off its node would pay for the higher modes
            to_rows[:, len(self.bases[0]) :] = 0.0
        matrix = np.concatenate([np.tile(own, (len(past), 1, 1)), -to_rows @ source], axis=2)
        roots = np.sqrt(np.diff(edges) if self.equations.physical else self.mesh.widths)[:, None]
        return Rows(matrix * roots[:, :, None], past @ to_rows.T * roots)

    def moves(self, unknowns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """(own unknowns, all unknowns): the steps of the differences."""
        found = np.zeros((len(self.unknowns), len(unknowns)))
        for k, i in enumerate(self.unknowns):
            found[k, i] = STEP * max(abs(unknowns[i]), STEP * sizes[i])
            if unknowns[i] == 0 or self._only_in_history(i):
                found[k, i] = STEP * max(abs(unknowns[i]), sizes[i])
        return found

    def _only_in_history(self, i: int) -> bool:
        """Others may be durations, which a step must not make negative."""
        e = self.equations
        return e.form.unknowns[i].symbol not in e.form.graph.symbols(e.elapsed)

    def slopes(
        self, instance: Instance, unknowns: np.ndarray, moves: np.ndarray, window: Window,
        rows: Rows, values: np.ndarray, y: np.ndarray,
    ) -> Slopes:  # fmt: skip
        """`rows` are those at the unknowns. The window must cover all that the moves reach."""
        width, steps, centre = values.shape[1], moves.sum(1), rows.at(values)
        jacobian = np.pad(rows.matrix, ((0, 0), (0, 0), (0, len(moves))))
        hessian, bends = np.zeros((len(values), len(moves), width + len(moves))), []

        def sides(move: np.ndarray) -> tuple[Rows, Rows, np.ndarray]:
            up, down = (self.unscaled(instance, unknowns + d, window) for d in (move, -move))
            return up, down, -(y * (up.at(values) + down.at(values) - 2 * centre)).sum(1)

        for k, (move, step) in enumerate(zip(moves, steps, strict=True)):
            up, down, bend = sides(move)
            jacobian[:, :, width + k] = (up.at(values) - down.at(values)) / (2 * step)
            hessian[:, k, :width] = (y[:, None] @ (down.matrix - up.matrix))[:, 0] / (2 * step)
            hessian[:, k, width + k] = bend / step**2
            bends.append(bend)
        if self.variables[1] >= self.equations.controls.start:
            # A source that jumps gives the rows kinks, which second differences take for curvature.
            hessian[:, :, width:] = 0.0
            return Slopes(jacobian, hessian)
        for j, k in combinations(range(len(moves)), 2):
            mixed = sides(moves[j] + moves[k])[2] - bends[j] - bends[k]
            hessian[:, k, width + j] = mixed / (2 * steps[j] * steps[k])
        return Slopes(jacobian, hessian)

    def residual(
        self, instance: Instance, unknowns: np.ndarray, x: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """(points, elements): v(t) - x(t - tau) at these reference points."""
        edges, lag = self.timing(instance, unknowns)
        widths = np.diff(edges)
        times = edges[:-1] + points[:, None] * widths
        sources = edges[1:-1].searchsorted(times - lag)
        shapes = self.bases[1].at((times - lag - edges[sources]) / widths[sources])
        earlier = np.einsum("npe,pen->pe", shapes, x[self.source][sources])
        earlier[times < lag] = self.history(instance, unknowns, times[times < lag])
        residual = self.bases[0].at(points).T @ x[self.own].T - earlier
        return residual * np.sqrt(widths / self.mesh.widths) ** self.equations.physical
