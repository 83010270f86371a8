"""All that the user has stated so far, checked as it comes in."""

import math
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import replace
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import sympy_hint
from ipfem.symbolic.expression import Expression, Relation
from ipfem.symbolic.operands import broadcast, flat, nodes_of
from ipfem.symbolic.operations import SUB
from ipfem.symbolic.source import Site

from .calculus import ModelGraph
from .form import PHASE, Declared, Form, Limit, Origin, State, Variable
from .form import Relation as ScalarRelation
from .inequalities import smooth_parts
from .limits import bounded, check_limits, exceeds, plain_bounds
from .symbols import is_setting, kind_of
from .text import Written

Variables = MutableMapping[int, Variable]


class Statement:
    endless: int | None = None  # the phase with an infinite final time

    def __init__(self, name: str) -> None:
        self.graph = ModelGraph(name)
        self.declared: list[Declared] = []
        self.variables: dict[int, Variable] = {}  # by symbol, with the free end times
        self.relations: list[ScalarRelation] = []
        self.objective: tuple[int, int, Origin] | None = None  # sense, node as written, origin
        self.sites: dict[str, Site] = {}  # of declarations, by qualified name
        self.named: dict[tuple[str, int], list[Written]] = {}  # by name and phase bits
        self.count = 0  # of the relations given
        # What `classify` was given since the graph has had guards, for `sweeps.unguarded`.
        self.classified: list[tuple[int, int, bool, Origin]] = []
        self.form: Form | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"form": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"classified": []} | state)  # older pickles have none

    def keep(self, variables: Mapping[int, Variable]) -> None:
        """New variables, or old ones with more limits."""
        self.variables |= variables
        self.graph.bounds |= plain_bounds(self.graph, variables.values())

    def set_objective(self, sense: int, value: Any) -> None:
        graph, verb = self.graph, "minimize" if sense > 0 else "maximize"
        if self.objective:
            raise ModelError(
                f"the problem already has {self.objective[2]}. "
                "Add the terms up in one call of minimize or maximize."
            )
        if isinstance(value, Relation):
            raise ModelError(
                f"{verb} takes an expression. Give the relation `{value}` to subject_to."
            )
        nodes = nodes_of(graph, value)
        if nodes.size != 1:
            raise ModelError(
                f"the objective must be a scalar, but has shape {nodes.shape}. Use np.sum."
            )
        if graph.masks[node := nodes.item()] >= PHASE:
            raise ModelError(
                f"the objective `{graph.describe(node)}` varies with time. "
                f"{verb.capitalize()} its integral, problem.integral(...), or its .final value."
            )
        origin = Written("objective", (), Site(), Expression(graph, node))
        self.objective, self.form = (sense, node, origin), None

    def constrain(self, given: Iterable[Any], name: str | None) -> None:
        """Add all of the relations or, after an error, none."""
        if not isinstance(name, str | None):
            raise ModelError(f"a name must be a string, not {name!r}")
        changed: dict[int, Variable] = {}
        variables, count = ChainMap(changed, self.variables), self.count
        relations: list[ScalarRelation] = []
        calls = []
        for comparison in _comparisons(given):
            count += 1
            label, origins = f"relation {count}" if name is None else name, []
            for left, right, origin in self._entries(comparison, label):
                relations += self.classify(variables, left, right, comparison._sign == "==", origin)
                origins.append(
                    (origin, (self.graph.masks[left] | self.graph.masks[right]) // PHASE)
                )
            calls.append(origins)
        self.keep(changed)
        self.relations += relations
        self.count, self.form = count, None
        if name is not None:
            self._share(name, calls)

    def _share(self, name: str, calls: list[list[tuple[Written, int]]]) -> None:
        """Number the relations of a phase that have one name through."""
        for origins in filter(None, calls):
            group = self.named.setdefault((name, max(bits for _, bits in origins)), [])
            earlier = len(group)
            group += [origin for origin, _ in origins]
            if earlier:
                first = earlier if group[earlier - 1].index == (earlier - 1,) else 0
                for position in range(first, len(group)):
                    group[position].renumber(position)

    def _entries(self, comparison: Relation, name: str) -> Iterator[tuple[int, int, Written]]:
        """Each scalar `left == right` or `left <= right`."""
        if comparison._graph is not self.graph:
            nodes_of(self.graph, comparison)  # raises
        sides, sign = (comparison._left, comparison._right), comparison._sign
        if sign == "!=":
            raise ModelError(f"`{comparison}` cannot be imposed. Use `==`, `<=` or `>=`.")
        left, right = broadcast(*sides)
        if left.size > max(side.size for side in sides):
            raise ModelError(
                f"the sides of `{comparison}` have the shapes {sides[0].shape} and "
                f"{sides[1].shape}, which would pair every entry with every other"
            )
        if sign[0] == ">":
            left, right = right, left
        indices = np.ndindex(left.shape) if left.ndim else [()]
        for a, b, index in zip(flat(left), flat(right), indices, strict=True):
            yield a, b, Written(name, index, comparison._site, comparison, sign.replace(">", "<"))

    def classify(
        self, variables: Variables, left: int, right: int, equality: bool, origin: Origin
    ) -> list[ScalarRelation]:
        """Record `left == right` or `left <= right` as limits where it can be; return the rest."""
        graph, low, high = self.graph, self.graph.value(left), self.graph.value(right)
        if graph.plain:
            self.classified.append((left, right, equality, origin))
        if not equality and (low == -math.inf or high == math.inf):
            return []
        if math.isinf(low or 0) or math.isinf(high or 0):
            raise ModelError(f"{origin} can never hold: one side is infinite")
        if low is not None and high is not None:
            if exceeds(low, high) or (equality and exceeds(high, low)):
                raise ModelError(f"{origin} can never hold: its sides are {low:g} and {high:g}")
            return []
        if ((graph.masks[left] | graph.masks[right]) // PHASE).bit_count() > 1:
            graph.phase_of(graph.apply(SUB, left, right))  # raises
        if left == right:
            return []
        if equality:
            if self._fix(variables, left, right, origin):
                return []
            return [ScalarRelation(graph.apply(SUB, left, right), True, origin)]
        return [
            ScalarRelation(graph.apply(SUB, small, large), False, origin)
            for small, large in smooth_parts(graph, left, right)
            if not self._bound(variables, small, large, origin)
        ]

    def _bound(self, variables: Variables, small: int, large: int, origin: Origin) -> bool:
        for symbol, value, upper in ((small, large, True), (large, small, False)):
            if is_setting(self.graph, value) and symbol in variables:
                variables[symbol] = bounded(variables[symbol], Limit(value, origin), upper)
                check_limits(variables[symbol], self.graph.default)
                return True
        return False

    def _fix(self, variables: Variables, left: int, right: int, origin: Origin) -> bool:
        graph, flipped = self.graph, is_setting(self.graph, left)
        symbol, value = (right, left) if flipped else (left, right)
        end = {"start": "initial", "end": "final"}.get(kind_of(graph, symbol))
        if not (end and is_setting(graph, value)):
            return False
        state = variables[graph.state_of(symbol)]
        assert isinstance(state, State)
        if earlier := getattr(state, end):
            old, new = graph.default(earlier.value), graph.default(value)
            if exceeds(old, new) or exceeds(new, old):
                raise ModelError(
                    f"the {end} value of {state.name} is given twice: as {old:.15g} by "
                    f"{earlier.origin}, and as {new:.15g} by {origin}"
                )
            return earlier.value == value
        limit: dict[str, Any] = {end: Limit(value, origin, flipped)}
        variables[state.symbol] = replace(state, **limit)
        check_limits(variables[state.symbol], graph.default)
        return True


def _comparisons(given: Iterable[Any]) -> Iterator[Relation]:
    for item in given:
        if isinstance(item, Relation):
            yield item
        elif isinstance(item, bool | np.bool_):
            raise ModelError(
                f"subject_to was given {item}: the relation contains no variable, or compares two "
                "lists. To compare vectors, write np.stack([x, y]) == [a, b]."
            )
        elif isinstance(item, Iterable) and not isinstance(item, Expression | str):
            yield from _comparisons(item)
        else:
            raise ModelError(
                f"subject_to takes relations with `==`, `<=` or `>=`, not `{item!r:.100}`"
                + (sympy_hint(item) or ". Give several as separate arguments.")
            )
