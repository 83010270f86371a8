"""Finds the combinations of equations from which all rates and controls cancel.

Each equation is a sum of coefficients times terms. Gaussian elimination runs on numbers, with a
random value for each symbol and each function's result, so what cancels there cancels everywhere.
Only the steps that lead to such a combination are then repeated on the graph.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ipfem.model.form import PARAMETER, RATE
from ipfem.symbolic import operations as o
from ipfem.symbolic.derivatives import dependents
from ipfem.symbolic.graph import ONE, ZERO, Graph

CANCELLED = 1e-12  # a sum this small beside its parts is their rounding error
Terms = dict[int, int]  # term: coefficient, which has no rate or control


@dataclass(eq=False)
class Row:
    """An equation, less multiples of the rows in `steps`."""

    terms: Terms  # as it was given
    values: dict[int, float]  # of the coefficients that remain
    steps: list["Row"] = field(default_factory=list)
    pivot: int = ZERO
    reduced: Terms | None = None
    divisors: set[int] = field(default_factory=set)  # the pivots on which `reduced` relies


class Elimination:
    def __init__(self, graph: Graph, jumping: Iterable[int], equations: list[int]) -> None:
        """`jumping` are the symbols to eliminate. The equations only guide the choice of pivots."""
        self.graph, self.jumping = graph, set(jumping)
        self.rows: list[Row] = []
        self._random = random.Random(0)
        self._probes: dict[int, tuple[float, float]] = {}
        self._terms: dict[int, Terms] = {ZERO: {}}
        self._uses = Counter(term for node in equations for term in self._expanded(node))

    def add(self, node: int) -> int | None:
        """Take in `node == 0`. Returns what it newly implies for the states alone, if anything."""
        g, row = self.graph, self._eliminated(self._expanded(node))
        if jumping := [term for term in row.values if term in self.jumping]:
            # A factor of a control may well pass through zero, unlike a mass.
            if safe := [t for t in jumping if g.masks[t] & RATE or self._is_steady(row, t)]:
                row.pivot = max(safe, key=lambda t: (-self._uses[t], abs(row.values[t])))
                self.rows.append(row)
            return None
        if node not in self.jumping:
            return node
        left = g.total(g.apply(o.MUL, *pair) for pair in self._reduced(row).items())
        value, size = self._probe(left)
        if not abs(value) > CANCELLED * size:
            return None
        for divisor in sorted(row.divisors):
            if g.masks[divisor] == PARAMETER:  # where that is zero, nothing follows
                left = g.apply(o.GATE, g.apply(o.LESS, ZERO, g.apply(o.ABS, divisor)), left)
        return left

    def _is_steady(self, row: Row, term: int) -> bool:
        """Whether a coefficient is made of numbers and parameters alone."""
        seen, stack, masks = {row}, [row], self.graph.masks
        while stack:
            one = stack.pop()
            parts = (term, *(step.pivot for step in one.steps))
            if any(masks[one.terms.get(part, ZERO)] > PARAMETER for part in parts):
                return False
            stack += [step for step in one.steps if step not in seen]
            seen.update(one.steps)
        return True

    def _eliminated(self, terms: Terms) -> Row:
        probes = {term: self._probe(coefficient) for term, coefficient in terms.items()}
        sizes = {term: size for term, (_, size) in probes.items()}
        row = Row(terms, {t: v for t, (v, size) in probes.items() if abs(v) > CANCELLED * size})
        for other in self.rows:
            if other.pivot in row.values:
                row.steps.append(other)
                factor = row.values[other.pivot] / other.values[other.pivot]
                for term, value in other.values.items():
                    sizes[term] = sizes.get(term, 0.0) + abs(factor * value)
                    left = row.values.pop(term, 0.0) - factor * value
                    if abs(left) > CANCELLED * sizes[term]:
                        row.values[term] = left
        return row

    def _reduced(self, row: Row) -> Terms:
        """The row's steps, and those that they need, repeated on the graph."""
        g, needed = self.graph, {row, *row.steps}
        for one in reversed(self.rows):
            if one in needed and one.reduced is None:
                needed.update(one.steps)
        for one in (*self.rows, row):
            if one in needed and one.reduced is None:
                terms = one.terms
                for step in one.steps:
                    assert step.reduced
                    divisor = step.reduced[step.pivot]
                    factor = g.apply(o.DIV, terms[step.pivot], divisor)
                    terms = self._sum(o.SUB, terms, self._scaled(o.MUL, step.reduced, factor))
                    one.divisors |= {divisor, *step.divisors}
                one.reduced = {term: terms.get(term, ZERO) for term in one.values}
        return row.reduced or {}

    def _expanded(self, top: int) -> Terms:
        g, known = self.graph, self._terms
        self.jumping.update(dependents(g, [top], self.jumping))
        for node in g.below([top]):
            if node in known:
                continue
            op, a, b, _ = g.entries[node]
            if op in (o.MUL, o.GATE) and (b in self.jumping or g.masks[a] <= PARAMETER):
                a, b = b, a
            factor = b not in self.jumping and (a in self.jumping or g.masks[b] <= PARAMETER)
            if g.masks[node] <= PARAMETER:
                known[node] = {ONE: node}
            elif op in (o.ADD, o.SUB):
                known[node] = self._sum(op, known[a], known[b])
            elif op == o.NEG:
                known[node] = self._sum(o.SUB, {}, known[a])
            elif op in (o.MUL, o.GATE, o.DIV) and factor:
                known[node] = self._scaled(op, known[a], b)
            else:
                known[node] = {node: ONE}
        return known[top]

    def _sum(self, op: int, first: Terms, second: Terms) -> Terms:
        apply = self.graph.apply
        return first | {t: apply(op, first.get(t, ZERO), c) for t, c in second.items()}

    def _scaled(self, op: int, terms: Terms, factor: int) -> Terms:
        return {term: self.graph.apply(op, c, factor) for term, c in terms.items()}

    def _probe(self, top: int) -> tuple[float, float]:
        """A node's value at the random point, and the size of the parts that were added to it."""
        known = self._probes
        for node in () if top in known else self.graph.below([top]):
            if node in known:
                continue
            op, a, b, payload = self.graph.entries[node]
            (x, x_size), (y, y_size) = known.get(a, (0.0, 0.0)), known.get(b, (0.0, 0.0))
            if op in (o.ADD, o.SUB):
                known[node] = (x + y if op == o.ADD else x - y), max(x_size, y_size)
            elif op == o.NEG:
                known[node] = -x, x_size
            elif op in (o.MUL, o.GATE):
                known[node] = x * y, max(x_size * abs(y), abs(x) * y_size)
            elif op == o.DIV and y:
                known[node] = x / y, x_size / abs(y)
            else:
                value = payload if op == o.CONSTANT else self._random.uniform(0.5, 1.5)
                known[node] = value, abs(value)
        return known[top]


