"""Turns free end times into durations."""

import math
from dataclasses import replace

import numpy as np

from ipfem.model.form import DECISION, Limit, Origin, Relation, Variable
from ipfem.model.limits import bounded
from ipfem.model.symbols import is_setting, qualified
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operations import ADD, SUB

from .draft import Draft, PhaseDraft


def lower_times(draft: Draft) -> None:
    """Give each phase its t0 and duration in terms of unknowns, and remove the free ends."""
    new: dict[int, int] = {}
    for index, phase in enumerate(draft.phases):
        _cover_samples(draft, index, phase)
    for index, phase in enumerate(draft.phases):
        _lower(draft, index, phase, new)
    if new:
        draft.substitute(draft.phases, new, ends=True)


def require(draft: Draft, small: int, large: int, origin: Origin) -> None:
    """Impose small <= large in the cheapest way."""
    graph = draft.graph
    for symbol, value, upper in ((small, large, True), (large, small, False)):
        if symbol in draft.unknowns and is_setting(graph, value):
            draft.unknowns[symbol] = bounded(draft.unknowns[symbol], Limit(value, origin), upper)
            return
    node = graph.apply(SUB, small, large)
    if graph.masks[node]:
        relations = draft.premises if is_setting(graph, node) else draft.conditions
        relations.append(Relation(node, False, origin))


def _cover_samples(draft: Draft, index: int, phase: PhaseDraft) -> None:
    times = [point.time for point in phase.points]
    for total in (phase.cost, *phase.totals.values()):
        times += [extreme(part.times) for part in total.samples for extreme in (np.min, np.max)]
    if times:
        graph, name, first, last = (
            draft.graph,
            draft.graph.spans[index].name,
            min(times),
            max(times),
        )
        origin = Origin(qualified(name, "first sample"), (), f"t0 <= {first:.12g}", "")
        require(draft, phase.t0, graph.constant(first), origin)
        origin = Origin(qualified(name, "last sample"), (), f"tf >= {last:.12g}", "")
        require(draft, graph.constant(last), phase.tf, origin)


def _lower(draft: Draft, index: int, phase: PhaseDraft, new: dict[int, int]) -> None:
    graph, span = draft.graph, draft.graph.spans[index]
    t0, tf = graph.substitute([phase.t0, phase.tf], new) if new else (phase.t0, phase.tf)
    order = Origin(qualified(span.name, "duration"), (), "t0 <= tf", "")
    own = [
        end in draft.unknowns and graph.entries[end][3][:2] == (kind, index)
        for kind, end in (("t0", t0), ("tf", tf))
    ]
    if not any(own):
        phase.duration = graph.apply(SUB, tf, t0)
        if graph.masks[phase.duration] & DECISION:
            require(draft, t0, tf, order)
        return
    # The free end, which is tf if both are, lies one duration from the other.
    forward = own[1]
    end, anchor = draft.unknowns.pop(tf if forward else t0), t0 if forward else tf

    def distance(time: int) -> int:
        return graph.apply(SUB, time, anchor) if forward else graph.apply(SUB, anchor, time)

    if forward and anchor == ZERO:
        phase.duration = end.symbol
    else:
        phase.duration = graph.hidden(order.name, end.symbol)
        new[end.symbol] = graph.apply(ADD if forward else SUB, anchor, phase.duration)
    near, far = (end.lower, end.upper) if forward else (end.upper, end.lower)
    lower, upper = (
        tuple(replace(b, value=distance(b.value)) for b in side) for side in (near, far)
    )
    guess = None if end.guess is None else distance(graph.constant(np.asarray(end.guess)[0]))
    guesses = _guessed_duration(draft, anchor, guess, lower, upper)
    if not is_setting(graph, anchor):
        for limit in end.lower:
            require(draft, limit.value, new[end.symbol], limit.origin)
        for limit in end.upper:
            require(draft, new[end.symbol], limit.value, limit.origin)
        lower = upper = ()
    if not any((graph.value(limit.value) or 0) > 0 for limit in lower):
        lower += (Limit(ZERO, order),)
    draft.unknowns[phase.duration] = Variable(end.name, phase.duration, lower, upper, guesses, None)


def _guessed_duration(
    draft: Draft, anchor: int, guess: int | None, lower: tuple[Limit, ...], upper: tuple[Limit, ...]
) -> np.ndarray:
    """The user's guess if it is positive, else a value well within the bounds."""
    graph, inputs = draft.graph, dict(draft.graph.defaults)
    if not is_setting(graph, anchor):
        for symbol, unknown in draft.unknowns.items():
            low = max((graph.default(b.value) for b in unknown.lower), default=-math.inf)
            high = min((graph.default(b.value) for b in unknown.upper), default=math.inf)
            given = 0.0 if unknown.guess is None else np.asarray(unknown.guess)[0]
            inputs[symbol] = min(max(given, low), high)

    def value(node: int) -> float:
        return (
            float(graph.evaluate([node], inputs)[0]) if graph.masks[node] else graph.default(node)
        )

    if guess is not None and value(guess) > 0:
        return np.array([value(guess)])
    low = max([0.0, *(value(limit.value) for limit in lower)])
    high = min([math.inf, *(value(limit.value) for limit in upper)])
    if not low <= high < math.inf or high == 0:
        return np.array([max(1.0, 2 * low)])
    return np.array([math.sqrt(low * high) or high / 2])
