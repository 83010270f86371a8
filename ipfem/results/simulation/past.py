"""The method of steps: delayed quantities are read from what has been integrated so far."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ipfem.model.form import Form, Phase
from ipfem.model.symbols import key_of, kind_of

INSIDE = 1e-9  # of the way to an element's middle, so that a jump is read on the proper side


class Past:
    """States come from the integration. Controls, algebraic variables and rates are as computed."""

    def __init__(
        self, form: Form, phase: Phase, settings: Mapping[int, float], edges: np.ndarray,
        symbols: list[int], computed: Callable[[int, float], np.ndarray],
    ) -> None:  # fmt: skip
        self.graph, self.time, self.settings = form.graph, phase.time, settings
        self.edges, self.symbols, self.computed = edges, symbols, computed
        own = [u.symbol for u in phase.controls if kind_of(self.graph, u.symbol) == "delayed"]
        self.delays = {symbol: key_of(self.graph, symbol) for symbol in own}
        declared = {symbol: k for k, symbol in enumerate(symbols)}  # a hold adds hidden states
        self.starts = {x.start: declared[x.symbol] for x in phase.states if x.symbol in declared}
        lags = self.graph.evaluate([key.delay[0] for key in self.delays.values()], settings)
        self.lags = dict(zip(self.delays, map(float, lags), strict=True))
        self.shortest = min((lag for lag in self.lags.values() if lag > 0), default=np.inf)
        self._last: tuple[float, dict[int, np.ndarray]] = np.nan, {}
        self.ends: list[float] = []  # of the steps taken
        self.steps: list[tuple[int, Any]] = []  # each with its element and its interpolant

    @cached_property
    def _constants(self) -> dict[int, float]:
        first = self.computed(0, -1.0)
        return {**self.settings, **{start: first[k] for start, k in self.starts.items()}}

    def note(self, element: int, run: Any) -> None:
        """Keep the integrator's last step."""
        if self.delays:
            left, right = self.edges[element : element + 2]
            self.ends.append(left + (run.t + 1) / 2 * (right - left))
            self.steps.append((element, run.dense_output()))

    def inputs(self, time: float, element: int, point: np.ndarray) -> dict[int, np.ndarray]:
        """Each delayed quantity, at a time in this element at which the variables are `point`."""
        time += INSIDE * (self.edges[element : element + 2].mean() - time)
        if self._last[0] != time or 0.0 in self.lags.values():  # Newton's steps ask again
            self._last = time, {s: np.array([self._value(s, time, point)]) for s in self.delays}
        return self._last[1]

    def _value(self, symbol: int, time: float, now: np.ndarray) -> float:
        graph, earlier = self.graph, time - self.lags[symbol]
        if earlier < self.edges[0]:
            known = {**self._constants, self.time: time}
            return float(graph.evaluate([self.delays[symbol].delay[1]], known)[0])
        node, point = self.delays[symbol].node, self._point(earlier) if earlier < time else now
        if node in self.symbols:
            return point[self.symbols.index(node)]
        known = {**self._constants, self.time: earlier}
        known |= dict(zip(self.symbols, point, strict=True))
        inner = [s for s in graph.symbols([node]) if kind_of(graph, s) == "delayed"]
        known |= {s: self._value(s, earlier, point) for s in inner}
        return float(graph.evaluate([node], known)[0])

    def _point(self, time: float) -> np.ndarray:
        element = int(self.edges[1:-1].searchsorted(time))
        point = self.computed(element, self._local(element, time))
        if self.steps:
            element, states = self.steps[min(bisect_left(self.ends, time), len(self.ends) - 1)]
            values = states(self._local(element, time))
            point[: len(values)] = values
        return point

    def _local(self, element: int, time: float) -> float:
        left, right = self.edges[element : element + 2]
        return 2 * (time - left) / (right - left) - 1
