"""The record of a finite horizon, cut short or drawn out."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from ipfem.results.records.curves import Places
from ipfem.results.records.record import Curve, Dual, Evidence, Primal, Record

SLIVER = 1e-9  # of the time up to a cut: a node that near to it gives way
ADDED_ELEMENTS = 6  # of a guess, over the time that it lacks


def cut(record: Record, index: int, time: float, endless: bool = False) -> Record:
    """Up to a time. If `endless`, the curves go on from there by their trends."""
    phase = record.phases[index]
    edges = _until(phase.edges, time)
    return _with(record, index, edges, float(phase.edges[-1]) if endless else None)


def drawn_out(record: Record, index: int, time: float) -> Record:
    """An endless record as a finite one, to serve as a guess."""
    edges = record.phases[index].edges
    more = np.linspace(edges[-1], time, ADDED_ELEMENTS + 1)[1:]
    return _with(record, index, np.append(edges, more) if time > edges[-1] else _until(edges, time))


def cut_evidence(evidence: Evidence, whole: Record, index: int, time: float) -> Evidence:
    phase, dual, duals = whole.phases[index], evidence.phases[index], list(evidence.phases)
    edges = _until(phase.edges, time)
    duals[index] = Dual(
        {name: _on(edges, phase, curve) for name, curve in dual.costates.items()},
        _on(edges, phase, dual.hamiltonian),
        {name: _on(edges, phase, curve) for name, curve in dual.multipliers.items()},
    )
    return replace(evidence, phases=tuple(duals))


def _until(edges: np.ndarray, time: float) -> np.ndarray:
    before = time - SLIVER * (time - edges[0])
    return np.append(edges[: max(1, edges.searchsorted(before))], time)


def _with(record: Record, index: int, edges: np.ndarray, horizon: float | None = None) -> Record:
    old, phases = record.phases[index], list(record.phases)
    phases[index] = Primal(
        old.name,
        edges,
        old.degree,
        lambda: {name: _on(edges, old, curve) for name, curve in old.states.items()},
        lambda: {name: _on(edges, old, curve) for name, curve in old.controls.items()},
        lambda: np.resize(old.residuals, len(edges) - 1),
        lambda: old.switches[old.switches < edges[-1]],
        horizon,
    )
    return replace(record, phases=tuple(phases))


def _on(edges: np.ndarray, phase: Primal, curve: Curve) -> Curve:
    """The curve on other elements. It is unchanged on those that lie within one of its own."""
    _, modes, *shape = curve.coefficients.shape
    points = legendre.leggauss(modes)[0]
    places = Places.of(phase, Places.in_each(edges, points).times)
    values = places.values(unbounded(curve)).reshape(-1, modes, *shape)
    inverse = np.linalg.inv(legendre.legvander(points, modes - 1))
    return replace(curve, coefficients=np.einsum("kq,eq...->ek...", inverse, values))


def unbounded(curve: Curve) -> Curve:
    return Curve(curve.coefficients, np.array(-np.inf), np.array(np.inf))
