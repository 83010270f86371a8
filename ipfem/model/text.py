"""Short text for expressions and relations, in the user's names."""

from collections.abc import Callable
from typing import Any

from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.source import Site

from .form import Origin
from .symbols import Key, indexed, qualified

DEPTH, LENGTH = 6, 100  # what lies deeper or further becomes "..."
ATOM = 5
_INFIX = {
    o.LESS: (" < ", 0), o.LESS_EQUAL: (" <= ", 0), o.ADD: (" + ", 1), o.SUB: (" - ", 1),
    o.MUL: (" * ", 2), o.GATE: (" * ", 2), o.DIV: (" / ", 2), o.POW: ("**", 4),
}  # fmt: skip
_NAMES = {op: function.__name__ for op, function in o.FUNCTIONS.items()} | {o.ABS: "abs"}
_MEMBERS = {"rate": ".dot", "start": ".initial", "end": ".final"}


def describe(graph: Graph, node: int) -> str:
    text = _text(graph, node, DEPTH, 0)
    return text if len(text) <= LENGTH else text[: LENGTH - 3] + "..."


def _text(graph: Graph, node: int, depth: int, least: int) -> str:
    """In brackets if it binds less tightly than `least`."""
    op, a, b, payload = graph.entries[node]

    def inner(operand: int, least: int = 0) -> str:
        return _text(graph, operand, depth - 1, least)

    if op == o.CONSTANT:
        text, binding = f"{payload:g}", ATOM if payload >= 0 else 3
    elif depth < 0:
        return "..."
    elif op == o.SYMBOL:
        return _symbol(graph, payload, inner) if isinstance(payload, Key) else str(payload)
    elif op == o.MUL and a == b:
        text, binding = f"{inner(a, ATOM)}**2", 4
    elif op in _INFIX:
        sign, binding = _INFIX[op]
        if op == o.MUL and graph.value(b) is not None:
            a, b = b, a
        left, right = binding + (op == o.POW), binding + (op in (o.SUB, o.DIV))
        text = inner(a, left) + sign + inner(b, right)
    elif op == o.THROUGH:
        return _text(graph, graph.called(node), depth, least)
    elif op == o.PACK:
        return ", ".join(map(inner, graph.packed(node)))
    elif op == o.CALL:
        place = f"[{payload.output}]" * bool(payload.box.shape)
        return payload.box.name + "'" * len(payload.by) + f"({_text(graph, a, depth, 0)}){place}"
    elif op == o.NEG:
        text, binding = f"-{inner(a, 2)}", 2
    else:
        binary = len(payload.ys) > 2 or b if op == o.TABLE else op < o.TABLE
        name = payload.name if op == o.TABLE else _NAMES[op]
        return f"{name}({inner(a)}, {inner(b)})" if binary else f"{name}({inner(a)})"
    return f"({text})" if binding < least else text


def _symbol(graph: Any, key: Key, inner: Callable[..., str]) -> str:
    if key.kind == "at":
        return f"{inner(key.node, ATOM)}.at({key.time:g})"
    if key.kind == "delayed":
        return f"{inner(key.node, ATOM)}.delayed({inner(key.delay[0])})"
    if key.kind == "source":
        return f"source({inner(key.node)})"
    if key.kind == "integral":
        return f"integral({inner(key.node)})"
    if key.kind in ("max", "min"):
        return f"{graph.spans[key.phase].name or 'problem'}.{key.kind}({inner(key.node)})"
    if key.kind == "sum":
        return f"sum({inner(key.samples[0].node)})"
    name = indexed(key.name, key.entry) + _MEMBERS.get(key.kind, "")
    own = key.phase is not None and key.kind not in ("column", "hidden")
    return qualified(graph.spans[key.phase].name, name) if own else name


class Written(Origin):
    """An origin that reads its text and source only when asked: most solves never do."""

    def __init__(
        self, name: str, index: tuple[int, ...], site: Site, what: Any, sign: str | None = None
    ) -> None:
        """The text is `str(what)`, unless the source at the site contains `sign`."""
        vars(self).update(name=name, index=index, _site=site, _what=what, _sign=sign)

    def __getattr__(self, name: str) -> str:
        if name not in ("text", "source"):
            raise AttributeError(name)
        own = vars(self)
        source, text = own["_site"].read()
        quoted = own["_sign"] and own["_sign"] in text.replace(">", "<")
        own.update(source=source, text=text if quoted else str(own["_what"]))
        return own[name]

    def renumber(self, position: int) -> None:
        vars(self)["index"] = (position,)
