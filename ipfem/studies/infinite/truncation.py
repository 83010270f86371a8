"""The finite problem that stands for an infinite one, and the first horizon to try."""

from copy import copy
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.model.form import DECISION, PHASE, Declared
from ipfem.model.problem import Problem
from ipfem.model.symbols import INFINITY, is_setting, kind_of
from ipfem.transform.lowering.standard import standard_form

OFFSETS = np.geomspace(1e-12, 1e15, 54_001)  # from the start: where functions of time are looked at
ACTIVE = 0.1  # of its range: a function of time that is further from its limit is still at work


def is_endless(problem: Problem) -> bool:
    return isinstance(problem, Problem) and problem._statement.endless is not None


def refuse_endless(problem: Problem, feature: str) -> None:
    if is_endless(problem):
        raise ModelError(f"{feature} needs a finite horizon, but this problem has tf=np.inf")


def truncated(problem: Problem) -> Problem:
    """The same problem, with its final time as the parameter `INFINITY`."""
    cache = standard_form(problem).cache
    if "truncated" not in cache:
        twin, statement = copy(problem), copy(problem._statement)
        _check_uses(problem)
        end = np.array(statement.graph.spans[endless_phase(problem)].tf)
        statement.declared = [*statement.declared, Declared("parameter", INFINITY, None, end)]
        statement.endless, statement.form, twin._statement = None, None, statement
        cache["truncated"] = twin
    return cache["truncated"]


def endless_phase(problem: Problem) -> int:
    assert problem._statement.endless is not None
    return problem._statement.endless


def _check_uses(problem: Problem) -> None:
    form, index = standard_form(problem), endless_phase(problem)
    end = problem._statement.graph.spans[index].tf
    for phase in form.phases:
        users = [(r.node, r.origin) for r in phase.relations]
        users += [(t.integrand, t.origin) for t in phase.all_totals]
        for node, origin in users:
            if end in form.graph.symbols([node]):
                raise ModelError(f"{origin} uses tf, which is infinite")


def first_times(problem: Problem, values: dict[int, float]) -> tuple[float, float, float]:
    """When the endless phase starts, by the guesses; when its last known event is; and the sum of
    its delays."""
    form = standard_form(problem)
    graph, phase = form.graph, form.phases[endless_phase(problem)]
    inputs: dict[int, Any] = dict(values)
    for unknown in form.unknowns:
        guess = 0.0 if unknown.guess is None else np.ravel(np.asarray(unknown.guess))[0]
        inputs[unknown.symbol] = max(
            [guess, *graph.evaluate([b.value for b in unknown.lower], values)]
        )
    start = float(graph.evaluate([phase.t0], inputs)[0])
    totals = phase.all_totals
    events = [start, *(point.time for point in phase.points)]
    events += [samples.times.max() for total in totals for samples in total.samples]
    events += graph.evaluate([n for n in phase.breakpoints if is_setting(graph, n)], values)
    nodes = graph.below([*(r.node for r in phase.relations), *(t.integrand for t in totals)])
    signals = (
        {  # the largest parts that depend on time alone
            part
            for node in nodes
            for part in (graph.entries[node][1:3] if graph.masks[node] & DECISION else ())
            if graph.masks[part] >= PHASE and not graph.masks[part] & DECISION
        }
        | {t.integrand for t in totals if not graph.masks[t.integrand] & DECISION}
    )
    for signal in graph.below(signals):
        if graph.masks[signal] >= PHASE and not kind_of(graph, signal):
            (curve,) = graph.evaluate([signal], values | {phase.time: start + OFFSETS})
            events.append(start + _active_for(curve))
    lags = graph.evaluate([delay.lag for delay in phase.delays], inputs)
    return start, float(max(event for event in events if np.isfinite(event))), float(sum(lags))


@np.errstate(all="ignore")
def _active_for(curve: np.ndarray) -> float:
    """How long a function of time takes to come near its limit for good. Zero if it has none."""
    (away,) = np.nonzero(abs(curve - curve[-1]) > ACTIVE * np.ptp(curve))
    settles = away.size and OFFSETS[away[-1]] < 1e-2 * OFFSETS[-1]
    return float(OFFSETS[away[-1]]) if settles else 0.0
