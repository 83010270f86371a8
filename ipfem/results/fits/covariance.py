"""The covariance of names and expressions, from that of a fit's own quantities."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ipfem.core.errors import unknown_name
from ipfem.model.form import DECISION
from ipfem.model.symbols import indexed, key_of, qualified
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.operands import flat

from ..records import names
from ..records.expressions import Evaluator
from ..records.record import Fit, Record

Parser = Callable[[Any], tuple[Evaluator, np.ndarray]]
Row = tuple[str, dict[str, float]]  # a label, and its slopes by the fit's quantities


def covariance(
    record: Record, fit: Fit | None, parse: Parser, wanted: Sequence[Any], absolute_sigma: bool
) -> np.ndarray:
    if fit is None:
        raise ValueError(
            "covariance() needs to know the data: state the objective with "
            "problem.misfit(expression, times, data)."
        )
    if fit.obstacle:
        raise ValueError(f"there is no covariance: {fit.obstacle}.")
    if not (wanted := wanted or list(record.unknowns)):
        raise ValueError("the problem has no unknowns: name what was fitted, as in x.initial")
    rows = [row for what in wanted for row in _rows(record, parse, what)]
    slopes = np.array([[own.get(name, 0.0) for name in fit.names] for _, own in rows])
    whole = fit.absolute if absolute_sigma and fit.absolute is not None else fit.covariance
    matrix = slopes @ np.where(np.isinf(whole), 0.0, whole) @ slopes.T
    loose = slopes[:, np.isinf(fit.covariance.diagonal())].any(axis=1)
    if loose.any():
        labels = [rows[k][0] for k in np.flatnonzero(loose)]
        warnings.warn(undetermined(labels), RuntimeWarning, stacklevel=3)
    if not absolute_sigma and np.isinf(fit.variance):
        text = (
            "the fit leaves no data over to tell their noise. Give sigma, and absolute_sigma=True."
        )
        warnings.warn(text, RuntimeWarning, stacklevel=3)
        return np.full(matrix.shape, np.inf)
    matrix *= 1.0 if absolute_sigma else fit.variance
    matrix[loose] = matrix[:, loose] = np.inf
    return matrix


def undetermined(labels: Sequence[str]) -> str:
    return (
        f"the data cannot determine {', '.join(labels)}: other values fit as well. "
        "Fix one, measure more, or add an experiment."
    )


def _rows(record: Record, parse: Parser, what: Any) -> Iterator[Row]:
    if isinstance(what, list | tuple):
        for part in what:
            yield from _rows(record, parse, part)
    elif isinstance(what, str):
        for label in np.ravel(_labels(record, what)).tolist():
            yield label, {label: 1.0}
    else:
        evaluator, nodes = parse(what)
        graph = evaluator.graph
        for node in flat(nodes):
            symbols = [s for s in graph.symbols([node]) if graph.masks[s] & DECISION]
            if graph.varies(node) or not symbols:
                raise _not_fitted(graph.describe(node))
            labels = [_label(graph, symbol) for symbol in symbols]
            slopes = evaluator.values(gradient(graph, node, symbols), None)[0]
            yield graph.describe(node), dict(zip(labels, slopes, strict=True))


def _labels(record: Record, name: str) -> np.ndarray:
    """Those of the entries of "k", "k[1]", "x.initial" or "tf"."""
    labels = {key: (key, value.shape, "") for key, value in record.unknowns.items()}
    for phase in record.phases:
        for end in (qualified(phase.name, end) for end in ("t0", "tf")):
            labels[end] = end, (), ""
        for key, curve in phase.states.items():
            key = qualified(phase.name, key)
            labels[f"{key}.initial"] = key, curve.coefficients.shape[2:], ".initial"
    known: dict[str, Any] = {}
    for key, (stem, shape, suffix) in labels.items():
        known[key] = [label + suffix for label in names.components(stem, shape)]
        known |= {label: label for label in known[key]}
    if name not in known:
        raise ValueError(unknown_name("unknown", name, list(labels)))
    return np.array(known[name])


def _label(graph: Any, symbol: int) -> str:
    key = key_of(graph, symbol)
    if key.kind not in ("unknown", "start", "t0", "tf"):
        raise _not_fitted(graph.describe(symbol))
    phase = "" if key.phase is None else graph.spans[key.phase].name
    return qualified(phase, indexed(key.name, key.entry)) + ".initial" * (key.kind == "start")


def _not_fitted(text: str) -> ValueError:
    return ValueError(
        f"covariance() takes unknowns, initial values, free times and formulas of them, not "
        f"`{text}`. For another number, declare an unknown and make it equal to that."
    )