def determined(rows: Sequence[Sequence[int]]) -> set[int]:
    """Each row lists its variables. Those that every maximum matching gives a row are determined
    for almost all coefficients (Dulmage and Mendelsohn)."""
    row_of: dict[int, int] = {}
    matched: dict[int, int] = {}
    users = defaultdict(list)
    for row, variables in enumerate(rows):
        _augment(rows, row, row_of, matched)
        for variable in variables:
            users[variable].append(row)
    loose = [variable for variable in users if variable not in row_of]
    for variable in loose:  # it can take the place of any variable that it shares a row with
        for row in users[variable]:
            if row in matched:
                loose.append(matched.pop(row))
    return set(matched.values())


def _augment(
    rows: Sequence[Sequence[int]], start: int, row_of: dict[int, int], matched: dict[int, int]
) -> None:
    """Match one more row, along the shortest alternating path."""
    reached_from: dict[int, int] = {}
    queue = [start]
    for row in queue:
        for variable in rows[row]:
            if variable in reached_from:
                continue
            reached_from[variable] = row
            if variable in row_of:
                queue.append(row_of[variable])
                continue
            while (row := reached_from[variable]) != start:
                row_of[variable], matched[row], variable = row, variable, matched[row]
            row_of[variable], matched[start] = start, variable
            return
