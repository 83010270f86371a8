"""Preparing the Jacobian and Hessian of a large, deep model."""

from functools import partial
from types import ModuleType
from typing import Any

import casadi as ca
import numpy as np

import ipfem
from ipfem.symbolic.operations import SYMBOL
from ipfem.symbolic.tape import differentiate
from ipfem.transform.lowering.standard import standard_form

from .report import Report, duration
from .timing import race, timed

STATES, LAYERS = 8, 750  # five operations per state and layer
POINT = np.linspace(0.1, 0.8, STATES)


def _rates(x: list[Any], library: ModuleType) -> list[Any]:
    for _ in range(LAYERS):
        x = [x[i] + 0.002 * (library.sin(x[i - 1]) * x[i - 3] - x[i]) for i in range(STATES)]
    return x


def _ours() -> tuple[float, int, np.ndarray]:
    """The time to differentiate, the number of operations, and the Hessian's lower triangle."""
    problem = ipfem.Problem("layers", tf=1.0)
    states = [problem.state(f"x{i}") for i in range(STATES)]
    problem.subject_to(*(x.dot == rate for x, rate in zip(states, _rates(states, np), strict=True)))
    form = standard_form(problem)
    graph, (phase,) = form.graph, form.phases
    outputs = [relation.node for relation in phase.relations]
    operations = sum(graph.entries[node][0] > SYMBOL for node in graph.below(outputs))
    symbols = [state.symbol for state in phase.states] + [state.rate for state in phase.states]
    weights = [graph.symbol(("benchmark weight", i)) for i in range(STATES)]
    run = timed(partial(differentiate, graph, outputs, weights, symbols))
    tape, hessian = run.result, np.zeros((STATES, STATES))
    rows, columns, registers = np.array(tape.hessian).T
    settings = dict(zip(symbols, POINT, strict=False)) | dict.fromkeys(weights, -1.0)
    hessian[rows, columns] = tape.sample(tape.leaves(settings), {}, (1, 1), registers).ravel()
    return run.seconds, operations, hessian


def _peer(x: ca.SX, rates: ca.SX) -> ca.Function:
    weights = ca.SX.sym("w", STATES)
    hessian, gradient = ca.hessian(ca.dot(weights, rates), x)
    return ca.Function("d", [x, weights], [ca.tril(hessian), gradient, ca.jacobian(rates, x)])


def derivatives(report: Report) -> None:
    seconds, operations, hessian = min((_ours() for _ in range(2)), key=lambda run: run[0])
    x = ca.SX.sym("x", STATES)
    (peer,) = race(partial(_peer, x, ca.vertcat(*_rates(ca.vertsplit(x), ca))))
    report.add(
        f"Jacobian and Hessian of a model of {operations:,} operations, {LAYERS} layers deep",
        f"{duration(seconds)} (CasADi: {duration(peer.seconds)})",
        right=np.allclose(hessian, peer.result(POINT, 1)[0].full(), rtol=1e-9, atol=1e-12),
    )
