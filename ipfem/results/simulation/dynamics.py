"""A phase's equations F(t, x, x', u) = 0 as an ordinary differential equation, if they are one."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.polynomial import legendre

from ipfem.model.form import Form
from ipfem.model.symbols import kind_of
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operands import flat
from ipfem.symbolic.tape import differentiate

from ..records.curves import Places
from ..records.record import Record
from .kinks import written_equations
from .past import Past

PROBES = 7  # times at which the index is judged
RANK_TOLERANCE = 1e-9
NEWTON_STEPS, NEWTON_TOLERANCE = 30, 1e-9  # the step after one this small would be rounding
RELUCTANCE = 1e-4  # to move a control, where a rate or an algebraic variable could move instead

ADDED = ("delayed", "source")


class Dynamics:
    """Solves for the rates by Newton's method, from the computed values and with the least change.

    An explicit or implicit model moves only the rates. One of index 1 also moves its algebraic
    variables or, if they were declared as controls, the controls in its algebraic equations.
    A point is the vector (states, rates, controls).
    """

    def __init__(
        self, record: Record, form: Form, settings: Mapping[int, float], index: int
    ) -> None:
        phase, self.primal = form.phases[index], record.phases[index]
        own = [entry for entry in form.declared if entry.phase == index]
        symbols_of = {entry.name: flat(entry.symbols) for entry in own}
        algebraic = [s for entry in own if entry.kind == "algebraic" for s in flat(entry.symbols)]
        states = [symbol for name in self.primal.states for symbol in symbols_of[name]]
        controls = [symbol for name in self.primal.controls for symbol in symbols_of[name]]
        rates = {state.symbol: state.rate for state in phase.states}
        self.symbols = [*states, *map(rates.__getitem__, states), *controls]
        self.count, self.time = len(states), phase.time
        self.past = Past(form, phase, settings, self.primal.edges, self.symbols, self._computed)
        # The variables that delays add are defined by equations of their own names.
        added = {u.name for u in phase.controls if kind_of(form.graph, u.symbol) in ADDED}
        self.equations = [
            r for r in written_equations(form.graph, phase) if r.origin.name not in added
        ]
        # An equation in the states alone gives no rate. Where the others give all, it is redundant.
        changing = set(self.symbols[self.count :])
        self.ties = [r for r in self.equations if changing.isdisjoint(form.graph.symbols([r.node]))]
        self.equations = [r for r in self.equations if r not in self.ties]
        if {*rates.values()}.isdisjoint(form.graph.symbols([r.node for r in self.equations])):
            raise ValueError("cannot simulate: no equation contains a state's rate")
        nodes = [relation.node for relation in self.equations]
        data = [self.time, *self.past.delays]
        self.tape = differentiate(form.graph, nodes, [ZERO] * len(nodes), self.symbols, data)
        self.leaves = self.tape.leaves(settings)
        self.rows, self.columns, _ = np.array(self.tape.jacobian, int).reshape(-1, 3).T
        self.coefficients = self._coefficients()
        self.scales = abs(self.coefficients).sum(axis=1).max(axis=0)
        self.scales[self.scales < 1e-9 * self.scales.max() + 1e-300] = 1.0
        self.state_scales = self.scales[: self.count]
        self.mobility, self.square = self._mobility(np.isin(self.symbols, algebraic))
        self.moving, self.rates = np.flatnonzero(self.mobility), slice(self.count, 2 * self.count)
        self.halves = np.diff(self.primal.edges) / 2

    def states_at_nodes(self) -> np.ndarray:
        states = self.coefficients[:, :, : self.count]
        return np.vstack([legendre.legval(-1.0, states[0]), states.sum(axis=1)])

    def slope(self, element: int, local: float, states: np.ndarray) -> np.ndarray:
        """The states' derivative by the element's local coordinate.

        Where there is none it is NaN, so that the integrator tries a shorter step.
        """
        return self._consistent(element, local, states)[0][self.rates] * self.halves[element]

    def jacobian(self, element: int, local: float, states: np.ndarray) -> np.ndarray:
        """Of the slope by the states, by the implicit function theorem."""
        jacobian = self._consistent(element, local, states)[1]
        if not np.isfinite(jacobian).all():
            return np.zeros((self.count, self.count))
        moves = self._moves(jacobian, jacobian[:, : self.count])
        return -moves[: self.count] * self.halves[element]  # the rates are the first that move

    def _consistent(
        self, element: int, local: float, states: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The point with these states that satisfies the equations, and their Jacobian there."""
        point, moving = self._computed(element, local), self.moving
        point[: self.count] = states
        time = self.primal.edges[element] + (local + 1) * self.halves[element]
        for _ in range(NEWTON_STEPS):
            residual, jacobian = self._linearise(time, point, element)
            if not np.isfinite(jacobian[:, moving].sum() + residual.sum()):
                break
            point[moving] -= (step := self._moves(jacobian, residual[:, None])[:, 0])
            if (abs(step) <= NEWTON_TOLERANCE * (self.scales + abs(point))[moving]).all():
                return point, jacobian
        return point * np.nan, jacobian

    def _moves(self, jacobian: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """For each column, the least move that changes the equations by so much."""
        mobility = self.mobility[self.moving]
        matrix = jacobian[:, self.moving] * mobility
        norms = _row_norms(matrix)[:, None]
        return self._solve(matrix / norms, changes / norms) * mobility[:, None]

    def _solve(self, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
        if self.square:
            with suppress(np.linalg.LinAlgError):
                return np.linalg.solve(matrix, right)
        return np.linalg.lstsq(matrix, right, rcond=None)[0]

    def _coefficients(self) -> np.ndarray:
        """Of the point on each element: (element, mode, entry). Also notes the controls' bounds."""
        edges = self.primal.edges
        curves = [*self.primal.states.values(), *self.primal.controls.values()]
        modes = max(2, *(curve.coefficients.shape[1] for curve in curves))
        blocks, lower, upper = [], [], []
        for curve in curves:
            block = curve.coefficients.reshape(*curve.coefficients.shape[:2], -1)
            blocks.append(np.pad(block, ((0, 0), (0, modes - block.shape[1]), (0, 0))))
            lower += np.broadcast_to(curve.lower, curve.coefficients.shape[2:]).ravel().tolist()
            upper += np.broadcast_to(curve.upper, curve.coefficients.shape[2:]).ravel().tolist()
        self.lower, self.upper = np.array([lower, upper])[:, self.count :]
        states, controls = np.split(np.concatenate(blocks, axis=2), [self.count], axis=2)
        rates = legendre.legder(states, axis=1) * (2 / np.diff(edges))[:, None, None]
        return np.concatenate([states, np.pad(rates, ((0, 0), (0, 1), (0, 0))), controls], axis=2)

    def _computed(self, element: int, local: float) -> np.ndarray:
        point = legendre.legval(local, self.coefficients[element])
        controls = point[2 * self.count :]
        controls.clip(self.lower, self.upper, out=controls)
        return point

    def _linearise(
        self, time: float, point: np.ndarray, element: int
    ) -> tuple[np.ndarray, np.ndarray]:
        inputs = dict(zip(self.symbols, point[:, None], strict=True))
        inputs[self.time] = np.array([time])
        if self.past.delays:
            inputs |= self.past.inputs(time, element, point)
        found = self.tape.sample(self.leaves, inputs, (1, 1), self.tape.results(True)).ravel()
        jacobian = np.zeros((len(self.equations), len(point)))
        jacobian[self.rows, self.columns] = found[len(jacobian) :]
        return found[: len(jacobian)], jacobian

    def _mobility(self, algebraic: np.ndarray) -> tuple[np.ndarray, bool]:
        """The scale on which each entry may move, and whether the equations fix those that may."""
        kinds = np.minimum(np.arange(len(self.symbols)) // self.count, 2)
        rates, controls = kinds == 1, kinds == 2
        pattern = np.zeros((len(self.equations), len(kinds)), bool)
        pattern[self.rows, self.columns] = True
        edges = self.primal.edges
        places = Places.at(edges, np.linspace(edges[0], edges[-1], PROBES + 2)[1:-1])
        jacobians = np.array(
            [
                self._probe(time, element, self._computed(element, local), rates)
                for time, element, local in zip(
                    places.times, places.elements, places.local, strict=True
                )
            ]
        )
        tied = controls & pattern[~pattern[:, rates].any(axis=1)].any(axis=0)
        choices = [rates, rates | algebraic, rates | algebraic | tied, rates | controls]
        ranks = [_rank(jacobians[:, :, moving]) for moving in choices]
        determined = ranks[1] == choices[1].sum()
        if self.ties and not determined:
            raise ValueError(
                f"cannot simulate: {self.ties[0].origin} ties the states alone, and the other "
                "equations do not give every rate and algebraic variable, so the model has an "
                "index above 1. Only explicit, implicit and index-1 models can be simulated."
            )
        if (whole := _rank(jacobians)) not in ranks and not determined:
            raise ValueError(
                "cannot simulate: the equations cannot be solved for the rates and the algebraic "
                "variables, so the model has an index above 1. Only explicit, implicit and index-1 "
                "models can be simulated."
            )
        # If no choice meets all equations, the spare ones are invariants: least squares will do.
        choice = ranks.index(whole) if whole in ranks else 1
        moving = choices[choice]
        mobility = self.scales * moving * np.where(rates | algebraic, 1.0, RELUCTANCE)
        return mobility, ranks[choice] == len(self.equations) == moving.sum()

    def _probe(self, time: float, element: int, point: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The scaled Jacobian, with the rates corrected: residuals would hide a redundancy."""
        residual, jacobian = self._linearise(time, point, element)
        matrix = (jacobian * self.scales)[:, rates]
        if np.isfinite(matrix.sum() + residual.sum()):
            norms = _row_norms(matrix)
            right = residual * matrix.any(axis=1) / norms
            step = np.linalg.lstsq(matrix / norms[:, None], right, rcond=None)
            point[rates] -= step[0] * self.scales[rates]
            jacobian = self._linearise(time, point, element)[1]
        return jacobian * self.scales


def _rank(matrices: np.ndarray) -> int:
    """The generic rank: the largest at any of the probes."""
    matrices = np.nan_to_num(matrices, posinf=0.0, neginf=0.0)
    scaled = matrices / _row_norms(matrices)[..., None]
    return int(np.linalg.matrix_rank(scaled, RANK_TOLERANCE).max())


def _row_norms(matrix: np.ndarray) -> np.ndarray:
    return np.maximum(abs(matrix).max(axis=-1), np.finfo(float).tiny)
