"""Guesses for the states that a fit measures: they start on their data.

From a flat guess, a fit sees neither the sizes of its states nor their swings, and it settles on
the mean of an oscillation.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ipfem.model.form import Samples
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import ZERO, Graph
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import PhaseEquations

_POWERS = 10.0 ** np.arange(-30, 31)
BRACKETS = np.concatenate([-_POWERS[::-1], _POWERS])  # among which a misfit's least is sought
BISECTIONS = 14  # of a decade: three digits are enough for a guess
MOST_SEARCHED = 2000  # samples; of more, a misfit that is no square is searched at only some


def measured(
    instance: Instance, clocks: Sequence[Clock], unknowns: np.ndarray
) -> dict[int, Callable[[np.ndarray], np.ndarray]]:
    """For each measured state, the line through its data and its fixed ends."""
    guesses: dict[int, Callable[[np.ndarray], np.ndarray]] = {}
    for first, e, clock in zip(
        instance.first_variable, instance.equations.phases, clocks, strict=True
    ):
        found = defaultdict(list)
        for samples, _ in e.samples:
            for state, times, values in _readings(instance, e, samples, unknowns):
                found[first + state].append([clock.positions(times), values])
        for number, parts in found.items():
            positions, values = np.hstack(parts)
            if len(values) and np.ptp(values) > 0:  # a constant is a set point
                ends = instance.initial[number], instance.final[number]
                guesses[number] = _line(positions, values, ends)
    return guesses


def _line(
    positions: np.ndarray, values: np.ndarray, ends: tuple[float, float]
) -> Callable[[np.ndarray], np.ndarray]:
    """Through the mean of the values at each position."""
    for position, value in enumerate(ends):
        if not np.isnan(value):
            others = positions != position
            positions = np.append(positions[others], position)
            values = np.append(values[others], value)
    positions, group = np.unique(positions, return_inverse=True)
    means = np.bincount(group, values) / np.bincount(group)
    return lambda wanted: np.interp(wanted, positions, means)


def _readings(
    instance: Instance, e: PhaseEquations, samples: Samples, unknowns: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each state whose misfit involves no other, the times and values at which it is least."""
    form, graph = instance.form, Graph()
    (node,) = form.graph.substitute([samples.node], {}, graph)
    symbols = form.graph.symbols([samples.node])
    own = dict(zip(symbols, form.graph.substitute(symbols, {}, graph), strict=True))
    known = {u.symbol: value for u, value in zip(form.unknowns, unknowns, strict=True)}
    known |= instance.parameters | {e.phase.time: samples.times, **samples.columns}
    inputs = {own[s]: np.broadcast_to(known[s], len(samples.times)) for s in symbols if s in known}
    states = {own[state.symbol]: i for i, state in enumerate(e.phase.states) if state.symbol in own}
    for x, slope in zip(states, gradient(graph, node, list(states)), strict=True):
        if slope == ZERO or not set(graph.symbols([slope])) <= {x, *inputs}:
            continue
        (curvature,) = gradient(graph, slope, [x])
        if x in graph.symbols([curvature]):
            some = slice(None, None, 1 + len(samples.times) // MOST_SEARCHED)
            times, data = samples.times[some], {s: values[some] for s, values in inputs.items()}
            values = _searched(graph, slope, x, data, len(times))
        else:
            times = samples.times
            at_zero, bend = graph.evaluate([slope, curvature], inputs | {x: np.zeros(len(times))})
            values = -at_zero / np.where(bend > 0, bend, np.full(len(times), np.nan))
        yield states[x], times[np.isfinite(values)], values[np.isfinite(values)]


def _searched(
    graph: Graph, slope: int, x: int, inputs: dict[int, np.ndarray], count: int
) -> np.ndarray:
    """Where a misfit's slope turns from falling to rising; NaN unless it does so just once."""

    def slopes(values: np.ndarray) -> np.ndarray:
        return graph.evaluate([slope], inputs | {x: values})[0]

    grid = slopes(np.repeat(BRACKETS[:, None], count, 1))
    defined = np.isfinite(grid)
    turns = (grid[:-1] < 0) & (grid[1:] >= 0) & defined[:-1] & defined[1:]
    low, high = BRACKETS[turns.argmax(0)], BRACKETS[turns.argmax(0) + 1]
    for _ in range(BISECTIONS):
        falling = slopes(middle := (low + high) / 2) < 0
        low, high = np.where(falling, middle, low), np.where(falling, high, middle)
    return np.where(turns.sum(0) == 1, high, np.nan)
