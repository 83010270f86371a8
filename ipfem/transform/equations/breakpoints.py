"""Finds the jumps and kinks of functions of time, however narrow a pulse they make.

Each search is for the jumps of a staircase in time, and is sure where that is monotone between
samples. So a formula is searched from the inside out, and each part is sampled wherever a part of
it jumps, turns or changes sign.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.model.form import PHASE, Form, Phase
from ipfem.model.text import describe
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import Graph

from ..lowering.breakpoints import switch_operands
from .clock import Clock

SAMPLES = 1024  # evenly spaced, for the turns of sums and products
BATCH = 512  # so many points cost little more than one, so few brackets are cut into many parts
MAX_BREAKPOINTS = 50_000
MAX_GUIDES = 8 * MAX_BREAKPOINTS


class Staircase(NamedTuple):
    operand: int
    level: Callable[[np.ndarray], np.ndarray]  # whole numbers, rising with the operand
    breakpoints: bool  # else its jumps only tell where to sample


class Found(NamedTuple):
    breakpoints: np.ndarray
    marks: np.ndarray  # where any part jumps, turns or changes sign


def _quadrant(angle: np.ndarray) -> np.ndarray:
    return np.floor(angle / (math.pi / 2))


def _side(values: np.ndarray) -> np.ndarray:
    return (values > 0) * 1.0 - (values < 0)  # unlike np.sign, a number for NaN


class Search:
    """It has its own graph, so that searching leaves the model's as it was."""

    def __init__(self, form: Form, time: int, switches: list[int]) -> None:
        self.source, self.graph = form.graph, Graph()
        self.parameters = [s for s in form.graph.symbols(switches) if s != time]
        copies = form.graph.substitute([time, *self.parameters, *switches], {}, self.graph)
        self.symbols, tops = copies[: -len(switches)], copies[-len(switches) :]
        self.switches = dict(zip(tops, switches, strict=True))
        self.stairs: dict[int, list[Staircase]] = {}
        for node in self.graph.below(tops):
            if self.graph.masks[node] >= PHASE and (stairs := list(self._staircases(node))):
                self.stairs[node] = stairs
        self.times = lru_cache(maxsize=8)(self._times)

    def _staircases(self, node: int) -> Iterator[Staircase]:
        """What to search at a node, in this order."""
        g, (op, a, b, _) = self.graph, self.graph.entries[node]
        varying = [n for n in dict.fromkeys((a, b)) if g.masks[n] >= PHASE]
        scaled = min(g.masks[a], g.masks[b]) < PHASE and (op != o.DIV or varying == [a])
        if op in (o.SYMBOL, o.ADD, o.SUB, o.NEG) or (op in (o.MUL, o.GATE, o.DIV) and scaled):
            return
        switched = switch_operands(g, node)
        for operand, levels in switched or [(n, None) for n in varying]:
            if g.masks[operand] < PHASE:
                continue
            (slope,) = gradient(g, operand, self.symbols[:1])
            if g.masks[slope] >= PHASE:
                yield Staircase(slope, _side, False)
            if op == o.FLOOR:
                yield Staircase(operand, np.floor, True)
            elif op in (o.SIN, o.COS, o.TAN):
                yield Staircase(operand, _quadrant, False)
            elif op == o.TABLE:
                spline = g.entries[node][3]
                edges = (spline.xs if operand == a else spline.ys)[1:-1]
                yield Staircase(operand, partial(edges.searchsorted, side="right"), bool(levels))
            else:
                yield Staircase(operand, _side, bool(switched))

    @np.errstate(all="ignore")
    def _times(self, t0: float, tf: float, values: tuple[float, ...]) -> Found:
        inputs = dict(zip(self.symbols[1:], values, strict=True))
        precision = 4 * np.spacing(max(abs(t0), abs(tf)))
        marks: dict[int, np.ndarray] = {}  # by node: times just before and just after its jumps
        breakpoints = np.zeros(0)
        for node, stairs in self.stairs.items():
            below = self.graph.below([node])
            inner = [[t0, tf], *(marks[part] for part in below if part in marks)]
            own = np.zeros(0)
            for stair in stairs:
                known = np.unique(np.concatenate([*inner, own]))
                between = (known[1:] + known[:-1]) / 2
                times = np.unique(np.concatenate([known, between, np.linspace(t0, tf, SAMPLES)]))
                found = self._jumps(stair, inputs, times, precision)
                if found is not None and stair.breakpoints:
                    breakpoints = np.unique(np.append(breakpoints, found[1]))
                    breakpoints = breakpoints[np.diff(breakpoints, append=np.inf) > 2 * precision]
                if found is None or len(breakpoints) > MAX_BREAKPOINTS:
                    raise self._too_many(node, t0, tf)
                own = np.append(own, found)
            marks[node] = own
        return Found(breakpoints, np.unique(np.concatenate([[], *marks.values()])))

    def _jumps(
        self, stair: Staircase, inputs: dict[int, float], times: np.ndarray, precision: float
    ) -> np.ndarray | None:
        """(2, jumps): a tight bracket around each. None if there are too many."""

        def level(at: np.ndarray) -> np.ndarray:
            (values,) = self.graph.evaluate([stair.operand], {**inputs, self.symbols[0]: at})
            return stair.level(values)

        levels = level(times)
        rises = np.nan_to_num(np.diff(levels), posinf=0.0, neginf=0.0)
        counts = np.where(np.diff(times) > precision, np.abs(rises), rises != 0)
        if counts.sum() > MAX_GUIDES:
            return None
        counts = counts.astype(int)
        cell = np.repeat(np.arange(len(counts)), counts)  # one bracket for each level passed
        rank = np.arange(len(cell)) - (counts.cumsum() - counts)[cell]
        direction = np.sign(rises[cell])
        threshold = direction * levels[cell] + rank
        low, high, each = times[cell], times[cell + 1], np.arange(len(cell))
        parts = max(BATCH // max(len(cell), 1), 2)
        while (high - low > precision).any():
            cuts = np.linspace(low, high, parts + 1)
            passed = direction * level(cuts[1:-1]) > threshold
            first = np.where(passed.any(0), passed.argmax(0), parts - 1)
            low, high = cuts[first, each], cuts[first + 1, each]
        return np.array([low, high])

    def _too_many(self, node: int, t0: float, tf: float) -> ModelError:
        switch = next(s for top, s in self.switches.items() if node in self.graph.below([top]))
        return ModelError(
            f"with `{describe(self.source, switch)}` the model jumps or turns more than "
            f"{MAX_BREAKPOINTS} times for t in [{t0:g}, {tf:g}], too often to give each time "
            "a node. Use its average instead, or a shorter horizon."
        )


def breakpoint_times(
    form: Form, phase: Phase, parameters: Mapping[int, float], clock: Clock
) -> list[float]:
    """In no order. Those that have a formula may lie outside the horizon."""
    masks, t0, tf = form.graph.masks, clock.t0, clock.t0 + float(clock.elapsed[-1])
    switches = [node for node in phase.breakpoints if masks[node] >= PHASE]
    times = form.graph.evaluate(
        [node for node in phase.breakpoints if masks[node] < PHASE], parameters
    )
    if not switches or not 0 < tf - t0 < math.inf:
        return times
    return times + _found(form, phase.time, switches, parameters, clock).breakpoints.tolist()


def turning_times(
    form: Form, time: int, nodes: list[int], parameters: Mapping[int, float], clock: Clock
) -> np.ndarray:
    """Where a part of these functions of time turns or changes sign; none if that is too often."""
    try:
        return _found(form, time, nodes, parameters, clock).marks
    except ModelError:
        return np.zeros(0)


def _found(
    form: Form, time: int, nodes: list[int], parameters: Mapping[int, float], clock: Clock
) -> Found:
    if (key := ("breakpoints", *nodes)) not in form.cache:
        form.cache[key] = Search(form, time, nodes)
    search = form.cache[key]
    values = tuple(parameters[symbol] for symbol in search.parameters)
    return search.times(clock.t0, clock.t0 + float(clock.elapsed[-1]), values)
