"""Finds the common formula of many terms that differ only in their constants."""

import numpy as np

from ipfem.symbolic.graph import ZERO, Graph
from ipfem.symbolic.operations import ADD, CONSTANT, GATE, MUL, SYMBOL, TABLE

from ..form import PHASE, Samples
from ..symbols import Key, key_of, kind_of


class _Mismatch(Exception):
    """The terms differ in structure. Those with equal labels agree at this place."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels


def grouped(
    graph: Graph, phase: int, terms: np.ndarray, times: np.ndarray, resolve: bool = False
) -> list[Samples]:
    """Σ terms[i] at times[i], in few groups. With `resolve`, each `e.at(time)` is read as e."""
    matcher = _Matcher(graph, phase, resolve)
    found, pending = [], [np.arange(len(terms))]
    while pending:
        group = pending.pop()
        try:
            node, columns = matcher.template(terms[group])
            found.append(Samples(node, times[group], columns))
        except _Mismatch as mismatch:
            order = mismatch.labels.argsort(kind="stable")
            pending += np.split(group[order], np.flatnonzero(np.diff(mismatch.labels[order])) + 1)
    return found


class _Matcher:
    """Walks down all terms of a group at once, as arrays of nodes."""

    def __init__(self, graph: Graph, phase: int, resolve: bool) -> None:
        self.graph, self.phase, self.resolve = graph, phase, resolve

    def template(self, terms: np.ndarray) -> tuple[int, dict[int, np.ndarray]]:
        graph, stack = self.graph, [terms]
        done: dict[bytes, int] = {}
        operands: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        columns: dict[int, np.ndarray] = {}
        while stack:
            nodes = stack[-1]
            name, (op, _, _, payload) = nodes.tobytes(), graph.entries[nodes[0]]
            if name in done:
                stack.pop()
            elif name in operands:
                a, b = (done[side.tobytes()] for side in operands[name])
                done[name] = graph.apply(op, a, b, payload)
            elif (nodes == nodes[0]).all():
                done[name] = self._shared(int(nodes[0]))
            else:
                entries = [graph.entries[node] for node in nodes.tolist()]
                _require_equal([entry[0] for entry in entries])
                if op == CONSTANT:
                    key = Key("column", self.phase, "data", (len(columns),))
                    done[name] = graph.symbol(key, PHASE << self.phase)
                    columns[done[name]] = np.array([entry[3] for entry in entries])
                elif op == SYMBOL:
                    meanings = [self._meaning(node) for node in nodes.tolist()]
                    _require_equal(meanings)
                    done[name] = meanings[0]
                else:
                    operands[name] = self._operands(entries)
                    stack += operands[name]
        return done[terms.tobytes()], columns

    def _operands(self, entries: list[tuple]) -> tuple[np.ndarray, np.ndarray]:
        a, b = (np.array([entry[side] for entry in entries]) for side in (1, 2))
        if entries[0][0] == TABLE:
            _require_equal([id(entry[3]) for entry in entries])
        elif entries[0][3] is not None:  # the part or input of a black box
            _require_equal([hash(entry[3]) for entry in entries])
        if entries[0][0] in (ADD, MUL, GATE) and (a != b).any():  # their order is an accident
            ops = [[self.graph.entries[node][0] for node in side.tolist()] for side in (a, b)]
            swap = np.greater(ops[0], ops[1])
            return np.where(swap, b, a), np.where(swap, a, b)
        return a, b

    def _meaning(self, symbol: int) -> int:
        key = key_of(self.graph, symbol)
        return key.node if self.resolve and key.kind == "at" else symbol

    def _shared(self, node: int) -> int:
        if node == ZERO or not self.resolve:
            return node
        graph = self.graph
        new = {s: self._meaning(s) for s in graph.symbols([node]) if kind_of(graph, s) == "at"}
        return graph.substitute([node], new)[0]


def _require_equal(labels: list[int]) -> None:
    if labels.count(labels[0]) < len(labels):
        raise _Mismatch(np.array(labels))
