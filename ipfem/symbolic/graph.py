"""A hash-consed expression graph. Nodes are integers, and operands precede their users."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from ipfem.core.deadline import check_deadline

from . import operations as o
from .operations import ADD, CONSTANT, DIV, FUNCTIONS, GATE, MUL, NEG, POW, SQRT, SUB, SYMBOL, TABLE

ZERO, ONE = 0, 1  # the first two nodes of every graph; ZERO also fills unused operands
MAX_EXPANDED_POWER = 64
TAIL = 1e-3  # below this, a difference of numbers near 1 has lost three digits
BETWEEN_CHECKS = 4096  # new nodes between two looks at the deadline

Entry = tuple[int, int, int, Any]


class Graph:
    """`entries[node]` is (operation, operand, operand, payload).

    The payload is a constant's value, a symbol's key, a table's spline, or the part of a black box
    or the number of its input. `masks[node]` is the union of the bits of all symbols below the
    node; whoever makes the symbols gives them meaning.
    `depths[node]` is the length of the longest chain of operations below it.
    """

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.masks: list[int] = []
        self.depths: list[int] = []
        self._level: tuple[int, ...] = ()  # the operations that now add no depth
        self._known: dict[Entry, int] = {}
        self.constant(0.0)
        self.constant(1.0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "depths" not in state:  # older pickles have none
            self.depths, self._level = [0] * len(self.entries), ()

    def _intern(self, entry: Entry, mask: int) -> int:
        node = self._known.setdefault(entry, len(self.entries))
        if node == len(self.entries):
            self.entries.append(entry)
            self.masks.append(mask)
            op, a, b, _ = entry
            depths = self.depths
            depths.append(max(depths[a], depths[b]) + (op not in self._level) if op > SYMBOL else 0)
            if not node % BETWEEN_CHECKS:
                check_deadline()
        return node

    @contextmanager
    def reducing(self) -> Iterator[None]:
        """Within one call of NumPy, a long sum or maximum is wide and not deep."""
        outer, self._level = self._level, (ADD, o.MAX, o.MIN)
        try:
            yield
        finally:
            self._level = outer

    def redefined(self, entries: Mapping[int, Entry]) -> Self:
        """A copy in which some nodes are other operations, on operands that precede them."""
        other = copy.copy(self)
        other.entries, other.masks, other.depths = self.entries[:], self.masks[:], self.depths[:]
        other._known = self._known | {entry: node for node, entry in entries.items()}
        for node, entry in entries.items():
            other.entries[node] = entry
        return other

    def constant(self, value: float) -> int:
        return self._intern((CONSTANT, ZERO, ZERO, float(value)), 0)

    def symbol(self, key: Hashable, mask: int = 0) -> int:
        return self._intern((SYMBOL, ZERO, ZERO, key), mask)

    def value(self, node: int) -> float | None:
        """The node's value if it is a constant."""
        entry = self.entries[node]
        return entry[3] if entry[0] == CONSTANT else None

    def apply(self, op: int, a: int, b: int = ZERO, payload: Any = None) -> int:
        """The node for an operation, with constants folded and identities removed."""
        first, second = self.entries[a], self.entries[b]
        if op <= GATE and op != SUB:
            if a > b:
                a, b = b, a
            if a == ZERO:
                return b if op == ADD else ZERO
            if a == ONE and op != ADD:
                return b
        elif (op == SUB and b == ZERO) or (op == DIV and b == ONE):
            return a
        elif op == SUB and a in (ZERO, b):
            return ZERO if a == b else self.apply(NEG, b)
        elif op == SUB and first[0] == ADD and b in first[1:3]:  # exact for (t0 + duration) - t0
            return first[1] + first[2] - b
        elif op == NEG and first[0] == NEG:
            return first[1]
        elif o.PACK <= op <= o.THROUGH:
            return self._of_box(op, a, b, payload)
        if first[0] == CONSTANT and second[0] == CONSTANT:
            with np.errstate(all="ignore"):
                return self.constant(compute(op, payload, first[3], second[3]))
        if op == POW and second[0] == CONSTANT:
            exponent = second[3]
            if exponent == 0.5:
                return self.apply(SQRT, a)
            if exponent.is_integer() and abs(exponent) <= MAX_EXPANDED_POWER:
                return self._integer_power(a, int(exponent))
        return self._intern((op, a, b, payload), self.masks[a] | self.masks[b])

    def _of_box(self, op: int, a: int, b: int, payload: Any) -> int:
        if op == o.THROUGH and self.value(b) is not None:
            return a
        if op == o.CALL and None not in (known := [self.value(n) for n in self.packed(a)]):
            return self.constant(payload.box.evaluate([payload], known)[0])
        return self._intern((op, a, b, payload), self.masks[a] | self.masks[b])

    def call(self, part: Any, inputs: Sequence[int]) -> int:
        """The node for a part of a black box."""
        node = ZERO
        for operand in inputs:
            node = self.apply(o.PACK, node, operand)
        node = self.apply(o.CALL, node, ZERO, part)
        for column, operand in enumerate(inputs):
            node = self.apply(o.THROUGH, node, operand, float(column))
        return node

    def packed(self, node: int) -> list[int]:
        """The inputs that a PACK lists."""
        inputs = []
        while node != ZERO:
            op, node, last, _ = self.entries[node]
            assert op == o.PACK, "a list of inputs has no value that could replace it"
            inputs.append(last)
        return inputs[::-1]

    def called(self, node: int) -> int:
        """The CALL within a THROUGH."""
        while self.entries[node][0] == o.THROUGH:
            node = self.entries[node][1]
        return node

    def _integer_power(self, base: int, exponent: int) -> int:
        result = ONE
        for bit in bin(abs(exponent))[2:]:
            result = self.apply(MUL, result, result)
            if bit == "1":
                result = self.apply(MUL, result, base)
        return result if exponent >= 0 else self.apply(DIV, ONE, result)

    def where(self, condition: int, chosen: int, otherwise: int) -> int:
        """`chosen` where the condition is 1, `otherwise` where it is 0."""
        rest = self.apply(GATE, self.apply(SUB, ONE, condition), otherwise)
        return self.apply(ADD, self.apply(GATE, condition, chosen), rest)

    def total(self, nodes: Iterable[int]) -> int:
        result = ZERO
        for node in nodes:
            result = self.apply(ADD, result, node)
        return result

    def tail(self, node: int) -> tuple[int, int] | None:
        """The entry of `TAILS` that computes this node without cancelling, and its operand."""
        op, a, b, _ = self.entries[node]
        if a != ONE:
            return None
        inner, x, y, _ = self.entries[b]
        if (op, inner) == (SUB, MUL) and x == y and self.entries[x][0] == o.TANH:
            return o.SECH_SQUARED, self.entries[x][1]
        return (o.TAIL_OF[op, inner], x) if (op, inner) in o.TAIL_OF else None

    def folded_tail(self, node: int, tail: int, operand: int) -> int:
        """The node, or a more exact constant if folding has cancelled its digits."""
        value, x = self.value(node), self.value(operand)
        if value is None or x is None or value >= TAIL:
            return node
        with np.errstate(all="ignore"):
            return self.constant(o.TAILS[tail](x))

    def below(self, outputs: Iterable[int]) -> list[int]:
        """All nodes that the outputs need, operands first. ZERO is always among them."""
        entries = self.entries
        seen = {ZERO, *outputs}
        stack = list(seen)
        while stack:
            _, a, b, _ = entries[stack.pop()]
            if a not in seen:
                seen.add(a)
                stack.append(a)
            if b not in seen:
                seen.add(b)
                stack.append(b)
        return sorted(seen)

    def symbols(self, outputs: Iterable[int]) -> list[int]:
        return [node for node in self.below(outputs) if self.entries[node][0] == SYMBOL]

    def substitute(
        self, outputs: Iterable[int], replacements: Mapping[int, int], into: "Graph | None" = None
    ) -> list[int]:
        """The outputs rebuilt with some nodes replaced, in this graph or in another one."""
        target, outputs = into or self, list(outputs)
        new: dict[int, int] = {}
        for node in self.below(outputs):
            op, a, b, payload = self.entries[node]
            if node in replacements:
                new[node] = replacements[node]
            elif op > SYMBOL:
                new[node] = target.apply(op, new[a], new[b], payload)
                if a == ONE and (tail := self.tail(node)):
                    new[node] = target.folded_tail(new[node], tail[0], new[tail[1]])
            else:
                new[node] = target._intern(self.entries[node], self.masks[node])
        return [new[node] for node in outputs]

    def trace(self, outputs: Iterable[int], inputs: Mapping[int, Any]) -> dict[int, Any]:
        """The value of every node below the outputs, by NumPy. Inputs broadcast together."""
        values: dict[int, Any] = {}
        calls: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for node in (order := self.below(outputs)):
                op, a, b, payload = self.entries[node]
                if a == ONE and (tail := self.tail(node)):
                    values[node] = o.TAILS[tail[0]](values[tail[1]])
                elif op == o.CALL:
                    if node not in calls:
                        calls |= self._trace_box(node, order, values)
                    values[node] = calls[node]
                elif op > SYMBOL:
                    values[node] = compute(op, payload, values[a], values[b])
                else:
                    values[node] = payload if op == CONSTANT else inputs[node]
        return values

    def _trace_box(self, call: int, nodes: list[int], values: dict[int, Any]) -> dict[int, Any]:
        """All of the nodes that call the same box on the same inputs, from one evaluation."""
        entries = self.entries
        pack, box = entries[call][1], entries[call][3].box
        own = [n for n in nodes if entries[n][:2] == (o.CALL, pack) and entries[n][3].box is box]
        found = box.evaluate([entries[n][3] for n in own], [values[n] for n in self.packed(pack)])
        return dict(zip(own, found, strict=True))

    def evaluate(self, outputs: Iterable[int], inputs: Mapping[int, Any]) -> list[Any]:
        outputs = list(outputs)
        values = self.trace(outputs, inputs)
        return [values[node] for node in outputs]


def compute(op: int, payload: Any, a: Any, b: Any) -> Any:
    """One operation on numbers or arrays. A unary one ignores `b`."""
    if op == TABLE:
        return payload(a, b)
    if payload and op in o.VARIANT_OF:
        return o.VARIANTS[o.VARIANT_OF[op]](a, b)
    if op in (o.PACK, o.THROUGH):  # a list has no value, but shows the shape and NaN of its entries
        return a + b if op == o.PACK else a
    return FUNCTIONS[op](a) if op == NEG or op > TABLE else FUNCTIONS[op](a, b)
