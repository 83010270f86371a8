"""One phase of an iterate at any times: its values, and how they depend on the program's x."""

from typing import Any

import numpy as np

from ipfem.fem.fields import Fields

from ..records.curves import Places


class Sampled:
    """`inputs` has the value of each of the model's symbols.

    `shares` has, for each symbol that is a variable, its places in x and their weights, both as
    (nodes, times).
    """

    def __init__(self, fields: Fields, p: int, times: np.ndarray) -> None:
        phase = fields.phases[p]
        e, element = phase.equations, phase.element
        places = Places.at(fields.clocks[p].times(phase.mesh.edges), times)
        self.elements, local = places.elements, (places.local + 1) / 2
        self.shares: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for variables, basis in (
            (e.phase.states, phase.mesh.space.states),
            (e.phase.controls, phase.mesh.space.controls),
        ):
            values, slopes = basis.at(local), basis.at(local, 1) / places.widths
            for variable in variables:
                k = e.number_of(variable.symbol)
                index = phase.index[element.columns[k] : element.columns[k + 1], self.elements]
                self.shares[variable.symbol] = index, values
                if rate := getattr(variable, "rate", None):
                    self.shares[rate] = index, slopes
        self.inputs: dict[int, Any] = fields.end_inputs() | {e.phase.time: times}
        for symbol, (index, weights) in self.shares.items():
            self.inputs[symbol] = (fields.point.x[index] * weights).sum(0)
        for unknown, place in zip(e.form.unknowns, fields.numbers, strict=False):
            self.shares[unknown.symbol] = np.full((1, len(times)), place), np.ones((1, len(times)))
