"""What one solve on one set of meshes ends with."""

from dataclasses import dataclass

import numpy as np

from ipfem.core.status import Status
from ipfem.fem.fields import Fields
from ipfem.solver.vectors import dot, norm


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    fields: Fields
    f: float  # the minimised objective at the iterate, in the user's units
    c: np.ndarray
    floor: float  # the least ρ per unit of stiffness that the linear algebra allowed
    linear_solver: str
    steps: int = 0
    uncertainty: float = 1.0  # the share of the objective's correction that counts as error
    shift: float = 0.0  # of the objective, by extrapolation to no smoothing
    gain: float | None = None  # what the minimum principle still promises, once that is tested
    layer: float = 1.0  # and the thinnest that it allows the costates, as a share of a phase

    @property
    def rows(self) -> np.ndarray:
        """c in the local sizes."""
        return self.c / self.fields.row_shares if self.fields.scales.profiles else self.c

    @property
    def unresolved(self) -> float:
        """The L² norm of the whole scaled residual, with its high modes."""
        return float(np.linalg.norm(self.rows))

    @property
    def infeasibility(self) -> float:
        """The norm of the rows that should vanish on any mesh."""
        return norm(self.rows * self.fields.tight)

    @property
    def corrected(self) -> bool:
        fields = self.fields
        return (
            self.status == Status.SOLVED
            and not fields.penalty.physical
            and fields.instance.form.sense != 0
        )

    @property
    def objective(self) -> float:
        """f - λᵀc over the rows of small weight, which removes their bias to first order."""
        if not self.corrected:
            return self.f
        fields = self.fields
        bias = fields.scales.objective * dot(fields.point.y * fields.tight, self.c)
        return self.f - bias + self.shift

    @property
    def correction(self) -> float:
        return abs(self.objective - self.f)


def allowed_error(outcome: Outcome, tol: float) -> float:
    """tol max(1, |J|), or less where all of the objective's variation is far smaller than that."""
    scales = outcome.fields.scales
    return tol * min(max(1.0, abs(outcome.objective)), 100 * scales.objective * scales.parts)
