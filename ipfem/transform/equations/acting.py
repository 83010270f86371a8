"""On which elements each unknown number acts.

A piecewise parameter is stated as a sum of unknowns times windows in time. All elements then have
a column for each, but nearly all of those are zero, whatever the iterate and the parameters.
"""

import numpy as np

from ipfem.symbolic.derivatives import dependents
from ipfem.symbolic.graph import Graph
from ipfem.symbolic.operations import GATE, MUL, SYMBOL

from .phases import PhaseEquations

MANY_UNKNOWNS, MANY_ELEMENTS = 64, 16  # with fewer, a dense border costs little
SPARSE = 0.25  # the share of the columns that may act
BATCH = 2048  # times at which the windows are evaluated at once
ROUNDING = 8  # last digits by which the kernel's time may differ, and fall beyond a jump


def acting(e: PhaseEquations, edges: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """(unknowns, elements), judged at these points of each. None if it is not worth knowing."""
    if len(e.unknowns) < MANY_UNKNOWNS or len(edges) <= MANY_ELEMENTS or e.zones or e.passed:
        return None
    graph, time = e.form.graph, e.phase.time
    t0, duration = graph.value(e.phase.t0), graph.value(e.phase.duration)
    if t0 is None or duration is None or len(e.knots) > 2:
        return None
    mixed = set(dependents(graph, e.nodes, [s for s in e.symbols if s != time]))
    pure = set(dependents(graph, e.nodes, [time])) - mixed
    products = (graph.entries[node] for node in mixed if graph.entries[node][0] in (MUL, GATE))
    if not (windows := sorted(pure.intersection(n for entry in products for n in entry[1:3]))):
        return None
    times = t0 + duration * (edges[:-1, None] + np.diff(edges)[:, None] * points)
    doubt = ROUNDING * np.spacing(abs(t0) + abs(duration))
    opened = _opened(graph, time, windows, np.hstack([times - doubt, times + doubt]))

    everywhere = (1 << len(times)) - 1  # a bit for each element
    live = dict.fromkeys(e.nodes, everywhere)
    live |= dict.fromkeys(graph.symbols(s.node for s, _ in e.samples), everywhere)
    for node in sorted(mixed, reverse=True):
        op, a, b, _ = graph.entries[node]
        for operand, other in ((a, b), (b, a)) if op > SYMBOL else ():
            through = opened.get(other, everywhere) if op in (MUL, GATE) else everywhere
            live[operand] = live.get(operand, 0) | (live.get(node, 0) & through)
    size = -(-len(times) // 8)
    rows = [live.get(e.form.unknowns[i].symbol, 0).to_bytes(size, "little") for i in e.unknowns]
    packed = np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), size)
    found = np.unpackbits(packed, 1, len(times), "little").astype(bool)
    return found if found.mean() <= SPARSE else None


def _opened(graph: Graph, time: int, windows: list[int], times: np.ndarray) -> dict[int, int]:
    """Per window, a bit for each row of times at which it is not zero throughout."""
    step, parts = max(BATCH // times.shape[1], 1), []
    for first in range(0, len(times), step):
        values = graph.evaluate(windows, {time: times[first : first + step]})
        parts.append([np.any(own, 1) for own in values])
    packed = np.packbits(np.hstack(parts), 1, "little")
    return {w: int.from_bytes(r.tobytes(), "little") for w, r in zip(windows, packed, strict=True)}
