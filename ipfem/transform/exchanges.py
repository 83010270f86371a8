"""Gives each very fast exchange between states, such as a reversible reaction, its own variable.

Its two directions are huge and nearly cancel, and they would set the size of each equation that
they stand in. What is slow in those equations, like the sum that the exchange conserves, would
then weigh nothing in the penalty. With the net flux as an algebraic variable, only its own
equation is huge.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import DECISION, RATE, Form, Origin, Phase, Relation, Variable
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import Graph

from .equations.phases import WIDE

FAST = 1e5  # time constants within the phase

Sum = dict[int, float]  # term: coefficient


class Exchange(NamedTuple):
    phase: int
    flux: Sum
    shares: dict[int, float]  # of the flux, by the relation's place in its phase
    speeds: list[int]  # nodes: by how many time constants it damps each of its states


def with_fast_exchanges(form: Form, parameters: Mapping[int, float]) -> Form:
    """The form itself if none is fast at the initial values and guesses."""
    if "exchanges" not in form.cache:
        form.cache["exchanges"] = [e for p in range(len(form.phases)) for e in _exchanges(form, p)]
    if not (found := form.cache["exchanges"]):
        return form
    speeds = iter(
        form.graph.evaluate([n for e in found for n in e.speeds], _start(form, parameters))
    )
    fast = tuple(
        k for k, e in enumerate(found) if max([abs(next(speeds)) for _ in e.speeds]) > FAST
    )
    if fast and ("exchanges", fast) not in form.cache:
        phases = [
            _with_fluxes(form, p, [found[k] for k in fast if found[k].phase == p])
            for p in range(len(form.phases))
        ]
        form.cache["exchanges", fast] = form.changed(phases=phases)
    return form.cache["exchanges", fast] if fast else form


def _start(form: Form, parameters: Mapping[int, float]) -> dict[int, Any]:
    """Each variable's initial value, else its first guess, else zero; within its bounds."""
    graph, known = form.graph, dict(parameters)
    for v in (*form.unknowns, *(v for p in form.phases for v in (*p.states, *p.controls))):
        if initial := getattr(v, "initial", None):
            (known[v.symbol],) = graph.evaluate([initial.value], parameters)
            continue
        lower, upper = ([one.value for one in side] for side in (v.lower, v.upper))
        value = v.guess.flat[0] if isinstance(v.guess, np.ndarray) else 0.0
        value = max([value, *graph.evaluate(lower, parameters)])
        known[v.symbol] = min([value, *graph.evaluate(upper, parameters)])
    return known | {p.time: graph.evaluate([p.t0], known)[0] for p in form.phases}


def _parts(graph: Graph, node: int) -> list[tuple[float, int]]:
    """Of a sum, or of a constant times a sum."""
    op, a, b, _ = graph.entries[node]
    if op in (o.ADD, o.SUB):
        return [(1.0, a), (1.0 if op == o.ADD else -1.0, b)]
    if op == o.NEG:
        return [(-1.0, a)]
    for factor, rest in {o.MUL: ((a, b), (b, a)), o.DIV: ((b, a),)}.get(op, ()):
        if (value := graph.value(factor)) and graph.entries[rest][0] in (o.ADD, o.SUB, o.NEG):
            return [(value if op == o.MUL else 1 / value, rest)]
    return []


def _expanded(graph: Graph, node: int, whole: Collection[int] = ()) -> tuple[Sum, set[int]]:
    """The node as a sum in which some stay `whole`, and all nodes on the way."""
    weights, found = defaultdict(float, {node: 1.0}), {}
    for one in reversed(graph.below([node])):
        if one in weights:
            parts = [] if one in whole else _parts(graph, one)
            for factor, part in parts:
                weights[part] += factor * weights[one]
            if not parts and weights[one]:
                found[one] = weights[one]
    return found, set(weights)


def _sums(graph: Graph, phase: Phase) -> dict[int, Sum]:
    """The differential equations by their places. What several of them share stays whole."""
    nodes = {
        k: r.node
        for k, r in enumerate(phase.relations)
        if r.equality and graph.masks[r.node] & RATE
    }
    uses = Counter(part for node in nodes.values() for part in _expanded(graph, node)[1])
    shared = {node for node, count in uses.items() if count > 1}
    return {k: _expanded(graph, node, shared)[0] for k, node in nodes.items()}


def _exchanges(form: Form, p: int) -> Iterator[Exchange]:
    """The terms that stand in the same equations in the same ratios, and that depend on the own
    states of at least two of those."""
    graph, phase = form.graph, form.phases[p]
    if not 1 < len(phase.states) < WIDE:
        return
    states = {x.rate: x.symbol for x in phase.states}
    columns, owners = defaultdict[int, dict[int, float]](dict), {}
    for k, terms in _sums(graph, phase).items():
        if len(rates := states.keys() & terms.keys()) == 1:
            owners[k] = states[rate := rates.pop()], terms[rate]
            for term, coefficient in terms.items():
                if graph.masks[term] & (DECISION | RATE) == DECISION:
                    columns[term][k] = coefficient
    fluxes = defaultdict[tuple, Sum](dict)
    for term, column in columns.items():
        first = next(iter(column.values()))
        fluxes[tuple((k, value / first) for k, value in column.items())][term] = first
    for shares, flux in fluxes.items():
        used = set(graph.symbols(list(flux))) if len(shares) > 1 else ()
        if len(damped := [(owners[k], share) for k, share in shares if owners[k][0] in used]) > 1:
            slopes = gradient(graph, _total(graph, flux), [state for (state, _), _ in damped])
            weights = (graph.constant(share / inertia) for (_, inertia), share in damped)
            speeds = (graph.apply(o.MUL, *pair) for pair in zip(weights, slopes, strict=True))
            yield Exchange(
                p, flux, dict(shares), [graph.apply(o.MUL, phase.duration, n) for n in speeds]
            )


def _total(graph: Graph, terms: Sum) -> int:
    return graph.total(graph.apply(o.MUL, graph.constant(c), term) for term, c in terms.items())


def _with_fluxes(form: Form, p: int, exchanges: list[Exchange]) -> Phase:
    graph, phase = form.graph, form.phases[p]
    assert isinstance(graph, ModelGraph)
    sums, relations, controls = _sums(graph, phase), list(phase.relations), list(phase.controls)
    for exchange in exchanges:
        flux = _total(graph, exchange.flux)
        name = f"the flux {graph.describe(flux)}"
        controls.append(Variable(name, symbol := graph.hidden(name, flux, p), (), (), None, None))
        for k, share in exchange.shares.items():
            sums[k] = {t: c for t, c in sums[k].items() if t not in exchange.flux} | {symbol: share}
            relations[k] = replace(relations[k], node=_total(graph, sums[k]))
        user = phase.relations[min(exchange.shares)].origin
        origin = Origin(name, (), name, user.source, serves=str(user))
        relations.append(Relation(graph.apply(o.SUB, symbol, flux), True, origin))
    return replace(phase, controls=tuple(controls), relations=tuple(relations))
