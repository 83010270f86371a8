"""The symbols that `e.delayed(tau, history)` makes, and the checks of its arguments."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.symbolic.expression import Scalar
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operands import flat, nodes_of, shaped
from ipfem.symbolic.operations import ADD, LESS, SUB

from .form import DECISION, PHASE
from .symbols import Key, key_of, kind_of
from .undefined import mirrored

if TYPE_CHECKING:
    from .calculus import ModelGraph

_NUMBERS = ("parameter", "unknown")


def delayed(graph: "ModelGraph", nodes: np.ndarray, tau: Any, history: Any) -> np.ndarray:
    """Each entry a time `tau` earlier."""
    lags = flat(_one_each(graph, tau, nodes.shape, "the delay"))
    pasts: list[int | None] = [None] * nodes.size
    if callable(history):
        phase = next((p for p in map(graph.phase_of, flat(nodes)) if p is not None), None)
        history = None if phase is None else history(Scalar(graph, graph.spans[phase].time))
    if history is not None:
        pasts = [*flat(_one_each(graph, history, nodes.shape, "the history"))]
    entries = zip(flat(nodes), lags, pasts, strict=True)
    return shaped([_delayed(graph, *entry) for entry in entries], nodes.shape)


def _one_each(graph: "ModelGraph", value: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    nodes = nodes_of(graph, value)
    try:
        return np.broadcast_to(nodes, shape)
    except ValueError:
        raise ModelError(
            f"{what} has shape {nodes.shape}, but what is delayed has shape {shape}"
        ) from None


def _delayed(graph: "ModelGraph", node: int, lag: int, history: int | None) -> int:
    if any(kind_of(graph, s) not in _NUMBERS for s in graph.symbols([lag])):
        raise ModelError(
            f"a delay is a number, a parameter or an unknown, not `{graph.describe(lag)}`. "
            "Delays that vary with time or with the states are not available."
        )
    if (graph.value(lag) or 0.0) < 0:
        raise ModelError(
            f"the delay of `{graph.describe(node)}` is {graph.value(lag):g}, but cannot be "
            "negative: x(t - 1) is x.delayed(1)"
        )
    if (phase := graph.phase_of(node)) is None or lag == ZERO:
        return node
    span, time = graph.spans[phase], graph.spans[phase].time
    known = all(s == time or not graph.varies(s) for s in graph.symbols([node]))
    if history is None and known:
        return _earlier(graph, node, lag)
    if history is None:
        _check_default(graph, node, phase)
    history = at_rest(graph, node, lag) if history is None else _earlier(graph, history, lag)
    for symbol in graph.symbols([history]):
        if symbol != time and kind_of(graph, symbol) not in (*_NUMBERS, "start"):
            raise ModelError(
                f"the history of `{graph.describe(node)}` may depend on time, parameters, unknowns "
                f"and initial values, but not on `{graph.describe(symbol)}`"
            )
    if known:
        early = graph.apply(LESS, time, graph.apply(ADD, span.t0, lag))
        return graph.where(early, history, _earlier(graph, node, lag))
    key = Key("delayed", phase, node=node, delay=(lag, history))
    return graph.symbol(key, DECISION | PHASE << phase)


def _check_default(graph: "ModelGraph", node: int, phase: int) -> None:
    text = graph.describe(node)
    if phase:
        raise ModelError(
            f"a delay does not reach back into another phase, so `{text}` needs a history: give "
            ".delayed its values before this phase, as in history=0"
        )
    for symbol in graph.symbols([node]):
        if graph.varies(symbol) and kind_of(graph, symbol) not in ("state", "time", "delayed"):
            raise ModelError(
                f"`{graph.describe(symbol)}` has no initial value, so delaying `{text}` needs its "
                "values before the start, as in .delayed(tau, history=0)"
            )


def at_rest(graph: "ModelGraph", node: int, lag: int) -> int:
    """The default history, in the later time: the states have always had their initial values."""
    new = {}
    for symbol in graph.symbols([node]):
        if (kind := kind_of(graph, symbol)) == "state":
            new[symbol] = graph.companions[symbol][1]
        elif kind == "delayed":
            new[symbol] = key_of(graph, symbol).delay[1]
    return _earlier(graph, graph.substitute([node], new)[0], lag)


@mirrored
def _earlier(graph: "ModelGraph", node: int, lag: int) -> int:
    times = [s for s in graph.symbols([node]) if kind_of(graph, s) == "time"]
    return graph.substitute([node], {time: graph.apply(SUB, time, lag) for time in times})[0]
