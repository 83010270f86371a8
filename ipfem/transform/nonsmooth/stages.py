"""A model whose order of events is known, with their times as unknowns.

Between two events every condition has one value, so the model is smooth there. Each event is a knot
of the clock: its node of the mesh moves with it, and nothing needs to be smoothed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import PARAMETER, Form, Limit, Origin, Phase, Relation, Variable
from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import ONE, ZERO

from .complementarity import bounds_of, find_products


class Stage(NamedTuple):
    """What holds between two events."""

    values: Mapping[int, int]  # node of the model: what it is here
    margins: Mapping[tuple[int, int], int]  # (condition, side): a node <= 0 that keeps it so
    cases: Mapping[int, int]  # node of a relation or bound: what stands for it here

    def case(self, graph: ModelGraph, node: int) -> int:
        return graph.substitute([self.cases.get(node, node)], self.values)[0]


@dataclass(frozen=True, eq=False)
class Staging:
    """Of one phase. Positions are in the mesh's coordinate."""

    events: np.ndarray
    stages: Sequence[Stage]
    room: Mapping[tuple[int, int], float]  # per margin: its value in a stage that has none
    knots: np.ndarray  # those that the clock has already
    fixed: Mapping[float, float]  # position: time, of these and all that no event may take along
    sizes: Mapping[int, float]  # by symbol, of variables that may be zero in every stage
    swapped: bool = False  # whether events have changed places already

    def without(self, gone: np.ndarray) -> "Staging":
        """Without the stages so marked. Neighbours that are then alike become one."""
        kept, ends = (~gone).nonzero()[0].tolist(), np.r_[0.0, self.events, 1.0]
        pairs = [(a, b) for a, b in pairwise(kept) if self.stages[a] != self.stages[b]]
        events = np.array([(ends[a + 1] + ends[b]) / 2 for a, b in pairs])
        stages = [self.stages[k] for k in (kept[0], *(b for _, b in pairs))]
        return replace(self, events=events, stages=stages)

    def reordered(self, gone: np.ndarray) -> "Staging | None":
        """Two conditions that change at the ends of a stage that is `gone` may want to change in
        the other order. None if there are no such, or that has been tried."""
        stages = list(self.stages)
        for k in () if self.swapped else (gone[1:-1].nonzero()[0] + 1).tolist():
            stages[k] = _other_way(*self.stages[k - 1 : k + 2]) or stages[k]
        return None if stages == list(self.stages) else replace(self, stages=stages, swapped=True)


def _other_way(before: Stage, between: Stage, after: Stage) -> Stage | None:
    """The stage in which what changes after `between` has done so, and what changed before not."""
    early, late = (
        {node for node, value in between.values.items() if stage.values.get(node) != value}
        for stage in (before, after)
    )
    if not (early and late) or early & late or between.cases:
        return None
    margins = {key: node for key, node in before.margins.items() if key[0] not in late}
    margins |= {key: node for key, node in after.margins.items() if key[0] in late}
    return Stage(
        {**before.values, **{n: after.values[n] for n in late if n in after.values}}, margins, {}
    )


class Knot(float):
    """A position in the mesh's coordinate, given in place of a time."""


@dataclass(frozen=True, eq=False)
class StagedPhase(Phase):
    knots: Mapping[float, int]  # in order, each with the node of the time elapsed there
    passed: Mapping[int, float]  # per event: the node `its time < t`, and its knot
    places: Mapping[int, tuple[int, Knot]]  # symbol: which state it is, at which event
    settled: bool = True  # False if its events are only the switches of discrete controls


def is_staged(form: Form) -> bool:
    return any(isinstance(phase, StagedPhase) for phase in form.phases)


def is_settled(form: Form) -> bool:
    """Whether the events that the solution decides have their stages already."""
    return any(isinstance(phase, StagedPhase) and phase.settled for phase in form.phases)


def staged(form: Form, stagings: Sequence[Staging | None]) -> Form:
    """The new unknowns and conditions come last."""
    unknowns, conditions, phases = list(form.unknowns), list(form.conditions), list(form.phases)
    graph = form.graph
    assert isinstance(graph, ModelGraph)
    for p, staging in enumerate(stagings):
        if staging:
            phases[p] = _staged(graph, p, phases[p], staging, unknowns, conditions)
    return form.changed(phases=phases, unknowns=unknowns, conditions=conditions)


