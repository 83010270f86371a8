"""Turns integrands into the moves of the assembly kernel, and finds their sparsity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np

from ipfem.core.compiled.arrays import Ints2
from ipfem.core.compiled.jit import kernel
from ipfem.solver.program import Pattern
from ipfem.transform.equations.integrands import COST, Integrand

from . import assembly

_cached = lru_cache(maxsize=1 << 14)


class Table:
    """A matrix T[k, q], without the zero rows at its top and bottom."""

    def __init__(self, matrix: np.ndarray) -> None:
        used = np.flatnonzero(matrix.any(1))
        self.matrix = matrix
        self.skip, self.count = (int(used[0]), int(used[-1] + 1 - used[0])) if len(used) else (0, 0)
        rows = matrix[self.skip : self.skip + self.count]
        self.thin = bool(((rows != 0).sum(1) <= 1).all())
        self.flat = (
            np.array([rows.sum(1), (rows != 0).argmax(1)]).T if self.thin else rows
        ).ravel()


@_cached
def _product(a: Table, b: Table) -> Table:
    return Table((a.matrix[:, None] * b.matrix).reshape(-1, a.matrix.shape[1]))


@_cached
def _triangle(a: Table, b: Table, both_ways: bool) -> Table:
    full = a.matrix[:, None] * b.matrix
    return Table((full + full.swapaxes(0, 1) if both_ways else full)[np.tril_indices(len(full))])


@dataclass(frozen=True, eq=False)
class Rule:
    """Where an integrand is evaluated: its tables for inputs, for outputs, and for the position."""

    integrand: Integrand
    points: np.ndarray
    input: Callable[[tuple], Table]
    output: Callable[[int], Table]


@dataclass(frozen=True, eq=False)
class Term:
    integrand: Integrand
    points: np.ndarray
    arguments: tuple[np.ndarray, ...]  # the kernel's, from `code` to `targets`
    sampled: list[int]  # the symbols that `targets` stand for; the tape's calls follow
    cost: int  # rough nanoseconds per tile
    reads: dict[int, tuple[Table, int]]  # the table and slot of each register that is an input


@_cached
def _data_tables(points: tuple[float, ...]) -> dict[str, tuple[int, Table]]:
    at, ones = np.array(points), np.ones((1, len(points)))
    return {
        "position": (assembly.LEFT, Table(np.array([1 - at, at]))),
        "middle": (assembly.LEFT, Table(np.repeat(ones / 2, 2, axis=0))),
        "density": (assembly.DENSITY, Table(ones)),
        "root": (assembly.ROOT, Table(ones)),
    }


class Layout:
    """Gives each pair of variables, or of a relation and a variable, one dense block of slots."""

    def __init__(self, column_sizes: Sequence[int], row_sizes: Sequence[int]) -> None:
        self.columns = [0, *accumulate(column_sizes)]
        self.rows = [0, *accumulate(row_sizes)]
        self.jacobian: dict[tuple[int, int], int] = {}
        self.hessian: dict[tuple[int, int], int] = {}
        self.used = [0, 0]

    def _slot(self, which: int, pair: tuple[int, int], table: Table) -> int:
        blocks = self.hessian if which else self.jacobian
        if pair not in blocks:
            blocks[pair] = self.used[which]
            self.used[which] += len(table.matrix)
        return blocks[pair]

    def term(self, rule: Rule) -> Term:
        integrand, tape = rule.integrand, rule.integrand.tape
        keys = [integrand.key(symbol) for symbol in integrand.symbols]
        inputs = [(key[1], rule.input(key)) for key in keys]
        outputs = [(relation, rule.output(relation)) for relation in integrand.relations]
        groups: list[list[tuple[int, Table, int]]] = [[] for _ in range(assembly.END)]

        for symbol, (variable, table) in zip(integrand.symbols, inputs, strict=True):
            slot = assembly.DATA + self.columns[variable]
            groups[assembly.INPUTS].append((tape.inputs[symbol], table, slot))
        known, sampled = _data_tables(tuple(rule.points)), []
        for symbol, register in tape.inputs.items():
            kind = integrand.key(symbol)[0]
            if kind in known:
                groups[assembly.INPUTS].append((register, known[kind][1], known[kind][0]))
            elif kind in ("sampled", "basis", "time", "column", "present"):
                sampled.append(symbol)
        duals = assembly.DATA + self.columns[-1]
        for (row, table), weight, value in zip(
            outputs, integrand.weights, tape.values, strict=True
        ):
            if weight in tape.inputs:
                slot = assembly.UNIT if row == COST else duals + self.rows[row]
                groups[assembly.WEIGHTS].append((tape.inputs[weight], table, slot))
            group, slot = (assembly.COST, 0) if row == COST else (assembly.ROWS, self.rows[row])
            groups[group].append((value, table, slot))
        for j, register in tape.gradient:
            groups[assembly.GRADIENT].append((register, inputs[j][1], self.columns[inputs[j][0]]))
        for i, j, register in tape.jacobian:
            if outputs[i][0] != COST:
                table = _product(outputs[i][1], inputs[j][1])
                slot = self._slot(0, (outputs[i][0], inputs[j][0]), table)
                groups[assembly.JACOBIAN].append((register, table, slot))
        for i, j, register in tape.hessian:
            (v, a), (w, b) = (
                (inputs[i], inputs[j]) if inputs[i][0] > inputs[j][0] else (inputs[j], inputs[i])
            )
            table = _triangle(a, b, i != j) if v == w else _product(a, b)
            groups[assembly.HESSIAN].append((register, table, self._slot(1, (v, w), table)))
        return _pack(rule, groups, sampled)

    def pattern(self, interior: np.ndarray, common: int) -> Pattern:
        jacobian = _entries(self.jacobian, self.rows, self.columns)
        hessian = _entries(self.hessian, self.columns, self.columns)
        return Pattern(
            self.rows[-1], interior, jacobian, hessian[:, hessian[0] >= hessian[1]], common
        )


def _pack(rule: Rule, groups: list[list[tuple[int, Table, int]]], sampled: list[int]) -> Term:
    tape, places, length = rule.integrand.tape, {}, 0
    moves, marks, work = [], [0], len(tape.code) * len(rule.points)
    for group in groups:
        for register, table, slot in group:
            if table not in places:
                places[table], length = length, length + len(table.flat)
            moves.append((register, places[table], slot + table.skip, table.count, table.thin))
            work += len(table.flat)
        marks.append(len(moves))
    arguments = (
        tape.code,
        tape.splines,
        np.array([len(rule.points), tape.size, tape.invariant, tape.valued], np.int64),
        np.array(moves, np.uint32),
        np.array(marks, np.int64),
        np.concatenate([table.flat for table in places]),
        np.array([*(tape.inputs[symbol] for symbol in sampled), *tape.calls.values()], np.int64),
    )
    reads = {register: (table, slot) for register, table, slot in groups[assembly.INPUTS]}
    return Term(rule.integrand, rule.points, arguments, sampled, work, reads)


def _entries(blocks: dict[tuple[int, int], int], rows: list[int], columns: list[int]) -> np.ndarray:
    """(2, entries): the rows and columns of dense blocks, each in row-major order."""
    corners = [
        (rows[i], rows[i + 1] - rows[i], columns[j], columns[j + 1] - columns[j]) for i, j in blocks
    ]
    entries = np.empty((2, sum([height * width for _, height, _, width in corners])), np.int64)
    list_entries(np.array(corners, np.int64).reshape(-1, 4), entries)
    return entries


@kernel
def list_entries(corners: Ints2, entries: Ints2) -> None:
    """Each block is given by its top row, its height, its left column and its width."""
    count = 0
    for k in range(len(corners)):
        for down in range(corners[k, 1]):
            for across in range(corners[k, 3]):
                entries[0, count], entries[1, count] = corners[k, 0] + down, corners[k, 2] + across
                count += 1
