"""Values with exact sparse first and second derivatives, flattened to a tape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipfem.core.compiled.lanes import LANES, tile_count
from ipfem.core.deadline import check_deadline

from . import passes
from .derivatives import dependents, partials, weighted_gradient
from .graph import ONE, ZERO, Graph
from .interpreter import run
from .operations import ADD, CALL, CONSTANT, SYMBOL, TABLE, THROUGH, VARIANT_OF

SAMPLE_MEMORY = 1 << 17  # doubles in the registers of one block of `Tape.sample`
LEAST_POINTS = 128  # in such a block, however long the tape: each input costs a call per block


@dataclass(frozen=True, eq=False)
class Tape:
    """Instructions in three stretches: invariant, for the values, for the derivatives.

    The leaves take the first registers. All results are named by their registers.
    """

    code: np.ndarray
    invariant: int  # where the first two stretches end
    valued: int
    size: int  # registers
    splines: np.ndarray
    constants: np.ndarray  # the leaves' values, zero for symbols
    inputs: dict[int, int]  # the register of each symbol that is used
    values: list[int]
    gradient: list[tuple[int, int]]  # (symbol's position, register), of Σ weights · outputs
    jacobian: list[tuple[int, int, int]]  # (output, symbol's position, register)
    hessian: list[tuple[int, int, int]]  # the lower triangle, of Σ weights · outputs
    graph: Graph
    calls: dict[int, int]  # the register of each part of a black box: a leaf, to fill before a run
    valued_calls: list[int]  # those that the values need

    def called(self, inputs: Mapping[int, Any], derivatives: bool) -> dict[int, Any]:
        """The calls' values, from those of the symbols."""
        nodes = list(self.calls) if derivatives else self.valued_calls
        return dict(zip(nodes, self.graph.evaluate(nodes, inputs), strict=True))

    def leaves(self, settings: Mapping[int, float]) -> np.ndarray:
        leaves = self.constants.copy()
        for symbol, register in self.inputs.items():
            leaves[register] = settings.get(symbol, 0.0)
        return leaves

    def sample(
        self,
        leaves: np.ndarray,
        inputs: Mapping[int, np.ndarray],
        shape: tuple[int, int],
        wanted: Sequence[int],
    ) -> np.ndarray:
        """The wanted results on a grid of points, to which the inputs broadcast."""
        height, length = shape
        block = max(1, min(length, max(SAMPLE_MEMORY // self.size, LEAST_POINTS) // height))
        width = tile_count(height * block)
        registers = np.zeros((self.size, width * LANES))
        registers[: len(leaves)] = leaves[:, None]
        grid = registers[:, : height * block].reshape(self.size, height, block)
        result = np.empty((len(wanted), height, length))
        stop = self.valued if wanted is self.values else len(self.code)
        registered = [(self.inputs[s], values) for s, values in inputs.items() if s in self.inputs]
        if self.calls:
            known = {symbol: leaves[register] for symbol, register in self.inputs.items()}
            for node, values in self.called({**known, **inputs}, wanted is not self.values).items():
                registered.append((self.calls[node], np.broadcast_to(values, shape)))
        for first in range(0, length, block):
            check_deadline()
            last = min(first + block, length)
            for register, values in registered:
                whole = block == length or values.shape[-1] == 1
                grid[register, :, : last - first] = values if whole else values[..., first:last]
            run(self.code, 0, stop, self.splines, registers.ravel(), width)
            result[..., first:last] = grid[wanted, :, : last - first]
        return result

    def results(self, derivatives: bool) -> Sequence[int]:
        """The values, followed by the Jacobian's entries if asked."""
        return self.values + [entry[2] for entry in self.jacobian] if derivatives else self.values


def differentiate(
    graph: Graph,
    outputs: Sequence[int],
    weights: Sequence[int],
    symbols: Sequence[int],
    data: Sequence[int] = (),
) -> Tape:
    """The tape of the outputs, their Jacobian, and two derivatives of their weighted sum.

    Symbols, weights and `data` vary from point to point; all other leaves do not. The gradient
    comes from one reverse pass, the matrices from a compiled forward pass per symbol.
    """
    first = weighted_gradient(graph, outputs, weights, symbols)
    targets = np.array([*outputs, *first], np.int64)
    steps = [(n, *partials(graph, n)) for n in dependents(graph, targets.tolist(), symbols)]
    nodes, slopes = _forward(graph, np.array(steps, np.int64).reshape(-1, 3), symbols, targets)
    for node in (nodes[: len(graph.entries), 1] == ONE).nonzero()[0].tolist():
        if tail := graph.tail(node):
            nodes[node] = *tail, ZERO
    for op, instruction in VARIANT_OF.items():
        for node in (nodes[: len(graph.entries), 0] == op).nonzero()[0].tolist():
            if graph.entries[node][3]:
                nodes[node, 0] = instruction
    rows, columns, entries = slopes[np.argsort(slopes[:, 0], kind="stable")].T
    kept = (rows < len(outputs)) | (columns <= rows - len(outputs))
    rows, columns, entries = rows[kept], columns[kept], entries[kept]

    role, varies = np.zeros(len(nodes), np.int8), np.zeros(len(nodes), np.int8)
    role[entries] = role[targets] = passes.DERIVATIVE
    role[[ZERO, *outputs]] = passes.VALUE
    varies[[*symbols, *weights, *data]] = 1
    calls = _calls_as_leaves(graph, nodes)
    if calls:
        varies[calls], role[graph.symbols(outputs)] = 1, passes.VALUE
    kept = role > 0
    passes.classify(nodes, varies, role)
    valued_calls = [node for node in calls if role[node] == passes.VALUE]
    role[(nodes[:, 0] <= SYMBOL) & (role > 0)] = passes.INVARIANT + 1
    ends = np.bincount(role, minlength=passes.INVARIANT + 2)[::-1].cumsum().tolist()
    order = np.argsort(-role, kind="stable")[: ends[3]]
    last = np.where(kept | (role >= passes.INVARIANT), len(order), 0)
    register = np.zeros(len(nodes), np.int64)
    size = passes.allocate(nodes, order, last, register, np.empty_like(order))

    leaves = [(node, graph.entries[node]) for node in order[: ends[0]].tolist()]
    code, splines = _assemble(graph, nodes, order[ends[0] :], register)
    found = list(zip(rows.tolist(), columns.tolist(), register[entries].tolist(), strict=True))
    return Tape(
        code=code,
        invariant=ends[1] - ends[0],
        valued=ends[2] - ends[0],
        size=size,
        splines=splines,
        constants=np.array([entry[3] if entry[0] == CONSTANT else 0.0 for _, entry in leaves]),
        inputs={node: i for i, (node, entry) in enumerate(leaves) if entry[0] == SYMBOL},
        values=register[targets[: len(outputs)]].tolist(),
        gradient=[(j, int(register[node])) for j, node in enumerate(first) if node != ZERO],
        jacobian=[entry for entry in found if entry[0] < len(outputs)],
        hessian=[(i - len(outputs), j, r) for i, j, r in found if i >= len(outputs)],
        graph=graph,
        calls={node: i for i, (node, entry) in enumerate(leaves) if entry[0] == CALL},
        valued_calls=valued_calls,
    )


def _calls_as_leaves(graph: Graph, nodes: np.ndarray) -> list[int]:
    """Cut the calls of black boxes off their inputs, since no kernel can make them."""
    for node in (nodes[:, 0] == THROUGH).nonzero()[0].tolist():
        nodes[node] = ADD, graph.called(node), ZERO
    calls = (nodes[:, 0] == CALL).nonzero()[0]
    nodes[calls] = SYMBOL, ZERO, ZERO
    return calls.tolist()


def _forward(
    graph: Graph, steps: np.ndarray, symbols: Sequence[int], targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The graph as an array with the derivatives appended, and for each that is not zero a row
    (target, symbol's position, node)."""
    known = np.array([entry[:3] for entry in graph.entries], np.int64)
    used = np.append(known[steps[:, 0], 1:], targets)
    users = np.append(np.arange(len(steps)).repeat(2), len(steps) + np.arange(len(targets)))
    users = users[np.argsort(used, kind="stable")]
    starts = np.append(0, np.bincount(used, minlength=len(known)).cumsum())
    structure = steps, np.array(symbols, np.int64), starts, users, targets
    room = np.array([8 * len(known), len(known)])
    while True:  # the pass counts what it cannot store, so the second try fits
        nodes, slopes = (np.empty((rows, 3), np.int64) for rows in room)
        nodes[: len(known)], size = known, np.array([len(known), 0])
        work = np.zeros((3, len(steps) + len(targets) + 1), np.int64)
        passes.forward(nodes, size, *structure, slopes, np.zeros(len(known), np.int64), work)
        if (size <= room).all():
            return nodes[: size[0]], slopes[: size[1]]
        room = size


def _assemble(
    graph: Graph, nodes: np.ndarray, order: np.ndarray, register: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    code = np.zeros((len(order), 5), np.uint32)
    code[:, 0], code[:, 1], code[:, 2:4] = (
        nodes[order, 0],
        register[order],
        register[nodes[order, 1:]],
    )
    packed, places = [np.zeros(0)], {}
    for line in (code[:, 0] == TABLE).nonzero()[0]:
        spline = graph.entries[order[line]][3]
        if spline not in places:
            places[spline] = sum(map(len, packed))
            packed.append(spline.packed())
        code[line, 4] = places[spline]
    return code, np.concatenate(packed)
