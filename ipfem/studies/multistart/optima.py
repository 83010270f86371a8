"""Tells local optima apart, and puts them in order."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ipfem.results.records.curves import Places
from ipfem.results.solution import Solution

POSITIONS = (np.arange(64) + 0.5) / 64  # where trajectories are compared
APART = 0.03  # of a variable's size: about the error that a rough solve leaves in its states
MARGIN = 3.0  # error estimates, within which two objectives are equal
NOISE = 1e-3  # of the largest variable: one that is smaller in both solutions may just be zero


class Optimum:
    """A converged solution, which took the tolerance `tol`."""

    def __init__(self, solution: Solution, sense: int, tol: float) -> None:
        self.solution, self.cost = solution, sense * solution.objective
        self.allowed = tol * max(1.0, abs(self.cost))

    @cached_property
    def doubt(self) -> float:
        return max(MARGIN * float(np.nan_to_num(self.solution.error_estimate)), self.allowed)

    @cached_property
    def paths(self) -> list[np.ndarray]:
        """(times, entries) of each variable. Controls count only where there are no states, since
        on a singular arc they differ widely within one optimum."""
        record = self.solution._record
        found = [value.reshape(1, -1) for value in record.unknowns.values()]
        for phase in record.phases:
            start, length = phase.edges[0], phase.edges[-1] - phase.edges[0]
            places = Places.at(phase.edges, start + length * POSITIONS)
            curves = (phase.states or phase.controls).values()
            found += [places.values(curve).reshape(len(POSITIONS), -1) for curve in curves]
        if record.phases:
            found.append(np.array([p.edges[[0, -1]] for p in record.phases]).reshape(-1, 1))
        return found

    def same_as(self, other: "Optimum") -> bool:
        """Mirror images have one objective, and are distinct all the same."""
        if abs(self.cost - other.cost) > self.doubt + other.doubt:
            return False
        pairs = list(zip(self.paths, other.paths, strict=True))
        sizes = [np.maximum(np.abs(a), np.abs(b)).max(0) for a, b in pairs]
        floor = NOISE * min(1.0, max((size.max(initial=0.0) for size in sizes), default=0.0))
        return all(
            (np.abs(a - b).mean(0) <= APART * size + floor).all()
            for (a, b), size in zip(pairs, sizes, strict=True)
        )


def distinct(optima: Iterable[Optimum], known: Iterable[Optimum] = ()) -> list[Optimum]:
    """Best first: the best of each kind, unless that kind is known."""
    seen, found = list(known), []
    for optimum in sorted(optima, key=lambda optimum: optimum.cost):
        if not any(map(optimum.same_as, seen)):
            seen.append(optimum)
            found.append(optimum)
    return found
