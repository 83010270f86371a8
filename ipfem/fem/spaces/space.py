"""What a degree means: the bases of all unknowns, and the points and modes of the residuals."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from .basis import Basis, enriched, nodal
from .quadrature import gauss, modes

CLASSIC_POINTS = 8


@dataclass(frozen=True, eq=False)
class Space:
    states: Basis
    controls: Basis
    checks: tuple[Basis, Basis]  # inequalities hold at their nodes: without, and with controls
    continuous: bool  # whether the controls are
    points: int  # Gauss points of the equations and integrals
    rotated: bool  # whether the rows are Legendre modes of the residual, or its weighted values

    @property
    def degree(self) -> int:
        return len(self.states) - 1

    @cached_property
    def rows(self) -> np.ndarray:
        """Takes a residual at the Gauss points to rows whose squares add up to its integral."""
        points, weights = gauss(self.points)
        return modes(self.points, points) * weights if self.rotated else np.diag(np.sqrt(weights))

    @cached_property
    def to_modes(self) -> np.ndarray:
        """Takes rows to orthonormal Legendre modes."""
        points, weights = gauss(self.points)
        return np.linalg.solve(self.rows.T, (modes(self.points, points) * weights).T).T

    @cached_property
    def richer(self) -> "Space":
        """Two degrees more: the space in which errors are estimated."""
        states, controls = enriched(self.states), enriched(self.controls)
        checks = self.checks[0], enriched(self.checks[1])
        return Space(states, controls, checks, self.continuous, self.degree + 4, True)


@cache
def space_for(degree: int, classic: bool = False) -> Space:
    states = nodal(degree + 1)
    if classic:
        return Space(states, states, (states, states), True, max(CLASSIC_POINTS, degree + 2), False)
    return Space(states, nodal(degree), (states, nodal(max(degree, 2))), False, degree + 2, True)
