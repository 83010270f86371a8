"""Evaluates a term's black boxes before its kernel runs, which then reads them as sampled data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ipfem.core.compiled.lanes import LANES

from .terms import Term


class Feed:
    """`sampled` is the term's data, followed in each chunk by room for the tape's calls."""

    def __init__(
        self, term: Term, settings: dict[int, float], sampled: np.ndarray, chunks: np.ndarray,
        index: np.ndarray, data: np.ndarray,
    ) -> None:  # fmt: skip
        self.term, self.index, self.data = term, index, data
        tape, known, points = term.integrand.tape, len(term.sampled), len(term.points)
        self.tiles = np.arange(len(chunks) - 1).repeat(np.diff(chunks))  # of each chunk
        self.sampled = np.zeros((len(self.tiles), known + len(tape.calls), points, LANES))
        self.sampled[:, :known] = sampled.reshape(len(self.tiles), known, points, LANES)
        self.room = {node: self.sampled[:, k] for k, node in enumerate(tape.calls, known)}
        given = {symbol: self.sampled[:, k] for k, symbol in enumerate(term.sampled)}
        self.needed = tape.graph.symbols(tape.calls)
        # A chunk of measurements is padded with points that lie nowhere.
        self.real = np.ones((len(self.tiles), points, LANES), bool)
        for symbol, values in given.items():
            if term.integrand.key(symbol)[0] == "present":
                self.real &= values != 0
        self.fixed: dict[int, Any] = {s: settings.get(s, 0.0) for s in self.needed}
        self.fixed |= {symbol: values[self.real] for symbol, values in given.items()}

    def before(self, kernel: Callable[..., float]) -> Callable[..., float]:
        def call(x: np.ndarray, rows: np.ndarray, derive: bool, clear: bool) -> float:
            self._fill(x, derive)
            return kernel(x, rows, derive, clear)

        return call

    def _fill(self, x: np.ndarray, derive: bool) -> None:
        term, inputs = self.term, dict(self.fixed)
        tape, local = term.integrand.tape, np.concatenate([self.data, x[self.index]], 1)
        for symbol in self.needed:
            if move := term.reads.get(tape.inputs[symbol]):
                table, slot = move
                values = table.matrix.T @ local[:, slot : slot + len(table.matrix)]
                inputs[symbol] = values[self.tiles][self.real]
        for node, values in tape.called(inputs, derive).items():
            self.room[node][self.real] = values
