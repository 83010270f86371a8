"""Radau collocation by CasADi's scalar expressions and IPOPT.

States are continuous piecewise polynomials, and controls have one value per collocation point.
Relations and control bounds hold at those points, state bounds at every node.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

from ipfem.model.form import Form, Phase, Variable

from .model import Answer, bounds, guess, magnitude, translate

IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 3000, "max_cpu_time": 60}
TIGHT = {
    "tol": 1e-11,
    "bound_relax_factor": 0,
    "compl_inf_tol": 1e-12,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-9,
    "acceptable_iter": 25,
}
QUIET = {"print_time": False, "show_eval_warnings": False}


@dataclass(frozen=True)
class Settings:
    intervals: int  # per phase
    degree: int = 4
    left: bool = False  # the points include the left end of an interval, not the right
    tight: bool = False  # a tolerance of 1e-11, and bounds that are not relaxed
    controls: tuple[float, ...] = ()  # evenly spaced values that replace the controls' guess

    def __str__(self) -> str:
        return f"{self.intervals} × {self.degree}{' left' * self.left}{' tight' * self.tight}"


class Scheme:
    """One interval, mapped to [0, 1]."""

    def __init__(self, settings: Settings) -> None:
        radau = np.array(ca.collocation_points(settings.degree, "radau"))
        self.points = np.sort(1 - radau) if settings.left else radau
        self.nodes = np.append(self.points, 1) if settings.left else np.append(0, self.points)
        self.collocated = slice(0, -1) if settings.left else slice(1, None)  # among the nodes
        self.slopes = ca.DM(_lagrange(self.nodes, self.points, 1))
        gauss, weights = legendre.leggauss(settings.degree)
        self.weights = _lagrange(self.points, (gauss + 1) / 2, 0) @ weights / 2


def _lagrange(nodes: np.ndarray, at: np.ndarray, derivative: int) -> np.ndarray:
    """Entry (i, j) is the derivative of the i-th Lagrange polynomial at the j-th point."""
    coefficients = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
    return legendre.legval(2 * at - 1, legendre.legder(coefficients, derivative, scl=2))


class Collocation:
    """Builds the nonlinear program once. Parameters stay symbolic if `parametric`."""

    def __init__(
        self, form: Form, settings: Settings, parametric: bool = False, **ipopt: Any
    ) -> None:
        self.form, self.settings, self.scheme = form, settings, Scheme(settings)
        self.variables: list[ca.SX] = []
        self.rows: list[ca.SX] = []
        self.data: dict[str, list[float]] = {key: [] for key in ("x0", "lbx", "ubx", "lbg", "ubg")}
        parameters = {symbol: ca.SX.sym("p") for symbol in form.defaults if parametric}
        self.statics = parameters | {u.symbol: self._variable(u, [0.5]) for u in form.unknowns}
        self.ends = dict(self.statics)

        cost = sum(self._phase(phase) for phase in form.phases)
        nodes = [form.objective, *(condition.node for condition in form.conditions)]
        objective, *conditions = translate(form, nodes, self.ends, ca)
        for condition, value in zip(form.conditions, conditions, strict=True):
            self._require(value, condition.equality)
        program = {
            "x": ca.vertcat(*self.variables),
            "p": ca.vertcat(*parameters.values()),
            "f": objective + cost,
            "g": ca.vertcat(*self.rows),
        }
        options = IPOPT | (TIGHT if settings.tight else {}) | ipopt
        self.solver = ca.nlpsol("radau", "ipopt", program, {"ipopt": options, **QUIET})
        self.arguments = {key: ca.DM(values) for key, values in self.data.items()}

    def solve(self, **arguments: Any) -> Answer:
        """The keywords replace the solver's arguments. Its output stays in `result`."""
        began = time.perf_counter()
        self.result = self.solver(**self.arguments | arguments)
        seconds, stats = time.perf_counter() - began, self.solver.stats()
        objective = self.form.sense * float(self.result["f"])
        return Answer(objective, stats["success"], stats["iter_count"], seconds)

    def _variable(self, variable: Variable, positions: Any) -> ca.SX:
        scale, (lower, upper) = magnitude(variable), bounds(self.form, variable)
        self.variables.append(ca.SX.sym("v", len(positions)))
        self.data["x0"] += list(guess(self.form, variable, positions) / scale)
        self.data["lbx"] += [lower / scale] * len(positions)
        self.data["ubx"] += [upper / scale] * len(positions)
        return scale * self.variables[-1].T

    def _require(self, values: ca.SX, equality: bool) -> None:
        self.rows.append(ca.vec(values))
        self.data["lbg"] += [0.0 if equality else -np.inf] * values.numel()
        self.data["ubg"] += [0.0] * values.numel()

    def _phase(self, phase: Phase) -> ca.SX:
        """Adds the phase's variables and rows, and returns its cost."""
        form, scheme, n, d = self.form, self.scheme, self.settings.intervals, self.settings.degree
        points = ((np.arange(n)[:, None] + scheme.points) / n).ravel()
        nodes = np.append((np.arange(n)[:, None] + scheme.nodes[:-1]) / n, 1)
        t0, duration = translate(form, [phase.t0, phase.duration], self.statics, ca)
        states = ca.vertcat(*(self._variable(state, nodes) for state in phase.states))
        if self.settings.controls:
            better = np.array(self.settings.controls)
            phase = replace(phase, controls=tuple(replace(u, guess=better) for u in phase.controls))
        controls = [self._variable(control, points) for control in phase.controls]
        step = duration / n
        rates = ca.horzcat(*(states[:, k * d : k * d + d + 1] @ scheme.slopes for k in range(n)))

        symbols = [state.symbol for state in phase.states] + [state.rate for state in phase.states]
        symbols += [*(control.symbol for control in phase.controls), phase.time, *self.statics]
        arguments = ca.vertcat(
            states[:, scheme.collocated],
            rates / step,
            *controls,
            t0 + duration * ca.DM(points).T,
            *(ca.repmat(value, 1, n * d) for value in self.statics.values()),
        )
        local = ca.SX.sym("s", len(symbols))
        integrands = [total.integrand for total in (phase.cost, *phase.totals.values())]
        outputs = [*(relation.node for relation in phase.relations), *integrands]
        values = translate(form, outputs, dict(zip(symbols, ca.vertsplit(local), strict=True)), ca)
        along = ca.Function("point", [local], [ca.vertcat(*values)]).map(n * d)(arguments)

        sizes = {state.rate: magnitude(state) for state in phase.states}
        for i, relation in enumerate(phase.relations):
            used = [sizes[s] for s in form.graph.symbols([relation.node]) if s in sizes]
            # The usual defect form: times the interval's length, in the state's scale.
            row = along[i, :] * (step / max(used)) if used else along[i, :]
            self._require(row, relation.equality)
        for i, state in enumerate(phase.states):
            self.ends[state.start], self.ends[state.end] = states[i, 0], states[i, -1]
            for symbol, limit in ((state.start, state.initial), (state.end, state.final)):
                if limit:
                    (value,) = translate(form, [limit.value], self.statics, ca)
                    self._require(self.ends[symbol] - value, equality=True)
        integrals = step * (along[len(phase.relations) :, :] @ ca.DM(np.tile(scheme.weights, n)))
        self.ends.update(zip(phase.totals, ca.vertsplit(integrals)[1:], strict=True))
        return integrals[0]


def solve(form: Form, settings: Settings) -> Answer:
    return Collocation(form, settings).solve()
