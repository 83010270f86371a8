"""An iterate as it looks some time later, on the same meshes: the start of the next plan."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats2, Ints, Ints2
from ipfem.core.compiled.jit import kernel
from ipfem.fem.fields import Fields, PhaseFields
from ipfem.fem.spaces.basis import Basis, on_gauss
from ipfem.fem.spaces.quadrature import modes
from ipfem.solver.malm import Iterate
from ipfem.transform.equations.instance import Instance

INSIDE = 1 - 1e-9  # a node on an old edge takes the side that its own element lies on
X, Y, DUAL = range(3)


class Map(NamedTuple):
    """One sparse matrix, which moves each of several functions. Slots are (node, element)."""

    places: np.ndarray  # (functions, slots): in the vector
    targets: np.ndarray  # per entry: its slot
    sources: np.ndarray
    shares: np.ndarray


@kernel
def move(
    places: Ints2, targets: Ints, sources: Ints2, shares: Floats2, old: Floats, new: Floats
) -> None:
    """Row j of `targets`, `sources` and `shares` makes one new entry of each function."""
    at = np.uint64
    for function in range(len(places)):
        own = places[function]
        for j in range(len(targets)):
            total = 0.0
            for k in range(sources.shape[1]):
                total += shares[j, k] * old[at(own[at(sources[j, k])])]
            new[at(own[at(targets[j])])] = total


class Shifter:
    """Keeps its maps while the meshes and the phases' lengths stay as they are."""

    def __init__(self) -> None:
        self._key: tuple = ()
        self._maps: list[tuple[int, Map]] = []
        self._levels: list[tuple[np.ndarray, np.ndarray]] = []

    def __call__(self, old: Fields, instance: Instance, elapsed: float) -> Iterate:
        """The phases slide on, and hold their last values. The first of free length shortens
        instead, so those after it stay. `instance` has the new parameters."""
        duals = np.zeros((2, len(old.point.x))) if old.point.dual is None else old.point.dual
        x, y, dual = old.point.x.copy(), old.point.y.copy(), duals.copy()
        if len(old.durations):
            first = old.durations[0]
            x[first] = max(x[first] - elapsed, x[first] / 2)
        unknowns = x[old.numbers] if len(old.unknowns) else ()
        before = [clock.elapsed.item(-1) for clock in old.clocks]
        after = [instance.clock(e, unknowns).elapsed.item(-1) for e in instance.equations.phases]
        if (key := (old.meshes, instance.equations, elapsed, before, after)) != self._key:
            self._maps, self._key = list(_maps(old, elapsed, before, after)), key
            self._levels = list(_levels(old))
        pairs = (old.point.x, x), (old.point.y, y), (duals.ravel(), dual.ravel())
        for vector, one in self._maps:
            move(*one, *pairs[vector])
        for states, control in self._levels:
            x[states] = x[control]
        return Iterate(x, y, dual=dual, tau=old.point.tau)


def _levels(old: Fields) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each held control: the places of the hidden state whose turn it is on each element, and
    those of the control's level. A shift changes whose turn it is."""
    for phase, clock in zip(old.phases, old.clocks, strict=True):
        e, index = phase.equations, phase.index
        if not e.held_controls:
            continue
        middles = clock.times(phase.mesh.edges[:-1] + phase.mesh.widths / 2)
        states = phase.element.variable_columns(index, e.states)
        first = next(i for i, x in enumerate(e.phase.states) if x.hold is not None)
        for u in e.phase.controls:
            if u.hold is not None:
                own = first + np.searchsorted(u.hold, middles) % 2
                level = index[phase.element.columns[e.number_of(u.symbol)]]
                yield states[own, :, np.arange(len(middles))].T, level
                first += 1 + bool(u.hold)


def _maps(
    old: Fields, elapsed: float, before: Sequence[float], after: Sequence[float]
) -> Iterator[tuple[int, Map]]:
    for phase, was, now in zip(old.phases, before, after, strict=True):
        if was > 0 and (abs(elapsed) > (1 - INSIDE) * was or now != was):
            yield from _maps_of(phase, elapsed / was, now / was)
        elapsed += now - was


def _maps_of(phase: PhaseFields, offset: float, rate: float) -> Iterator[tuple[int, Map]]:
    """What lies at s in the new plan lay at offset + rate · s in the old one."""
    e, mesh, count = phase.equations, phase.mesh, len(phase.mesh)

    def origins(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
        """For each slot: the old element, and the place in it."""
        inner = offset + rate * mesh.positions(0.5 + INSIDE * (basis.nodes - 0.5)).ravel()
        element = mesh.edges[1:-1].searchsorted(inner)
        exact = offset + rate * mesh.positions(basis.nodes).ravel()
        return element, ((exact - mesh.edges[element]) / mesh.widths[element]).clip(0.0, 1.0)

    for group, basis, places in phase.groups(phase.index):
        if group is e.totals:  # they follow from the rest
            continue
        places = np.ascontiguousarray(places.reshape(len(places), -1), np.int64)
        element, local = origins(basis)
        slots, sources = np.arange(len(local)), element[:, None] + count * np.arange(len(basis))
        yield X, Map(places, slots, sources, np.ascontiguousarray(basis.at(local).T))
        numbers = phase.numbers[group]
        if np.isinf([phase.instance.lower[numbers], phase.instance.upper[numbers]]).all():
            continue
        # Duals are densities, and a broken line keeps them positive.
        hats = np.array([np.interp(local, basis.nodes, unit) for unit in np.eye(len(basis))]).T
        weight = phase.weight[places[0]]
        shares = np.ascontiguousarray(hats * weight[:, None] / weight[sources])
        yield DUAL, Map(np.vstack([places, places + len(phase.weight)]), slots, sources, shares)
    if e.equalities:
        space, rows = mesh.space, phase.rows(np.arange(len(phase.point.y)))
        places = phase.element.relation_rows(rows, e.equation_rows)
        places = np.ascontiguousarray(places.reshape(len(places), -1), np.int64)
        yield Y, Map(places, *_multipliers(phase, *origins(on_gauss(space.points))))


def _multipliers(
    phase: PhaseFields, element: np.ndarray, local: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row from the low modes of the old elements that its own element overlaps."""
    space, count, root = phase.mesh.space, len(phase.mesh), np.sqrt(phase.mesh.widths)
    n = space.points
    values = modes(space.degree, local).T @ space.to_modes[: space.degree] / root[element, None]
    element, values = element.reshape(n, count), values.reshape(n, count, n)
    # Gauss points in one old element share its columns.
    rank = np.vstack([np.zeros(count, int), (np.diff(element, axis=0) > 0).cumsum(0)])
    among = rank[..., None] == np.arange(rank.max() + 1)
    shares = np.einsum("mq,qej,qek,e->mejk", space.rows, among, values, root)
    sources = (among * element[..., None]).max(0)[..., None] + count * np.arange(n)
    sources = np.tile(sources.reshape(count, -1), (n, 1))
    return np.arange(n * count), sources, np.ascontiguousarray(shares.reshape(n * count, -1))
