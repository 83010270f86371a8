"""The values of a problem's expressions along a record. Symbols are matched by name."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ipfem.core.errors import ModelError
from ipfem.model.symbols import INFINITY, Key, key_of, kind_of, qualified
from ipfem.symbolic.operands import Scope, flat, nodes_of, scope_of

from .curves import Onward, Places, distribute
from .extrema import largest
from .names import Index, Quantity, entry
from .record import Record

BLOCK = 1 << 22  # intermediate values held at once
EXTRA_POINTS = 6  # Gauss points of an integral, beyond the degree
TAIL_PIECES = 32  # of an integral, between the last node of an endless phase and its horizon
# In lengths of an endless phase, after its last node: where an extreme is sought along the trends.
TAIL_TIMES = np.append(np.geomspace(1e-3, 1e3, 2000), np.inf)
SIDE = 1e-9  # of an element: so far inside it, a place chooses its side of a delayed jump

Columns = Mapping[int, np.ndarray]


def parse(what: Any, own: Scope | None) -> tuple[Any, np.ndarray]:
    """The graph and nodes of an expression, which must be in the graph `own` if there is one."""
    if (graph := scope_of(what)) is None:
        raise TypeError(f"expected a name or an expression of the problem, not {what!r:.60}")
    return graph, nodes_of(own or graph, what)


class Evaluator:
    def __init__(self, graph: Any, record: Record) -> None:
        self.graph, self.record = graph, record

    def quantity(self, nodes: np.ndarray) -> Quantity:
        outputs = flat(nodes)
        owners = {self.graph.phase_of(node) for node in outputs} - {None}
        if not owners:
            return Quantity("the expression", self.values(outputs, None)[0].reshape(nodes.shape))
        if len(owners) > 1:
            raise ModelError("the entries belong to different phases: sample them one by one")

        def piece(places: Places) -> np.ndarray:
            return self.values(outputs, places).reshape(len(places.local), *nodes.shape)

        return Quantity("the expression", pieces={self.position(owners.pop()): piece})

    def of_states(self, nodes: np.ndarray, index: Index, times: Any) -> Any:
        """Sample, for each of these states, the curve that the index has under its name."""
        samples = []
        for node in flat(nodes):
            if kind_of(self.graph, node) != "state":
                raise ValueError(f"`{self.graph.describe(node)}` is not a state, so has no costate")
            key = key_of(self.graph, node)
            whole = index[qualified(self._primal(key).name, key.name)]
            samples.append(entry(np.asarray(whole.sample(self.record.phases, times)), key.entry))
        values = np.stack(samples, axis=-1).reshape(np.shape(times) + nodes.shape)
        return values if values.ndim else float(values)

    def position(self, phase: Any) -> int:
        """Where the record has a phase of the graph."""
        name = self.graph.spans[phase].name
        for position, primal in enumerate(self.record.phases):
            if primal.name == name:
                return position
        raise self._foreign(f"phase {name!r}" if name else "horizon of its own")

    def values(
        self, nodes: Sequence[int], places: Places | None, columns: Columns | None = None
    ) -> np.ndarray:
        """(places, nodes). Nodes that do not vary with time need no places, and give one row."""
        below, count = self.graph.below(nodes), 1 if places is None else len(places.local)
        symbols = [node for node in below if kind_of(self.graph, node)]
        leaves = self.leaves(symbols, places, columns or {})
        result, step = np.empty((count, len(nodes))), max(256, BLOCK // len(below))
        for first in range(0, count, step):
            part = slice(first, first + step)
            inputs = {s: v[part] if np.ndim(v) else v for s, v in leaves.items()}
            for column, value in zip(result.T, self.graph.evaluate(nodes, inputs), strict=True):
                column[part] = value
        return result

    def leaves(self, symbols: Sequence[int], places: Any, columns: Columns) -> dict[int, Any]:
        found, moments = {}, defaultdict(list)
        sampled: dict[tuple[str, str], np.ndarray] = {}  # a vector is sampled once
        for symbol in symbols:
            key = key_of(self.graph, symbol)
            if key.kind in ("state", "control", "rate", "start", "end"):
                label = (key.kind, qualified(self._primal(key).name, key.name))
                if label not in sampled:
                    sampled[label] = self.variable(key, places)
                found[symbol] = entry(sampled[label], key.entry)
            elif key.kind == "at":
                moments[key.phase, key.node].append((symbol, key.time))
            elif key.kind == "delayed":
                found[symbol] = self.delayed(key, places)
            elif key.kind == "integral":
                found[symbol] = self.integral(key)
            elif key.kind in ("max", "min"):
                found[symbol] = self.extreme(key)
            elif key.kind == "sum":
                parts = (self._at(key.phase, s.node, s.times, s.columns) for s in key.samples)
                found[symbol] = sum(part.sum() for part in parts)
            else:
                found[symbol] = self.number(symbol, key, places, columns)
        for (phase, node), pairs in moments.items():
            times = np.array([time for _, time in pairs])
            found.update(zip((s for s, _ in pairs), self._at(phase, node, times, {}), strict=True))
        return found

    def variable(self, key: Key, places: Places) -> np.ndarray:
        """All entries of a variable, its rate or its value at one end."""
        primal = self._primal(key)
        curve = primal.states.get(key.name) or primal.controls.get(key.name)
        if curve is None or curve.coefficients.ndim != 2 + len(key.entry):
            raise self._foreign(f"variable {key.name!r} of this shape")
        if key.kind == "end" and primal.horizon is not None:
            return Places.of(primal, np.array([np.inf])).values(curve)[0]
        if key.kind in ("start", "end"):
            return Places.at_end(primal.edges, key.kind == "end").values(curve)[0]
        return places.rates(curve) if key.kind == "rate" else places.values(curve)

    def number(self, symbol: int, key: Key, places: Places, columns: Columns) -> Any:
        if key.kind == "time":
            return places.times
        if key.kind == "column":
            return columns[symbol]
        if key.kind in ("t0", "tf"):
            return self._primal(key).edges[0 if key.kind == "t0" else -1]
        known = self.record.parameters if key.kind == "parameter" else self.record.unknowns
        if key.name == INFINITY and any(p.horizon is not None for p in self.record.phases):
            return np.inf
        if key.name not in known:
            raise self._foreign(f"{key.kind} {key.name!r}")
        return np.asarray(known[key.name])[key.entry]

    def delayed(self, key: Key, places: Places) -> np.ndarray:
        lag, history = key.delay
        edges, times = places.edges, places.times - self.values([lag], None)[0, 0]
        shift = SIDE * places.local * places.widths
        inside, endless = times - shift, isinstance(places, Onward)
        earlier = Places.of(self._primal(key), inside) if endless else Places.at(edges, inside)
        earlier = replace(earlier, local=earlier.local + 2 * shift / earlier.widths)
        past, values = self.values([history], places), self.values([key.node], earlier)
        return np.where(inside < edges[0], past[:, 0], values[:, 0])

    def integral(self, key: Key) -> float:
        primal = self._primal(key)
        points, weights = leggauss(primal.degree + EXTRA_POINTS)
        edges = primal.edges
        places = Places.in_each(edges, points)
        if primal.horizon is not None:
            edges = np.append(edges, np.linspace(edges[-1], primal.horizon, TAIL_PIECES + 1)[1:])
            places = Places.of(primal, Places.in_each(edges, points).times)
        values = self.values([key.node], places)
        return float(np.diff(edges) @ values.reshape(-1, len(points)) @ weights / 2)

    def extreme(self, key: Key) -> float:
        sign, primal = 1 if key.kind == "max" else -1, self._primal(key)

        def signed(places: Places) -> np.ndarray:
            return sign * self.values([key.node], places)[:, 0]

        best = largest(signed, primal.edges)
        if primal.horizon is not None:
            start, end = primal.edges[[0, -1]]
            with np.errstate(all="ignore"):  # t * exp(-t) is NaN at infinity
                late = signed(Places.of(primal, end + (end - start) * TAIL_TIMES))
            if not np.isinf(late[-1]):  # a drift within the tolerance also leads to infinity
                best = float(late[~np.isnan(late)].max(initial=best))
        return sign * best

    def _at(self, phase: Any, node: int, times: np.ndarray, columns: Columns) -> np.ndarray:
        primal = self.record.phases[self.position(phase)]
        distribute([primal], times, "the solution")
        return self.values([node], Places.of(primal, times), columns)[:, 0]

    def _primal(self, key: Key) -> Any:
        return self.record.phases[self.position(key.phase)]

    def _foreign(self, what: str) -> ModelError:
        return ModelError(f"this solution of {self.record.name!r} has no {what}")
