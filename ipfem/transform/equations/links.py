"""States that go on from one phase into another, and so can share what is known of them."""

from collections.abc import Mapping

import numpy as np

from ipfem.model.form import Form
from ipfem.symbolic.derivatives import gradient

Place = tuple[int, int]  # a phase, and a state in it


def find_links(
    form: Form, places: Mapping[int, tuple[int, int, float]]
) -> list[tuple[Place, Place]]:
    """Pairs of states, of which the second starts where the first ends, up to a constant."""
    graph, links = form.graph, []
    for condition in form.conditions if len(form.phases) > 1 else ():
        symbols = [symbol for symbol in graph.symbols([condition.node]) if symbol in places]
        if condition.equality and sorted(places[s][2] for s in symbols) == [-np.inf, np.inf]:
            start, end = sorted((places[s] for s in symbols), key=lambda place: place[2])
            one, other = map(graph.value, gradient(graph, condition.node, symbols))
            if one and other == -one and end[0] < start[0]:
                links.append((end[:2], start[:2]))
    return links


def find_chains(form: Form, places: Mapping[int, tuple[int, int, float]]) -> list[list[Place]]:
    """Runs of linked states. Of several branches, a run takes the last."""
    following = dict(find_links(form, places))
    continued = set(following.values())
    chains = [[head] for head in following if head not in continued]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return chains


def along(ends: np.ndarray) -> np.ndarray:
    """(2, states): a chain's first and last values, with those that are NaN interpolated."""
    junctions = np.fmax(np.append(ends[0], np.nan), np.append(np.nan, ends[1]))
    if not len(known := np.flatnonzero(junctions == junctions)):
        return ends
    junctions = np.interp(np.arange(len(junctions)), known, junctions[known])
    return np.where(ends == ends, ends, [junctions[:-1], junctions[1:]])
