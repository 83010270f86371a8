"""Symbols that stand for one number of a whole trajectory, and the nodes inside them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import DECISION, rewritten
from ipfem.model.symbols import Key, key_of

from .draft import Draft

ENCLOSING = ("at", "integral", "sum", "max", "min")


def inside(key: Key) -> list[int]:
    return [part.node for part in key.samples] if key.kind == "sum" else [key.node]


def functionals(graph: ModelGraph, outputs: Iterable[int]) -> list[int]:
    """All those below the outputs, nested ones too, from the innermost outwards."""
    found: set[int] = set()
    while outputs:
        new = {s for s in graph.symbols(outputs) if key_of(graph, s).kind in ENCLOSING} - found
        found |= new
        outputs = {node for symbol in new for node in inside(key_of(graph, symbol))}
    return sorted(found)


def everything(draft: Draft) -> list[int]:
    nodes = draft.nodes()
    for phase in draft.phases:
        nodes += [*phase.nodes(), phase.t0, phase.tf, phase.duration]
    return nodes


def replace_functionals(draft: Draft, rule: Callable[[int, Key], int | None]) -> None:
    """The rule gets each symbol, and its key with the inside already rewritten. It gives the node
    that stands for it, or None to keep it."""
    graph, nodes = draft.graph, everything(draft)
    new: dict[int, int] = {}
    for symbol in functionals(graph, nodes):
        key = key_of(graph, symbol)
        if (inner := graph.substitute(inside(key), new)) != inside(key):
            parts = (replace(s, node=n) for s, n in zip(key.samples, inner, strict=False))
            key = key._replace(samples=tuple(parts)) if key.samples else key._replace(node=inner[0])
        node = rule(symbol, key)
        new[symbol] = graph.symbol(key, DECISION) if node is None else node
    result = dict(zip(nodes, graph.substitute(nodes, new), strict=True)).__getitem__
    draft.objective, draft.conditions = result(draft.objective), rewritten(draft.conditions, result)
    for phase in draft.phases:
        phase.rewrite(result)
