"""Digests that tell one sweep from another, and are the same in every process.

They are of the problem as stated, so the way that it is lowered does not count.
"""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any, SupportsFloat

import numpy as np

from ipfem.model.calculus import ModelGraph
from ipfem.model.data.tables import Table, WideTable
from ipfem.model.guesses import Component, Formula
from ipfem.model.problem import Phase, Problem
from ipfem.results.solution import Solution
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operands import Operand
from ipfem.transform.lowering.standard import standard_form

from . import version1
from .contents import Contents
from .schema import Speller, hashed, record
from .unguarded import unguarded


class Identity:
    def __init__(self, problem: Problem, requests: Any, options: Mapping[str, Any]) -> None:
        self._problem, self._requests, self._options = problem, requests, options
        self._spellers: dict[Graph, Speller] = {}
        self._graphs: dict[Graph, ModelGraph] = {}  # those that are spelled in place of others
        self._functions: dict[int, tuple[Any, Any]] = {}  # each, and its spelling, by its id

    @cached_property
    def digests(self) -> dict[str, str]:
        return {
            "problem": hashed(self._statement()),
            "points": hashed(self._data(self._requests)),
            "options": hashed(self._data(self._options)),
        }

    def unguarded(self) -> "Identity":
        """Of the same sweep, if `np.fmax` and `np.fmin` did not skip NaN."""
        problem = copy(self._problem)
        problem._statement = unguarded(self._problem._statement)
        other = Identity(problem, self._requests, self._options)
        other._graphs[self._problem._statement.graph] = problem._statement.graph
        return other

    def version1(self) -> tuple[dict[str, str], bool]:
        """The digests as version 1 has them, and whether they cover everything in the guesses."""
        form = standard_form(self._problem)
        return version1.digests(form, self._requests, self._options, self._graphs)

    def _statement(self) -> list[Any]:
        statement = self._problem._statement
        graph, (sense, objective, _) = statement.graph, statement.objective or (0, None, None)
        parts: list[Any] = [graph.spans, graph.defaults, statement.declared, statement.variables]
        parts += [statement.relations, objective]
        return [graph.name, sense, self._speller(graph).spell(parts)]

    def _speller(self, graph: Graph) -> Speller:
        if (graph := self._graphs.get(graph, graph)) not in self._spellers:
            self._spellers[graph] = Speller(graph, self._data)
        return self._spellers[graph]

    def _data(self, value: Any) -> Any:
        """Equal numbers agree, whatever their type or container."""
        if isinstance(value, str | None):
            return value if value is None else str(value)
        if isinstance(value, float | int):
            return float(value)
        if own := self._own(value):
            return own
        if not callable(value):
            if isinstance(value, Mapping):
                items = ([str(key), self._data(part)] for key, part in value.items())
                return sorted(items, key=repr)
            if hasattr(value, "__array__"):
                return self._data(np.asarray(value).tolist())
            if isinstance(value, list | tuple | range):
                return [self._data(part) for part in value]
            if isinstance(value, SupportsFloat):
                return float(value)
        if id(value) not in self._functions:  # components and points share their functions
            self._functions[id(value)] = value, Contents(self._own).spell(value)
        return {"object": self._functions[id(value)][1]}

    def _own(self, value: Any) -> Any:
        """Our own objects by what they mean, and not by how they are built."""
        if isinstance(value, Operand):
            return {"expression": self._speller(value._graph).spell(np.asarray(value._nodes))}
        if isinstance(value, Formula):
            return {"expression": self._speller(value.graph).spell(value.node)}
        if isinstance(value, Component):
            return {"component": self._data([value.whole.function, value.entry])}
        if isinstance(value, WideTable):
            axes = value._tensors[0].axes
            splines = [value._spline, *(s for axis in axes for s in (axis.first, *axis.weights))]
            return {"table": [record(spline, self._data, self._data) for spline in splines]}
        if isinstance(value, Table):
            return {"table": record(value._spline, self._data, self._data)}
        if isinstance(value, Phase):  # a problem too, which a guess may ask for its times
            graph = value._statement.graph
            return {
                "phase": [value.name, self._speller(graph).spell([graph.spans, graph.defaults])]
            }
        if isinstance(value, Solution):
            found = value._record
            parts: list[Any] = [found.unknowns, found.parameters]
            for phase in found.phases:
                curves = phase.states | phase.controls
                parts += [phase.name, phase.edges, {n: c.coefficients for n, c in curves.items()}]
            return {"solution": hashed(self._data(parts))}
        return None
