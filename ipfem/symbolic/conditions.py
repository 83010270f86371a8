"""Conditions: nodes that are 1 where they hold and otherwise 0.

The solver may replace a comparison by a ramp from 0 to 1. So conditions are joined by arithmetic
alone, which passes a ramp on; comparing one again would make a new step of it.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

from .graph import ONE, ZERO, Graph
from .operations import ABS, ADD, GATE, LESS, LESS_EQUAL, MUL, SUB

Join = Callable[[Graph, int, int], int]

_KNOWN: WeakKeyDictionary[Graph, set[int]] = WeakKeyDictionary()  # keeps long chains linear


def is_condition(g: Graph, node: int) -> bool:
    known, seen, stack = _KNOWN.setdefault(g, {ZERO, ONE}), set(), [node]
    while stack:
        op, a, b, _ = g.entries[top := stack.pop()]
        if top in known or top in seen or op in (LESS, LESS_EQUAL):
            continue
        if not (op in (MUL, GATE) or (op, a) == (SUB, ONE) or (op == ADD and _exclusive(g, a, b))):
            return False
        seen.add(top)
        stack += a, b
    known |= seen
    return True


def _exclusive(g: Graph, a: int, b: int) -> bool:
    """Whether these are the two branches of a `where`."""
    first, second = ((n, *g.entries[n][1:3]) if g.entries[n][0] == GATE else (n,) for n in (a, b))
    return any(
        g.entries[p][:3] == (SUB, ONE, q) or g.entries[q][:3] == (SUB, ONE, p)
        for p in first
        for q in second
    )


def truth(g: Graph, a: int) -> int:
    """1 where the node is not zero."""
    return a if is_condition(g, a) else g.apply(LESS, ZERO, g.apply(ABS, a))


def negation(g: Graph, a: int) -> int:
    op, first, second, _ = g.entries[holds := truth(g, a)]
    return second if (op, first) == (SUB, ONE) else g.apply(SUB, ONE, holds)


def both(g: Graph, a: int, b: int) -> int:
    return g.apply(GATE, truth(g, a), truth(g, b))


def either(g: Graph, a: int, b: int) -> int:
    return negation(g, both(g, negation(g, a), negation(g, b)))


def _by_cases(plain: Join) -> Join:
    """A comparison that takes a condition's two values in turn, and chooses between the results."""

    def compare(g: Graph, a: int, b: int) -> int:
        if g.value(a) is None and is_condition(g, a):
            holds, chosen, otherwise = a, compare(g, ONE, b), compare(g, ZERO, b)
        elif g.value(b) is None and is_condition(g, b):
            holds, chosen, otherwise = b, compare(g, a, ONE), compare(g, a, ZERO)
        else:
            return plain(g, a, b)
        return chosen if chosen == otherwise else g.where(holds, chosen, otherwise)

    return compare


_less = _by_cases(lambda g, a, b: g.apply(LESS, a, b))
_at_most = _by_cases(lambda g, a, b: g.apply(LESS_EQUAL, a, b))
differ = _by_cases(lambda g, a, b: truth(g, g.apply(SUB, a, b)))

COMPARISONS: dict[str, Join] = {
    "<": _less,
    "<=": _at_most,
    ">": lambda g, a, b: _less(g, b, a),
    ">=": lambda g, a, b: _at_most(g, b, a),
    "==": lambda g, a, b: negation(g, differ(g, a, b)),
    "!=": differ,
}
