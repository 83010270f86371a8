"""How a model is spelled for its digest. Folders on disk rely on every spelling here.

Names and codes on the left may change freely. What they are spelled as, and the order, may not.
"""

# ruff: noqa: C408 (keywords keep the table of fields readable)

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ipfem.model import form as f
from ipfem.model.calculus import Span
from ipfem.model.symbols import Key
from ipfem.symbolic import operations as o
from ipfem.symbolic.boxes.box import Box, Part
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.interpolation.spline import Spline

# A new operation takes its name as a string. One that replaces a formula of older operations takes
# a function that gives that formula's digest, from those of its operands, by `operation`.
OPERATIONS: dict[int, int | str | Callable[[str, str], str]] = {
    o.CONSTANT: 0, o.SYMBOL: 1, o.ADD: 2, o.SUB: 3, o.MUL: 4, o.GATE: 5, o.DIV: 6, o.NEG: 7,
    o.POW: 8, o.ATAN2: 9, o.MAX: 10, o.MIN: 11, o.LESS: 12, o.LESS_EQUAL: 13, o.TABLE: 14,
    o.SQRT: 15, o.NORM: 16, o.CBRT: 17, o.EXP: 18, o.EXPM1: 19, o.LOG: 20, o.LOG1P: 21, o.ERF: 22,
    o.SIN: 23, o.COS: 24, o.TAN: 25, o.ASIN: 26, o.ACOS: 27, o.ATAN: 28,
    o.SINH: 29, o.COSH: 30, o.TANH: 31, o.ASINH: 32, o.ACOSH: 33, o.ATANH: 34,
    o.ABS: 35, o.SIGN: 36, o.FLOOR: 37, o.PACK: "pack", o.CALL: "call", o.THROUGH: "through",
}  # fmt: skip
COMMUTING = (o.ADD, o.MUL, o.GATE)

NODES = "nodes"  # nodes, or records and collections in which every integer is a node
DATA = "data"  # numbers, text and guesses
SITE = "site"  # a place in the source, which is spelled the same wherever it is
LABEL = "label"  # a name that may quote a source line; it counts in version 1 only
IGNORED = "ignored"  # follows from the rest, or does not bear on the solution


class Added(NamedTuple):
    """A later field. It counts only where it is not `unused`, so other models keep their digest."""

    label: str
    kind: str
    unused: Any = None


Fields = dict[str, str | Added]
_VARIABLE: Fields = dict(name=DATA, symbol=NODES, lower=NODES, upper=NODES, guess=DATA, scale=DATA)
_VARIABLE["hold"] = Added("hold", DATA)
_VARIABLE |= dict(values=Added("values", DATA, ()), dwell=Added("dwell", DATA, 0.0))
FIELDS: dict[type, Fields] = {
    Key: dict(
        kind=DATA, phase=DATA, name=DATA, entry=DATA, node=NODES, time=DATA, samples=NODES,
        delay=Added("delay", NODES, ()),
    ),
    Spline: dict(name=LABEL, xs=DATA, ys=DATA, coefficients=DATA),
    Part: dict(box=NODES, output=DATA, by=DATA),
    Box: dict(name=LABEL, f=DATA, jac=DATA, hess=DATA, arguments=DATA, shape=DATA, domain=DATA),
    Span: dict(name=DATA, time=NODES, t0=NODES, tf=NODES),
    f.Declared: dict(kind=DATA, name=DATA, phase=DATA, symbols=NODES),
    f.Relation: dict(node=NODES, equality=DATA, origin=NODES),
    f.Limit: dict(value=NODES, origin=NODES, flipped=DATA),
    f.Variable: _VARIABLE,
    f.State: dict(
        _VARIABLE, rate=NODES, start=NODES, end=NODES, initial=NODES, final=NODES, site=SITE
    ),
    f.Samples: dict(node=NODES, times=DATA, columns=NODES),
    f.Total: dict(integrand=NODES, samples=NODES, origin=NODES),
    f.Point: dict(symbol=NODES, state=DATA, time=DATA),
    f.Delay: dict(symbol=NODES, source=NODES, link=NODES, lag=NODES, history=NODES),
    f.Phase: dict(
        name=DATA, time=NODES, t0=NODES, duration=NODES, states=NODES, controls=NODES,
        relations=NODES, cost=NODES, totals=NODES, points=NODES, breakpoints=NODES,
        delays=Added("delays", NODES, ()),
    ),
    f.Form: dict(
        name=DATA, graph=IGNORED, sense=DATA, objective=NODES, conditions=NODES, phases=NODES,
        unknowns=NODES, declared=IGNORED, defaults=NODES, cache=IGNORED, premises=NODES,
    ),
}  # fmt: skip


def hashed(value: Any) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=16).hexdigest()


def operation(op: int, operands: list[str], payload: Any = None) -> str:
    """The digest of a node, from those of its operands and its spelled payload."""
    spelling = OPERATIONS[op]
    if callable(spelling):
        return spelling(*operands)
    return hashed([spelling, sorted(operands) if op in COMMUTING else operands, payload])


class Speller:
    """Spells the records of one graph. A node is its digest, so its number does not count."""

    def __init__(self, graph: Graph, data: Callable[[Any], Any], labels: bool = False) -> None:
        self.data, self.labels = data, labels
        self.nodes: list[str] = []
        for op, a, b, payload in graph.entries:
            operands = [self.nodes[a], self.nodes[b]] if self.nodes else []
            payload = None if op in o.VARIANT_OF else payload  # a variant is the same model
            self.nodes.append(operation(op, operands, self.spell(payload)))

    def spell(self, value: Any) -> Any:
        if isinstance(value, f.Origin):
            return value.name
        if type(value) in FIELDS:
            return record(value, self.spell, self.data, self.labels)
        if isinstance(value, Mapping):
            return [self.spell(item) for item in value.items()]
        if type(value) in (tuple, list):
            return [self.spell(part) for part in value]
        if getattr(value, "ndim", None) is not None and value.dtype.kind == "i":
            return self.spell(value.tolist())
        if isinstance(value, int):
            return self.nodes[value]
        if isinstance(value, float | str | None) or hasattr(value, "__array__"):
            return self.data(value)
        raise TypeError(f"{type(value).__name__} is missing from {__name__}.FIELDS")


def record(
    value: Any, nodes: Callable[[Any], Any], data: Callable[[Any], Any], labels: bool = False
) -> list[Any]:
    spell = {NODES: nodes, DATA: data, LABEL: data, SITE: lambda site: "Site"}
    parts = []
    for name, kind in FIELDS[type(value)].items():
        part = getattr(value, name)
        if isinstance(kind, Added):
            if type(part) is not type(kind.unused) or part != kind.unused:
                parts.append({kind.label: spell[kind.kind](part)})
        elif kind != IGNORED and (labels or kind != LABEL):
            parts.append(spell[kind](part))
    return parts
