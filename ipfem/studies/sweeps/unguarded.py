"""A problem as versions before 0.3 stated it, which read `np.fmax` as `np.maximum`.

Their folders hold the digests of that statement.
"""

from copy import copy
from dataclasses import replace
from typing import Any

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import Limit, Variable
from ipfem.model.limits import all_limits, end_values
from ipfem.model.statement import Statement
from ipfem.model.symbols import Key
from ipfem.symbolic.graph import ONE, ZERO, Entry

from .schema import COMMUTING


def unguarded(statement: Statement) -> Statement:
    """In a copy of its graph with the same numbering."""
    other = copy(statement)
    other.graph, first = _merged(statement.graph)
    if statement.objective:
        sense, node, origin = statement.objective
        other.objective = sense, first[node], origin
    limits = [limit for variable in statement.variables.values() for limit in all_limits(variable)]
    accepted = {id(r.origin) for r in statement.relations} | {id(one.origin) for one in limits}
    # A plain maximum may split an inequality into other relations and bounds than a guarded one.
    again = [given for given in statement.classified if id(given[-1]) in accepted]
    origins = {id(given[-1]) for given in again}
    other.variables = {s: _without(v, origins) for s, v in statement.variables.items()}
    other.relations = [r for r in statement.relations if id(r.origin) not in origins]
    for left, right, equality, origin in again:
        other.relations += other.classify(
            other.variables, first[left], first[right], equality, origin
        )
    return other


def _merged(graph: ModelGraph) -> tuple[ModelGraph, list[int]]:
    """The graph with every guard gone, and for each node the first that then equals it."""
    entries: dict[int, Entry] = {}
    first: list[int] = [ZERO, ONE]
    known: dict[Entry, int] = {}
    for node, (op, a, b, payload) in enumerate(graph.entries[2:], 2):
        a, b = sorted([first[a], first[b]]) if op in COMMUTING else (first[a], first[b])
        entry = op, a, b, _rekeyed(payload, first) if type(payload) is Key else payload
        entries[node] = entries.get(graph.plain.get(node, node), entry)
        first.append(known.setdefault(entries[node], node))
    other = graph.redefined(dict(reversed(entries.items())))  # so that a rebuilt node is the first
    other.plain, other.signed = {}, {}
    return other, first


def _rekeyed(key: Key, first: list[int]) -> Key:
    samples = tuple(replace(part, node=first[part.node]) for part in key.samples)
    delay = tuple(first[node] for node in key.delay)
    return key._replace(node=first[key.node], samples=samples, delay=delay)


def _without(variable: Variable, origins: set[int]) -> Variable:
    def kept(limits: tuple[Limit, ...]) -> tuple[Limit, ...]:
        return tuple(limit for limit in limits if id(limit.origin) not in origins)

    ends: dict[str, Any] = {end: None for end, limit in end_values(variable) if not kept((limit,))}
    return replace(variable, lower=kept(variable.lower), upper=kept(variable.upper), **ends)
