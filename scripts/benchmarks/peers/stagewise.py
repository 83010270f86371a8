"""Radau collocation ordered stage by stage, for CasADi's Fatrop.

It takes one phase with explicit dynamics and fixed end values. A stage's state is the scaled
states and the unknowns; its control is the states at the later nodes, and the controls.
"""

import time

import casadi as ca
import numpy as np

from ipfem.model.form import Form

from .model import Answer, bounds, end_bounds, explicit_rates, guess, magnitude, translate
from .radau import QUIET, Scheme, Settings

FATROP = {"print_level": 0, "tol": 1e-8, "mu_init": 0.1, "max_iter": 500}


def _interval(form: Form, settings: Settings, scheme: Scheme) -> ca.Function:
    """(stage's state, stage's control, its number) -> (next state, defects, cost)."""
    (phase,), d = form.phases, settings.degree
    nx, nu = len(phase.states), len(phase.controls)
    sizes = ca.DM([magnitude(state) for state in phase.states])
    x, u = ca.SX.sym("x", nx + len(form.unknowns)), ca.SX.sym("u", (nx + nu) * d)
    k = ca.SX.sym("k")
    statics = {v.symbol: magnitude(v) * x[nx + i] for i, v in enumerate(form.unknowns)}
    t0, duration = translate(form, [phase.t0, phase.duration], statics, ca)
    step = duration / settings.intervals
    states = ca.horzcat(x[:nx], ca.reshape(u[: nx * d], nx, d))
    points = ca.vertcat(states[:, scheme.collocated], ca.reshape(u[nx * d :], nu, d))

    inputs = {
        v.symbol: magnitude(v) * points[i, :] for i, v in enumerate(phase.states + phase.controls)
    }
    inputs[phase.time] = t0 + step * (k + ca.DM(scheme.points).T)
    values = translate(form, [*explicit_rates(form), phase.cost.integrand], statics | inputs, ca)
    values = ca.vertcat(*(value + ca.SX.zeros(1, d) for value in values))
    defects = states @ scheme.slopes - step * values[:nx, :] / ca.repmat(sizes, 1, d)
    cost = step * values[nx, :] @ ca.DM(scheme.weights)
    following = ca.vertcat(states[:, -1], x[nx:, 0])
    return ca.Function("interval", [x, u, k], [following, ca.vec(defects), cost])


def _columns(form: Form, n: int, scheme: Scheme) -> np.ndarray:
    """The scaled start, lower bound and upper bound of every variable, stage by stage."""
    (phase,) = form.phases
    groups = [(phase.states + form.unknowns, np.zeros(1))]
    groups += [(phase.states, scheme.nodes[1:]), (phase.controls, scheme.points)]
    layout = [(v, place) for variables, places in groups for place in places for v in variables]
    table = np.empty((3, n + 1, len(layout)))
    limits = {v: bounds(form, v) for v in phase.states + phase.controls + form.unknowns}
    for i, (v, place) in enumerate(layout):
        table[0, :, i] = guess(form, v, (np.arange(n + 1) + place) / n)
        table[1:, :, i] = np.array(limits[v])[:, None]
    nx, width = len(phase.states), len(groups[0][0])
    # A stage's state repeats values that are already bounded.
    table[1, 1:, :width], table[2, 1:, :width] = -np.inf, np.inf
    table[1:, 0, :nx] = end_bounds(form, "initial")
    fixed = np.equal(*(final := end_bounds(form, "final")))
    table[1:, n, :nx] = np.where(fixed, final, table[1:, n, :nx])
    table /= [magnitude(v) for v, _ in layout]
    return table.reshape(3, -1)[:, : n * len(layout) + width]


def solve(form: Form, settings: Settings) -> Answer:
    (phase,), n, scheme = form.phases, settings.intervals, Scheme(settings)
    interval = _interval(form, settings, scheme)
    x, u = ca.SX.sym("x", interval.numel_in(0), n + 1), ca.SX.sym("u", interval.numel_in(1), n)
    following, defects, costs = interval.map(n)(x[:, :-1], u, ca.DM(range(n)).T)
    ends = {
        v.symbol: magnitude(v) * x[len(phase.states) + i, -1] for i, v in enumerate(form.unknowns)
    }
    ends |= {v.end: magnitude(v) * x[i, -1] for i, v in enumerate(phase.states)}
    variables = ca.vertcat(ca.vec(ca.vertcat(x[:, :-1], u)), x[:, -1])
    start, lower, upper = _columns(form, n, scheme)

    # Fatrop would treat equal bounds as inequalities, so fixed end values become equations.
    fixed = np.flatnonzero(lower == upper)
    first, last = (i.tolist() for i in np.split(fixed, [np.sum(fixed < x.size1())]))
    stages = ca.vertcat(x[:, 1:] - following, defects)
    held = [variables[i] - lower[i] if i else ca.SX(0, 1) for i in (first, last)]
    rows = ca.vertcat(stages[:, 0], held[0], ca.vec(stages[:, 1:]), held[1])
    lower[fixed], upper[fixed] = -np.inf, np.inf

    (objective,) = translate(form, [form.objective], ends, ca)
    program = {"x": variables, "f": objective + ca.sum2(costs), "g": rows}
    options = {"structure_detection": "auto", "equality": [True] * rows.numel(), "fatrop": FATROP}
    solver = ca.nlpsol("stagewise", "fatrop", program, options | QUIET)
    began = time.perf_counter()
    result = solver(x0=start, lbx=lower, ubx=upper, lbg=0, ubg=0)
    seconds, stats = time.perf_counter() - began, solver.stats()
    return Answer(form.sense * float(result["f"]), stats["success"], stats["iter_count"], seconds)
