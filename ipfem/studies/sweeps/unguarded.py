"""A problem as versions before 0.3 stated it, which read `np.fmax` as `np.maximum`.

Their folders hold the digests of that statement.
"""

from copy import copy
from dataclasses import replace
from typing import Any

from ipfem.model.form import Limit, Variable
from ipfem.model.limits import all_limits, end_values
from ipfem.model.statement import Statement


def unguarded(statement: Statement) -> Statement:
    """In a copy of its graph with the same numbering."""
    graph, other = statement.graph, copy(statement)
    other.graph = graph.redefined({node: graph.entries[to] for node, to in graph.plain.items()})
    other.graph.plain, other.graph.signed, other.classified = {}, {}, []
    limits = [limit for variable in statement.variables.values() for limit in all_limits(variable)]
    accepted = {id(r.origin) for r in statement.relations} | {id(one.origin) for one in limits}
    # A plain maximum may split an inequality into other relations and bounds than a guarded one.
    again = [given for given in statement.classified if id(given[-1]) in accepted]
    origins = {id(given[-1]) for given in again}
    other.variables = {s: _without(v, origins) for s, v in statement.variables.items()}
    other.relations = [r for r in statement.relations if id(r.origin) not in origins]
    for given in again:
        other.relations += other.classify(other.variables, *given)
    return other


def _without(variable: Variable, origins: set[int]) -> Variable:
    def kept(limits: tuple[Limit, ...]) -> tuple[Limit, ...]:
        return tuple(limit for limit in limits if id(limit.origin) not in origins)

    ends: dict[str, Any] = {end: None for end, limit in end_values(variable) if not kept((limit,))}
    return replace(variable, lower=kept(variable.lower), upper=kept(variable.upper), **ends)
