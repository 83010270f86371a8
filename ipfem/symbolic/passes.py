"""Kernels that work on a graph as an array, whose rows are (operation, operand, operand)."""

from typing import Any

import numpy as np

from ipfem.core.compiled.arrays import Int8s, Ints, Ints2
from ipfem.core.compiled.jit import kernel

from .graph import ONE, ZERO
from .operations import ADD, GATE, SYMBOL

UNUSED, DERIVATIVE, VALUE, INVARIANT = 0, 1, 2, 3  # what a node is needed for


def _emit(nodes: np.ndarray, size: np.ndarray, op: Any, a: int, b: int) -> Any:
    """Append a sum or a gated product unless it is trivial. Past the end, only count."""
    if a == ZERO or b == ZERO:
        return a + b if op == ADD else ZERO
    if op == GATE and (a == ONE or b == ONE):
        return a + b - ONE
    node = size[0]
    size[0] += 1
    if node < len(nodes):
        nodes[node, 0], nodes[node, 1], nodes[node, 2] = op, a, b
    return node


def _push(heap: np.ndarray, count: Any, item: int) -> None:
    while count and heap[(count - 1) // 2] > item:
        heap[count] = heap[(count - 1) // 2]
        count = (count - 1) // 2
    heap[count] = item


def _pop(heap: np.ndarray, count: Any) -> int:
    """The least item, which leaves `count` others."""
    least, item, place = heap[0], heap[count], 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= item:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = item
    return least


@kernel
def forward(
    nodes: Ints2, size: Ints, steps: Ints2, symbols: Ints, starts: Ints, users: Ints, targets: Ints,
    result: Ints2, slope: Ints, work: Ints2,
) -> None:  # fmt: skip
    """Rows (i, j, ∂targets[i]/∂symbols[j]), by the chain rule along (node, ∂/∂a, ∂/∂b) steps.

    A symbol visits only the steps that it reaches, in their order. Those that use a node are
    users[starts[node] : starts[node + 1]], where target i counts as step len(steps) + i.
    `size` counts the nodes and the rows.
    """
    plus, times = np.int64(ADD), np.int64(GATE)
    heap, queued_by, touched = work[0], work[1], work[2]
    for j in range(len(symbols)):
        node, derivative, waiting, count = symbols[j], np.int64(ONE), np.int64(0), 0
        while True:
            if derivative != ZERO:
                slope[node], touched[count] = derivative, node
                count += 1
                for place in range(starts[node], starts[node + 1]):
                    if queued_by[users[place]] != j + 1:
                        queued_by[users[place]] = j + 1
                        _push(heap, waiting, users[place])
                        waiting += 1
            if not waiting:
                break
            waiting -= 1
            k = _pop(heap, waiting)
            if k < len(steps):
                node = steps[k, 0]
                through_a = _emit(nodes, size, times, steps[k, 1], slope[nodes[node, 1]])
                through_b = _emit(nodes, size, times, steps[k, 2], slope[nodes[node, 2]])
                derivative = _emit(nodes, size, plus, through_a, through_b)
                continue
            i, row, derivative = k - len(steps), size[1], np.int64(ZERO)
            size[1] += 1
            if row < len(result):
                result[row, 0], result[row, 1], result[row, 2] = i, j, slope[targets[i]]
        for place in range(count):
            slope[touched[place]] = ZERO


@kernel
def classify(nodes: Ints2, varies: Int8s, role: Int8s) -> None:
    """Pass the outputs' roles down to their operands, and mark what no varying input reaches."""
    for node in range(len(nodes) - 1, -1, -1):
        for side in range(1, 3):
            if role[nodes[node, side]] < role[node]:
                role[nodes[node, side]] = role[node]
    for node in range(len(nodes)):
        varies[node] |= varies[nodes[node, 1]] | varies[nodes[node, 2]]
        if role[node] != UNUSED and not varies[node]:
            role[node] = INVARIANT


@kernel
def allocate(nodes: Ints2, order: Ints, last: Ints, register: Ints, free: Ints) -> int:
    """Give each node a register, and reuse it after its last use. Returns their number.

    `last` comes in as len(order) for nodes that must keep their register, else 0.
    """
    for line in range(len(order)):
        for side in range(1, 3):
            if last[nodes[order[line], side]] < line:
                last[nodes[order[line], side]] = line
    count = spare = 0
    for line in range(len(order)):
        node = order[line]
        if spare and nodes[node, 0] > SYMBOL:
            spare -= 1
            register[node] = free[spare]
        else:
            register[node] = count
            count += 1
        for side in range(1, 3):
            operand = nodes[node, side]
            if last[operand] == line:
                last[operand] = -1
                free[spare] = register[operand]
                spare += 1
    return count
