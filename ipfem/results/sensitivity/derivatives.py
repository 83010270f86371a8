"""Derivatives of a solution by a parameter."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ipfem.model.symbols import Key, kind_of
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.operands import flat
from ipfem.symbolic.operations import gate

from ..records import names
from ..records.curves import Places
from ..records.expressions import Columns, Evaluator, parse
from ..records.record import Curve, Primal, Record
from .fixed_times import FixedTimes
from .piecewise import Piecewise, discontinuities_in
from .regularity import has_loose_jumps, has_loose_kinks, measure
from .resolving import Neighbours
from .response import FIRST, Response


class _Linear:
    """The derivatives by one parameter, from those at fixed places in the moving elements."""

    def __init__(self, graph: Any, record: Record, moving: Record, size: float) -> None:
        self.graph, self.record, self.moving, self.size = graph, record, moving, size
        self.slopes = _at_fixed_time(record, moving)

    def sample(self, what: Any, times: Any) -> Any:
        if isinstance(what, str):
            quantity = names.variables(self.record, self.slopes)[what]
        else:
            quantity = _Tangent(self).quantity(parse(what, self.graph)[1])
        return quantity.sample(self.record.phases, times)

    def predicted(self, change: float) -> Record:
        """The solution after a small change of the parameter."""

        def curves(own: dict[str, Curve], slopes: dict[str, Curve]) -> dict[str, Curve]:
            return {
                k: replace(slopes[k], coefficients=c.coefficients + change * slopes[k].coefficients)
                for k, c in own.items()
            }

        record, moving = self.record, self.moving
        phases = tuple(
            replace(
                own,
                edges=own.edges + change * slope.edges,
                states=curves(own.states, slope.states),
                controls=curves(own.controls, slope.controls),
            )
            for own, slope in zip(record.phases, moving.phases, strict=True)
        )
        return replace(
            record,
            phases=phases,
            unknowns={k: v + change * moving.unknowns[k] for k, v in record.unknowns.items()},
            parameters={k: v + change * moving.parameters[k] for k, v in record.parameters.items()},
        )


def by_each(record: Record, finished: Any, symbols: Sequence[int]) -> Iterator[tuple[float, Any]]:
    """For each parameter, the objective's derivative and what samples the others."""
    fields, response = finished.fields, None
    fixed_times = [FixedTimes(fields, p) for p in range(len(record.phases))]
    jumps, kinks = has_loose_jumps(fields), has_loose_kinks(fields)
    for symbol in symbols:
        size, regular = measure(fields, fixed_times, symbol)
        neighbours, moving = Neighbours(finished, symbol, size), None
        if regular and not jumps:
            response = response or Response(finished.result.outcome, record, fixed_times)
            moving, kinks = response.to(symbol, size), kinks or response.crowded
        if moving is None:
            yield float(neighbours.slope(lambda other: other.objective)), neighbours
        else:
            yield (
                moving.objective,
                neighbours if kinks else _Linear(finished.form.graph, record, moving, size),
            )


def symbols_of(form: Any, parameter: Any) -> np.ndarray:
    if isinstance(parameter, str):
        return np.asarray(
            names.Index("parameter", (), (), form.parameters)[parameter].constant, int
        )
    graph, nodes = parse(parameter, form.graph)
    if any(kind_of(graph, node) != "parameter" for node in flat(nodes)):
        raise ValueError(f"`{parameter}` is not a parameter. Declare one with problem.parameter.")
    return nodes


def _at_fixed_time(record: Record, slopes: Record) -> Record:
    """From derivatives at a fixed place in each element, which moves with the mesh."""
    phases = [
        replace(
            moved,
            states={k: _held(primal, c, moved, moved.states[k]) for k, c in primal.states.items()},
            controls={
                k: _held(primal, c, moved, moved.controls[k]) for k, c in primal.controls.items()
            },
        )
        for primal, moved in zip(record.phases, slopes.phases, strict=True)
    ]
    return replace(slopes, phases=tuple(phases))