def _staged(
    graph: ModelGraph, p: int, phase: Phase, staging: Staging, unknowns: list[Variable],
    conditions: list[Relation],
) -> Phase:  # fmt: skip
    stages, events = staging.stages, staging.events.tolist()
    elapsed = _elapsed(graph, phase, staging, unknowns)
    times = [graph.apply(o.ADD, phase.t0, elapsed[knot]) for knot in events]
    passed = [graph.apply(o.LESS, time, phase.time) for time in times]

    def chosen(nodes: list[int]) -> int:
        result = nodes[0]
        for test, before, node in zip(passed, nodes, nodes[1:], strict=False):
            result = result if node == before else graph.where(test, node, result)
        return result

    def rewritten(node: int) -> int:
        replaced = {n for stage in stages for n in stage.values} & {*graph.below([node])}
        values = {n: chosen([stage.values[n] for stage in stages]) for n in replaced}
        return graph.substitute([node], values)[0]

    products = {product.node for product in find_products(graph, phase)}
    own = [replace(r, equality=r.equality or r.node in products) for r in phase.relations]
    decided, variables = {node for stage in stages for node in stage.cases}, {}
    for v in (*phase.states, *phase.controls):  # a bound cannot differ from stage to stage
        moved = {node: limit for node, limit in bounds_of(graph, v).items() if node in decided}
        own += [Relation(node, False, limit.origin) for node, limit in moved.items()]
        lower, upper = (
            tuple(one for one in side if one not in moved.values()) for side in (v.lower, v.upper)
        )
        scale = v.scale if v in phase.states else v.scale or staging.sizes.get(v.symbol)
        variables[v] = replace(v, lower=lower, upper=upper, scale=scale)
    relations = [
        replace(r, node=chosen([stage.case(graph, r.node) for stage in stages]))
        if r.node in decided and (r.node in products or not r.equality)
        else replace(r, node=rewritten(r.node))
        for r in own
    ]
    for key, room in staging.room.items():
        node = chosen([stage.margins.get(key, graph.constant(-room)) for stage in stages])
        relations.append(Relation(node, False, _origin(graph, *key)))
    earlier = phase if isinstance(phase, StagedPhase) else None
    places = dict(earlier.places if earlier else {})
    for k, (knot, time) in enumerate(zip(events, times, strict=True)):
        there = {phase.time: time}
        for i, x in enumerate(phase.states):
            there[x.symbol] = graph.hidden(f"{x.name} at event {p}.{len(places)}", x.symbol)
            places[there[x.symbol]] = i, Knot(knot)
        for r in _at_event(graph, phase, own, stages[k], stages[k + 1]):
            origin = Origin(
                f"{r.origin.name} at event {k + 1}", r.origin.index, r.origin.text, r.origin.source
            )
            conditions.append(Relation(graph.substitute([r.node], there)[0], r.equality, origin))
    parts: dict[str, Any] = vars(phase) | {
        "relations": tuple(relations),
        "states": tuple(variables[x] for x in phase.states),
        "controls": tuple(variables[u] for u in phase.controls),
        "cost": replace(phase.cost, integrand=rewritten(phase.cost.integrand)),
        "totals": {
            s: replace(t, integrand=rewritten(t.integrand)) for s, t in phase.totals.items()
        },
        "knots": dict(sorted(elapsed.items())),
        "passed": dict(earlier.passed if earlier else {}) | dict(zip(passed, events, strict=True)),
        "settled": True,
        "places": places,
    }
    return StagedPhase(**parts)


def _origin(graph: ModelGraph, condition: int, side: int) -> Origin:
    text = graph.describe(condition)
    return Origin(f"the side of {text}", (side,), text, "")


def _at_event(
    graph: ModelGraph, phase: Phase, relations: list[Relation], before: Stage, after: Stage
) -> list[Relation]:
    """What starts or ends there, and involves nothing that can jump. Its multiplier has a point
    mass at the event, which only a condition can carry."""
    found = [
        Relation(node, True, _origin(graph, condition, side))
        for (condition, side), node in before.margins.items()
        if graph.apply(o.NEG, node) == after.margins.get((condition, 1 - side))
    ]
    for r in relations:
        cases = {stage.case(graph, r.node) for stage in (before, after)}
        near = sorted(case for case in cases if graph.entries[case][0] != o.MAX)
        found += [replace(r, node=case) for case in near if len(cases) > 1]
    jumping = {u.symbol for u in phase.controls} | {x.rate for x in phase.states}
    return [
        r
        for r in found
        if graph.masks[r.node] > PARAMETER and jumping.isdisjoint(graph.symbols([r.node]))
    ]


def _elapsed(
    graph: ModelGraph, phase: Phase, staging: Staging, unknowns: list[Variable]
) -> dict[float, int]:
    """By knot. An event is an unknown share of the way from the last knot to the next fixed one."""
    events, fixed = staging.events, np.array(sorted(staging.fixed))
    after = fixed.searchsorted(events)
    elapsed = {
        float(knot): graph.apply(o.SUB, graph.constant(staging.fixed[knot]), phase.t0)
        for knot in (*staging.knots, *fixed[after - 1], *fixed[after])
    } | {0.0: ZERO, 1.0: phase.duration}
    if isinstance(phase, StagedPhase):
        elapsed |= phase.knots
    for k, event in enumerate(events):
        left, right = max([fixed[after[k] - 1], *events[:k]]), fixed[after[k]]
        name, share = f"the time of event {len(unknowns)}", (event - left) / (right - left)
        symbol, origin = graph.hidden(name, ZERO), Origin(name, (), name, "", serves=name)
        lower, upper = (Limit(ZERO, origin),), (Limit(ONE, origin),)
        unknowns.append(Variable(name, symbol, lower, upper, np.array([share]), 1.0))
        way = graph.apply(o.MUL, symbol, graph.apply(o.SUB, elapsed[right], elapsed[left]))
        elapsed[float(event)] = graph.apply(o.ADD, elapsed[left], way)
    return elapsed
