"""Controls that the model sees only through sines and cosines."""

import math

from ipfem.model.form import Phase
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operations import COS, SIN, TAN


def find_periods(graph: Graph, phase: Phase, outputs: list[int]) -> dict[int, float]:
    """The period of each control that has one, by its place among the controls."""
    waves, plain = [], set(outputs)
    for node in reversed(graph.below(outputs)):
        op, a, b, _ = graph.entries[node]
        if op in (SIN, COS, TAN):
            waves.append(a)
        elif node in plain:
            plain.update((a, b))
    periods = {}
    for k, u in enumerate(phase.controls):
        if waves and u.symbol not in plain:
            slopes = [graph.value(gradient(graph, angle, [u.symbol])[0]) for angle in waves]
            rates = {abs(slope) for slope in slopes if slope}
            if rates and None not in slopes and not any(rate / min(rates) % 1 for rate in rates):
                periods[k] = 2 * math.pi / min(rates)
    return periods
