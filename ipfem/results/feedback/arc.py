"""The optimality conditions of one phase, linearised about the solution.

The vector y holds the states and, as constants, the free times. With the costates λ it obeys
(y, λ)' = M (y, λ), and the controls follow as W (y, λ). All are divided by their sizes.
"""

from functools import reduce
from typing import Any

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.model.symbols import key_of
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operations import ADD, DIV, MUL, SUB

from ..records.curves import Places
from ..records.names import entry
from ..records.record import Dual
from ..sensitivity.sampled import Sampled
from .obstacles import refusal
from .quadratic import Quadratic

SINGULAR = 1e-10  # an eigenvalue of an equilibrated matrix that counts as zero
EQUILIBRATIONS = 8  # each takes the square root of the rows' imbalance


class Arc:
    def __init__(self, fields: Fields, dual: Dual, p: int, free: list[int], first: bool) -> None:
        """`free` has the unknown times. With those, the `first` phase of the future gets a last
        constant that shifts its start, so that its end can move while the present stays put."""
        self.fields, self.dual, self.p, self.free = fields, dual, p, free
        instance, own = fields.instance, fields.phases[p]
        self.phase = phase = own.equations.phase
        self.edges = fields.clocks[p].times(own.mesh.edges)
        self.shifted, length = first and bool(free), self.edges[-1] - self.edges[0]
        source, g = instance.form.graph, Graph()
        nodes = [phase.t0, phase.duration, phase.cost.integrand, *(r.node for r in phase.relations)]
        states, controls = ([v.symbol for v in vs] for vs in (phase.states, phase.controls))
        rates = [x.rate for x in phase.states]
        symbols = {*source.symbols(nodes), *states, *rates, *controls, *free, phase.time}
        self.new = new = {symbol: g.symbol(symbol) for symbol in sorted(symbols)}
        self.shift, moved = g.symbol("shift"), dict(new)
        t0, duration = source.substitute(nodes[:2], new, g)
        stretch = g.apply(DIV, g.apply(SUB, duration, self.shift), g.constant(length))
        if free:
            elapsed = g.apply(SUB, new[phase.time], g.constant(self.edges[0]))
            moved[phase.time] = g.total([t0, self.shift, g.apply(MUL, stretch, elapsed)])
            moved |= {rate: g.apply(DIV, new[rate], stretch) for rate in rates}
        cost, *constraints = source.substitute(nodes[2:], moved, g)
        equalities = [r.equality for r in phase.relations]
        for u, number in zip(controls, own.numbers[own.equations.controls], strict=True):
            low, high = instance.lower[number], instance.upper[number]
            for sign, limit in [(-1.0, low), (1.0, high)][: 1 if low == high else 2]:
                if np.isfinite(limit):
                    terms = g.apply(MUL, g.constant(sign), new[u]), g.constant(-sign * limit)
                    constraints.append(g.apply(ADD, *terms))
                    equalities.append(low == high)
        self.equalities = np.array(equalities, bool)
        y = [new[s] for s in (*states, *free)] + [self.shift] * self.shifted
        self.count, self.size = len(states), len(y)
        self.clock_slopes = gradient(g, moved[phase.time], y[self.count :])
        self.quadratic = Quadratic(
            g,
            g.apply(MUL, stretch, cost),
            constraints,
            y + [new[s] for s in (*rates, *controls)],
        )
        sizes = fields.scales.variables[own.numbers]
        horizon = max(clock.elapsed[-1] for clock in fields.clocks)
        self.state_sizes = sizes[own.equations.states]
        self.control_sizes = sizes[own.equations.controls]
        self.y_sizes = np.append(self.state_sizes, [horizon] * (self.size - self.count))
        self.sizes = np.concatenate([self.y_sizes, self.state_sizes / length, self.control_sizes])

    def present(self, times: np.ndarray) -> np.ndarray:
        """(times, constants): how each constant of y moves the clock at these times."""
        inputs = self._inputs(times)
        slopes = self.quadratic.graph.evaluate(self.clock_slopes, inputs)
        return np.array([np.broadcast_to(slope, times.shape) for slope in slopes]).T

    def _inputs(self, times: np.ndarray) -> dict[int, Any]:
        known = Sampled(self.fields, self.p, times).inputs
        return {own: known[symbol] for symbol, own in self.new.items()} | {self.shift: 0.0}

    def costates(self, times: np.ndarray) -> np.ndarray:
        """(times, states), for the minimised objective."""
        form, places = self.fields.instance.form, Places.at(self.edges, times)
        values = {name: places.values(curve) for name, curve in self.dual.costates.items()}
        keys = (key_of(form.graph, x.symbol) for x in self.phase.states)
        return form.sense * np.array([entry(values[key.name], key.entry) for key in keys]).T

    def linearised(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """M and W at each time."""
        inputs = self._inputs(times)
        n, y, sizes, count = self.count, self.size, self.sizes, len(times)
        length, w = self.edges[-1] - self.edges[0], len(sizes) - y
        slopes, jacobian, active = self.quadratic.linear(inputs, self.equalities, sizes, count)
        slopes[:, y : y + n] += self.costates(times)
        jacobian *= sizes
        hessian = self.quadratic.hessian(inputs, jacobian[..., y:], (slopes * sizes)[:, y:])
        hessian *= np.outer(sizes, sizes) * length / self.fields.scales.objective
        largest = abs(jacobian).max(2, keepdims=True)
        jacobian /= np.where(largest > 0, largest, 1.0)  # so that no relation's unit matters
        # The rates, the controls and the multipliers keep the Hamiltonian stationary.
        idle = -np.eye(active.shape[1]) * ~active[..., None]
        right = jacobian[..., y:]
        matrix = np.block([[hessian[:, y:, y:], right.swapaxes(1, 2)], [right, idle]])
        by_y = np.concatenate([hessian[:, y:, :y], jacobian[..., :y]], axis=1)
        by_costate = np.zeros(by_y.shape)
        by_costate[:, :n, :n] = np.eye(n)
        balance = self._balance(matrix, w, times)[..., None]
        matrix *= balance * balance.swapaxes(1, 2)
        moves = -balance * np.linalg.solve(matrix, balance * np.dstack([by_y, by_costate]))
        flow = np.zeros((count, 2 * y, 2 * y))
        flow[:, :n], flow[:, y:] = moves[:, :n], -by_y.swapaxes(1, 2) @ moves
        flow[:, y:, :y] -= hessian[:, :y, :y]
        return flow / length, moves[:, n:w]

    def _balance(self, matrix: np.ndarray, primal: int, times: np.ndarray) -> np.ndarray:
        """Factors that equilibrate the matrix, which must have the inertia of a strict minimum."""

        def improved(factors: np.ndarray, _: int) -> np.ndarray:
            largest = (abs(matrix) * factors[:, None]).max(2) * factors
            return factors / np.sqrt(np.where(largest > 0, largest, 1.0))

        if not (finite := np.isfinite(matrix).all((1, 2))).all():
            raise refusal(f"the model has no second derivatives at t = {times[~finite][0]:.6g}")
        factors = reduce(improved, range(EQUILIBRATIONS), np.ones(matrix.shape[:2]))
        values = np.linalg.eigvalsh(matrix * factors[:, None] * factors[..., None])
        regular = ((values > SINGULAR).sum(1) == primal) & (abs(values) > SINGULAR).all(1)
        if not regular.all():
            raise refusal(
                f"at t = {times[~regular].min():.6g} the states and costates do not determine the "
                "controls, as on a singular arc, at a switch, on a limit of the states alone, or "
                "in equations that are redundant or have an index above 1"
            )
        return factors
