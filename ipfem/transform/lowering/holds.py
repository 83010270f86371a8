"""Keeps a control constant between its times of change, by equations that are local in time.

Two hidden states take turns. In each period one stands still and the control equals it, while the
other is free to move to the next period's level. So the cost is linear in the number of periods.
Samples of the control are read from those states, which do not jump.
"""

from dataclasses import replace

import numpy as np

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import DECISION, PHASE, Origin, Point, Relation, Samples, State, Variable
from ipfem.model.symbols import Key, key_of
from ipfem.symbolic.arrays import FAR
from ipfem.symbolic.graph import ONE, ZERO, Graph
from ipfem.symbolic.interpolation.spline import Spline
from ipfem.symbolic.operations import ADD, MUL, SUB, TABLE
from ipfem.symbolic.source import Site

from .draft import Draft
from .functionals import replace_functionals

TURNS = "whose turn it is"  # the name of the table that is 0 in even periods and 1 in odd ones
ROUNDING = 1e-9  # of the shortest period: a sample this near to a change is taken at it


class _Hold:
    def __init__(self, graph: ModelGraph, control: Variable, turn: int) -> None:
        self.graph, self.turn, self.changes = graph, turn, np.array(control.hold)
        self.states = [_state(graph, control, parity) for parity in ("even", "odd")]
        self.level = self.in_turn(*(state.symbol for state in self.states))
        gaps = np.diff(self.changes)
        self.reach = ROUNDING * (gaps.min() if len(gaps) else np.abs(self.changes).sum())

    def in_turn(self, even: int, odd: int) -> int:
        apply = self.graph.apply
        return apply(ADD, apply(MUL, apply(SUB, ONE, self.turn), even), apply(MUL, self.turn, odd))

    def snapped(self, times: np.ndarray) -> np.ndarray:
        """0.3 and 3 * 0.1 must not lie in different periods."""
        if not len(self.changes):
            return times
        after = self.changes.searchsorted(times - self.reach).clip(max=len(self.changes) - 1)
        return np.where(abs(self.changes[after] - times) <= self.reach, self.changes[after], times)

    def at(self, time: float) -> int:
        times = self.snapped(np.array([time]))
        state = self.states[int(self.changes.searchsorted(times[0], "right")) % 2]
        return self.graph.at(np.array(state.symbol), times).item()


def is_turn(graph: Graph, node: int) -> bool:
    """Such a table jumps at nodes that stay at their times, even if the horizon is free."""
    return graph.entries[node][0] == TABLE and graph.entries[node][3].name == TURNS


def lower_holds(draft: Draft) -> None:
    graph = draft.graph
    holds: dict[int, _Hold] = {}
    for phase, span in zip(draft.phases, graph.spans, strict=True):
        turns: dict[tuple[float, ...], int] = {}
        for control in [v for v in phase.variables if v.hold is not None]:
            assert control.hold is not None
            if control.hold not in turns:
                turns[control.hold] = _turn(graph, span.time, control.hold)
                first = sum(isinstance(v, State) for v in phase.variables)
                phase.points += [Point(ZERO, first, time) for time in control.hold]  # for nodes
            hold = holds[control.symbol] = _Hold(graph, control, turns[control.hold])
            phase.variables += hold.states if control.hold else hold.states[:1]
            for part, node in (
                ("hold", hold.in_turn(*(state.rate for state in hold.states))),
                ("level", graph.apply(SUB, control.symbol, hold.level)),
            ):
                name = control.name
                origin = Origin(f"{part} of {name}", (), name, "", serves=f"{name}.hold")
                phase.relations.append(Relation(node, True, origin))
    if holds:
        replace_functionals(draft, lambda _, key: _sampled(graph, holds, key))


def _turn(graph: ModelGraph, time: int, changes: tuple[float, ...]) -> int:
    if not changes:
        return ZERO
    odd = (np.arange(len(changes) + 1) % 2.0).reshape(-1, 1, 1, 1)
    table = Spline(TURNS, np.array([-FAR, *changes, FAR]), np.arange(2.0), odd)
    return graph.apply(TABLE, time, ZERO, table)


def _state(graph: ModelGraph, control: Variable, parity: str) -> State:
    key, suffix = key_of(graph, control.symbol), f" in {parity} periods"
    key = key._replace(kind="state", name=key.name + suffix)
    assert key.phase is not None
    symbol = graph.state(key, DECISION | PHASE << key.phase)
    common = control.name + suffix, symbol, (), (), control.guess, control.scale
    return State(*common, *graph.companions[symbol], None, None, Site(), hold=control.hold)


def _sampled(graph: ModelGraph, holds: dict[int, _Hold], key: Key) -> int | None:
    """A sample or a sum of them, in terms of the hidden states."""
    if key.kind == "sum":
        parts = tuple(_summed(graph, holds, part) for part in key.samples)
        return graph.symbol(key._replace(samples=parts), DECISION)
    varying = [s for s in graph.symbols([key.node]) if graph.varies(s)]
    if key.kind != "at" or not any(s in holds for s in varying):
        return None
    new = {
        s: holds[s].at(key.time) if s in holds else graph.at(np.array(s), key.time).item()
        for s in varying
    }
    return graph.substitute([key.node], new)[0]


def _summed(graph: ModelGraph, holds: dict[int, _Hold], samples: Samples) -> Samples:
    for symbol in graph.symbols([samples.node]):
        if hold := holds.get(symbol):
            (node,) = graph.substitute([samples.node], {symbol: hold.level})
            samples = replace(samples, node=node, times=hold.snapped(samples.times))
    return samples
