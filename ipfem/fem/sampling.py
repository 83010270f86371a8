"""The data that integrands need at their points: functions of time, and samples."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ipfem.core.compiled.lanes import LANES, tile_count, to_tiles
from ipfem.core.compiled.threads import split
from ipfem.model.form import Samples
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.integrands import COST, Integrand

from .spaces.mesh import Mesh
from .terms import Term

BATCH = 512  # tiles
_KNOWN: dict[str, Callable[[Mesh, np.ndarray], np.ndarray]] = {
    "position": Mesh.positions,
    "middle": lambda mesh, _: mesh.edges[:-1] + mesh.widths / 2,
    "density": lambda mesh, _: 1 / mesh.widths,
    "root": lambda *_: np.array([1.0]),
}


def settings_of(
    integrand: Integrand,
    parameters: dict[int, float],
    sizes: np.ndarray | None = None,
    objective: float = 1.0,
) -> dict[int, Any]:
    """The values of its symbols for parameters, and for the scales of relations of these sizes.
    Without sizes, nothing is scaled."""
    settings: dict[int, Any] = {}
    graph = integrand.graph
    for symbol in integrand.settings:
        kind, number = graph.entries[symbol][3]
        if kind == "parameter":
            settings[symbol] = parameters[number]
        elif sizes is None:
            settings[symbol] = 1.0
        else:
            settings[symbol] = 1 / (objective if number == COST else sizes[number])
    return settings


def time_data(
    integrand: Integrand, settings: dict[int, Any], mesh: Mesh, points: np.ndarray
) -> dict[int, np.ndarray]:
    """Each symbol that is known along the mesh, as what broadcasts to (points, elements)."""
    data = {
        s: _KNOWN[k](mesh, points) for s in integrand.data if (k := integrand.key(s)[0]) in _KNOWN
    }
    return data | _costly(integrand, settings | data) if integrand.sampled else data


def _costly(integrand: Integrand, inputs: dict[int, Any]) -> dict[int, np.ndarray]:
    values = integrand.graph.evaluate(integrand.sampled.values(), inputs)
    return dict(zip(integrand.sampled, values, strict=True))


def at_points(term: Term, settings: dict[int, Any], mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The assembly kernel's `sampled` and `chunks`, for a term with fixed points."""
    chunks = np.arange(tile_count(len(mesh)) + 1)
    if not term.sampled:
        return np.zeros((0, 0, LANES)), chunks
    sampled = np.empty((len(chunks) - 1, len(term.sampled) * len(term.points), LANES))

    def fill(start: int, stop: int) -> None:
        for first in range(start, stop, BATCH):  # small enough to stay in the cache
            last = min(first + BATCH, stop)
            piece = Mesh(mesh.edges[first * LANES : last * LANES + 1], mesh.space)
            data, shape = (
                time_data(term.integrand, settings, piece, term.points),
                (len(term.points), len(piece)),
            )
            sampled[first:last] = to_tiles(
                np.concatenate([np.broadcast_to(data[s], shape) for s in term.sampled])
            )

    split(fill, len(sampled), 200 * sampled.shape[1])
    return sampled, chunks


def at_samples(
    term: Term, settings: dict[int, Any], mesh: Mesh, samples: Samples, clock: Clock
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a sum. A tile gets as many chunks as its fullest element needs."""
    positions = clock.positions(samples.times)
    element = np.clip(mesh.edges.searchsorted(positions, side="right") - 1, 0, len(mesh) - 1)
    local = (positions - mesh.edges[element]) / mesh.widths[element]
    counts = np.bincount(element, minlength=tile_count(len(mesh)) * LANES)
    rank = np.empty(len(element), int)
    rank[element.argsort(kind="stable")] = np.arange(len(element))
    rank -= (counts.cumsum() - counts)[element]
    slots = len(term.points)
    chunks = np.append(0, (-(-counts.reshape(-1, LANES).max(1) // slots)).cumsum())

    data: dict[int, Any] = {}
    bases: dict[tuple, np.ndarray] = {}
    for symbol in term.integrand.data:
        kind, *details = term.integrand.key(symbol)
        if kind == "basis":
            name, derivative, node = details
            if (name, derivative) not in bases:
                bases[name, derivative] = getattr(mesh.space, name).at(local, derivative)
            data[symbol] = bases[name, derivative][node]
        elif kind in ("time", "column"):
            data[symbol] = samples.columns[details[0]] if details else samples.times
        elif kind == "present":
            data[symbol] = 1.0
    data |= _costly(term.integrand, settings | data)
    sampled = np.zeros((chunks[-1], len(term.sampled), slots, LANES))
    for k, symbol in enumerate(term.sampled):
        sampled[chunks[element // LANES] + rank // slots, k, rank % slots, element % LANES] = data[
            symbol
        ]
    return sampled.reshape(chunks[-1], len(term.sampled) * slots, LANES), chunks
