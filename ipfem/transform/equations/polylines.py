"""Puts the values of parameters into `np.interp`, so that a solve sees one table.

As stated, it is a table of the fixed heights plus a hat function for each height that is not fixed.
That sum has derivatives by the parameters, but costs all of its terms at every point.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipfem.model.form import Form
from ipfem.model.symbols import is_setting
from ipfem.symbolic.arrays import FAR, polyline
from ipfem.symbolic.graph import ZERO, Graph
from ipfem.symbolic.operations import ADD, MUL, TABLE

FEWEST_HATS = 64  # fewer cost less than building the equations anew for each set of values


class Chain(NamedTuple):
    """A partial sum: `table`, the earlier hats, and `height` times `hat`, peaking at `place`."""

    table: int
    length: int
    earlier: "Chain | None" = None
    hat: int = ZERO
    height: int = ZERO
    place: int = 0


class Sum(NamedTuple):
    table: int
    hats: list[int]
    heights: list[int]
    places: list[int]


def with_data(form: Form, parameters: Mapping[int, float]) -> Form:
    """The form for these values alone, in a copy of its graph with the same numbering."""
    if "polylines" not in form.cache:
        form.cache["polylines"] = _sums(form.graph)
    if not (sums := form.cache["polylines"]):
        return form
    known = form.graph.trace((h for found in sums.values() for h in found.heights), parameters)
    heights = [[float(known[h]) for h in found.heights] for found in sums.values()]
    last = form.cache.get("with data")
    if last is None or last[0] != heights:
        last = form.cache["with data"] = heights, _filled(form, sums, heights)
    return last[1]


def as_stated(form: Form) -> Form:
    """The form from which `with_data` made this one, or else itself."""
    return form.cache.get("as stated", form)


def _filled(form: Form, sums: dict[int, Sum], heights: list[list[float]]) -> Form:
    tables = {}
    for (node, found), own in zip(sums.items(), heights, strict=True):
        points, values = _corners(form.graph, found.table)
        np.add.at(values := values.copy(), found.places, own)
        tables[node] = TABLE, form.graph.entries[found.table][1], ZERO, polyline(points, values)
    hats = {hat for found in sums.values() for hat in found.hats}  # their tables have their kinks
    phases = tuple(
        replace(phase, breakpoints=tuple(n for n in phase.breakpoints if n not in hats))
        for phase in form.phases
    )
    filled = form.changed(graph=form.graph.redefined(tables), phases=phases)
    filled.cache["as stated"] = form
    return filled


def _sums(graph: Graph) -> dict[int, Sum]:
    """The long chains that no longer one continues, by their nodes."""
    chains: dict[int, Chain] = {}
    continued = set()
    for node, (op, a, b, _) in enumerate(graph.entries):
        if op == TABLE and _is_polyline(graph, node):
            chains[node] = Chain(node, 0)
        elif op == ADD and chains:
            for start, term in ((a, b), (b, a)):
                if start in chains and (longer := _continued(graph, chains[start], term)):
                    chains[node] = longer
                    continued.add(start)
    return {
        node: _listed(chain)
        for node, chain in chains.items()
        if chain.length >= FEWEST_HATS and node not in continued
    }


def _continued(graph: Graph, chain: Chain, term: int) -> Chain | None:
    op, a, b, _ = graph.entries[term]
    hat, height = (a, b) if _is_polyline(graph, a) else (b, a)
    if op != MUL or not _is_polyline(graph, hat) or not is_setting(graph, height):
        return None
    (points, _), (near, values) = _corners(graph, chain.table), _corners(graph, hat)
    peak = near[values.argmax()]
    place = int(points.searchsorted(peak))
    fits = (
        graph.entries[hat][1] == graph.entries[chain.table][1]
        and near.tolist() == points[max(place - 1, 0) : place + 2].tolist()
        and (values == (near == peak)).all()
    )
    later = not chain.length or place > chain.place  # as within one call of np.interp
    return (
        Chain(chain.table, chain.length + 1, chain, hat, height, place) if fits and later else None
    )


def _listed(chain: Chain) -> Sum:
    found = Sum(chain.table, [], [], [])
    while chain.earlier:
        found.hats.append(chain.hat)
        found.heights.append(chain.height)
        found.places.append(chain.place)
        chain = chain.earlier
    return found


def _is_polyline(graph: Graph, node: int) -> bool:
    op, _, _, spline = graph.entries[node]
    return op == TABLE and spline.xs[0] == -FAR and spline.coefficients.shape[2] == 2


def _corners(graph: Graph, table: int) -> tuple[np.ndarray, np.ndarray]:
    spline = graph.entries[table][3]
    return spline.xs[1:-1], spline.coefficients[1:, 0, 0, 0]
