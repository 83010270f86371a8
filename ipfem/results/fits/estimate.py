"""The statistics of a finished fit, as plain data."""

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.model.form import DECISION
from ipfem.model.symbols import indexed, qualified
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.operations import ADD

from ..records.record import Fit
from ..sensitivity.regularity import has_loose_jumps
from .misfits import factor, misfits, series

WHOLE = 1e-2  # a count of fitted numbers this near to a whole number is that number


@np.errstate(all="ignore")
def estimate(fields: Fields, solved: bool) -> Fit | None:
    """None unless the model has a misfit."""
    if not (found := list(misfits(fields.instance.form))):
        return None
    from .information import Information  # only a fit pays for importing SciPy's sparse matrices

    curves = tuple(series(fields, misfit) for misfit in found)
    factors = np.array([factor(fields, misfit) for misfit in found])
    if not solved:
        return Fit(curves, "the solve has not found the best fit")
    if not all(misfit.summed for misfit in found) or (factors < 0).any() or not factors.any():
        return Fit(curves, "every misfit must be a term of the minimised objective")
    if has_loose_jumps(fields):
        return Fit(curves, "the model jumps at a time that the fit decides. End a phase there")
    used = np.flatnonzero(factors)
    try:
        information = Information(fields, [found[k] for k in used], factors[used])
    except RuntimeError:  # from SuperLU
        return Fit(curves, "the model has no finite derivatives at the best fit")
    quantities = _quantities(fields)
    columns = np.zeros((len(fields.point.x), len(quantities)))
    for column, (_, places, slopes) in zip(columns.T, quantities.values(), strict=True):
        column[places] = slopes
    squares = []
    for k in used:
        _, data, sigma, model = curves[k].samples
        squares += [factors[k] / factors.max() * ((model - data) / sigma) ** 2]
    freedom = sum(map(len, squares)) - information.fitted()
    covariance, absolute = information.covariances(columns)
    return Fit(
        curves,
        names=tuple(quantities),
        values=np.array([value for value, _, _ in quantities.values()]),
        covariance=covariance,
        absolute=absolute,
        squares=float(np.concatenate(squares).sum()),
        freedom=float(round(freedom)) if abs(freedom - round(freedom)) < WHOLE else freedom,
    )


def _quantities(fields: Fields) -> dict[str, tuple[float, list[int], list[float]]]:
    """The unknowns, free initial values and free times: each value, and its slopes by x."""
    form, x, found = fields.instance.form, fields.point.x, {}
    places = {u.symbol: int(place) for u, place in zip(form.unknowns, fields.numbers, strict=False)}
    for declared in sorted(form.declared, key=lambda declared: declared.kind != "unknown"):
        for index, symbol in np.ndenumerate(declared.symbols):
            name = indexed(declared.name, index)
            if declared.kind == "unknown":
                found[name] = float(x[places[symbol]]), [places[symbol]], [1.0]
            elif declared.kind == "state":
                phase = fields.phases[declared.phase or 0]
                k = phase.equations.number_of(symbol)
                if np.isnan(fields.instance.initial[phase.numbers[k]]):
                    place = phase.index[phase.element.columns[k], 0]
                    name = qualified(phase.equations.phase.name, name) + ".initial"
                    found[name] = float(x[place]), [place], [1.0]
    graph, known = form.graph, fields.end_inputs()
    for own in form.phases:
        for end, node in (("t0", own.t0), ("tf", graph.apply(ADD, own.t0, own.duration))):
            if graph.masks[node] & DECISION:
                symbols = [symbol for symbol in graph.symbols([node]) if symbol in places]
                value, *slopes = graph.evaluate([node, *gradient(graph, node, symbols)], known)
                if any(slopes):
                    found[qualified(own.name, end)] = value, [places[s] for s in symbols], slopes
    return found