def _held(primal: Primal, curve: Curve, moved: Primal, slope: Curve) -> Curve:
    """dx - x' dt. As dt is linear in ξ, this is a polynomial of the same degree."""
    modes, widths = curve.coefficients.shape[1], np.diff(primal.edges)
    derivative, times_xi = np.zeros((2, modes, modes))
    for k in range(1, modes):
        series = legendre.legder(np.eye(modes)[k, : k + 1])
        derivative[:k, k], times_xi[: k + 1, k] = series, legendre.legmulx(series)
    mean, linear = (moved.edges[1:] + moved.edges[:-1]) / widths, np.diff(moved.edges) / widths
    drift = mean[:, None, None] * derivative + linear[:, None, None] * times_xi
    shift = np.einsum("ejk,ek...->ej...", drift, curve.coefficients)
    return replace(slope, coefficients=slope.coefficients - shift)


class _Tangent(Evaluator):
    """The chain rule. Its record holds the derivatives at fixed time, on the solution's mesh."""

    def __init__(self, linear: _Linear) -> None:
        self.linear, graph, record, slopes = linear, linear.graph, linear.record, linear.slopes
        pairs = zip(record.phases, slopes.phases, strict=True)
        phases = tuple(replace(moved, edges=primal.edges) for primal, moved in pairs)
        super().__init__(graph, replace(slopes, phases=phases))
        self.plain, self.moves = Evaluator(graph, record), [phase.edges for phase in slopes.phases]

    def values(
        self, nodes: Sequence[int], places: Places | None, columns: Columns | None = None
    ) -> np.ndarray:
        result = np.zeros((1 if places is None else len(places.local), len(nodes)))
        slopes = self.leaves(self.graph.symbols(nodes), places, columns or {})
        for total, node in zip(result.T, nodes, strict=True):
            symbols = self.graph.symbols([node])
            partials = self.plain.values(gradient(self.graph, node, symbols), places, columns)
            with np.errstate(invalid="ignore"):
                for symbol, partial in zip(symbols, partials.T, strict=True):
                    total += gate(partial, slopes[symbol])
        return result

    def variable(self, key: Key, places: Places) -> np.ndarray:
        change = super().variable(key, places)
        if key.kind not in ("start", "end"):
            return change
        position, final = self.position(key.phase), key.kind == "end"
        end = Places.at_end(self.record.phases[position].edges, final)
        rate = self.plain.variable(key._replace(kind="rate"), end)[0]
        return change + rate * self.moves[position][-final]

    def number(self, symbol: int, key: Key, places: Places, columns: Columns) -> Any:
        if key.kind in ("t0", "tf"):
            return self.moves[self.position(key.phase)][0 if key.kind == "t0" else -1]
        if key.kind in ("time", "column"):
            return 0.0
        return super().number(symbol, key, places, columns)

    def extreme(self, key: Key) -> float:
        """By differences, as it may lie on a moving node, or in several places."""
        delta = FIRST * self.linear.size
        above, below = (
            Evaluator(self.graph, self.linear.predicted(d)).extreme(key) for d in (delta, -delta)
        )
        return (above - below) / (2 * delta)

    def integral(self, key: Key) -> float:
        """Leibniz's rule on each element, as the integrand may jump at the moving nodes."""
        position = self.position(key.phase)
        if discontinuities_in(self.graph, [key.node]):  # then it may jump anywhere
            delta = FIRST * self.linear.size
            above, below = (
                Piecewise(self.graph, self.linear.predicted(d)).integral(key)
                for d in (delta, -delta)
            )
            return (above - below) / (2 * delta)
        ends = Places.in_each(self.record.phases[position].edges, np.array([-1.0, 1.0]))
        flux = self.plain.values([key.node], ends)[:, 0] * ends.between(self.moves[position])
        return super().integral(key) + float(flux @ ends.local)
