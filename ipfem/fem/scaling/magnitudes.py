"""Sizes of unknown numbers by dimensional analysis: terms that are added are about equally large.

Slopes cannot tell that a capacity in 1 - n/capacity is as large as n, since they depend on where
it starts. In logarithms, each sum gives one linear equation for the sizes.
"""

import math
from collections.abc import Sequence

import numpy as np

from ipfem.solver.program import Entries
from ipfem.symbolic import operations as o
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance

from .normal import normal_solver

SAME_SIZE = (o.NEG, o.ABS, o.FLOOR)
BALANCED = (o.ADD, o.SUB, o.MAX, o.MIN)
POWERS = {o.SQRT: 0.5, o.NORM: 0.5, o.CBRT: 1 / 3}
OF_ORDER_ONE = (o.EXP, o.EXPM1, o.ERF, o.TANH, o.SINH, o.COSH)  # and so are their arguments
# Each round leaves of the error DAMPING over an eigenvalue, which in a chain of n is about 1/n².
DAMPING, ROUNDS = 1e-10, 4
PROBES, LOOSE = 2, 1e-6  # random vectors, and what the equations leave of an entry that they fix

CONSTANT = -1
Log = dict[int, float]  # a logarithm: the coefficients of the missing ones, and a CONSTANT


def _sum(a: Log, b: Log, factor: float) -> Log:
    """a + factor · b."""
    total = a | {k: a.get(k, 0.0) + factor * value for k, value in b.items()}
    return {k: value for k, value in total.items() if value}


def _of(number: float) -> Log:
    return {CONSTANT: math.log(abs(number))}


def magnitudes(instance: Instance, seen: np.ndarray, clocks: Sequence[Clock]) -> np.ndarray:
    """For each variable of which no size was `seen`, the one that the equations fix; else zero."""
    graph, missing = instance.form.graph, (seen == 0).nonzero()[0]
    unknown = {number: {k: 1.0} for k, number in enumerate(missing.tolist())}
    logs = {s: _of(v) for s, v in instance.parameters.items() if 0 < abs(v) < np.inf}
    for number, variable in enumerate(instance.variables):
        if variable:
            logs[variable.symbol] = unknown[number] if number in unknown else _of(seen[number])
    for phase, clock in zip(instance.form.phases, clocks, strict=True):
        logs[phase.time] = _of(max(clock.elapsed[-1], 1e-300))
        logs |= {x.rate: _sum(logs[x.symbol], logs[phase.time], -1) for x in phase.states}

    rows = []
    for node in graph.below(r.node for phase in instance.form.phases for r in phase.relations):
        op, first, second, value = graph.entries[node]
        a, b = logs.get(first), logs.get(second)
        if op == o.CONSTANT and 0 < abs(value) < np.inf:
            logs[node] = _of(value)
        elif op <= o.SYMBOL or a is None:
            continue
        elif op in BALANCED and b is not None:
            rows.append(_sum(a, b, -1))
            logs[node] = min(a, b, key=lambda log: len(log) - (CONSTANT in log))
        elif op in (o.MUL, o.GATE, o.DIV) and b is not None:
            logs[node] = _sum(a, b, -1 if op == o.DIV else 1)
        elif op in SAME_SIZE or op in POWERS or (op == o.POW and graph.value(second)):
            logs[node] = _sum({}, a, (op == o.POW and graph.value(second)) or POWERS.get(op, 1.0))
        elif o.TABLE < op < o.PACK:
            rows += [a] * (op in OF_ORDER_ONE)
            logs[node] = {}
    found = np.zeros(len(seen))
    found[missing] = _solved(rows, len(missing))
    return found


def _solved(rows: list[Log], count: int) -> np.ndarray:
    """The sizes that bring the rows nearest to zero, and zero for those that they leave open."""
    triples = [(v, i, k) for i, row in enumerate(rows) for k, v in row.items() if k != CONSTANT]
    data, *places = np.reshape(triples, (-1, 3)).T
    row, column = np.array(places, int)
    solve = normal_solver(Entries(data, row, column), np.full(count, DAMPING))
    constants = np.array([log.get(CONSTANT, 0.0) for log in rows])
    logs, left = np.zeros(count), np.random.default_rng(0).normal(size=(count, PROBES))
    for _ in range(ROUNDS):
        residuals = constants + np.bincount(row, data * logs[column], len(rows))
        logs -= solve(np.bincount(column, data * residuals[row], count).astype(float))
        left = DAMPING * solve(left)  # tends to the part in the null space
    fixed = np.abs(left).max(1) < LOOSE
    return np.exp(logs * fixed) * fixed
