"""Residuals and violations between the points that the solver used."""

from dataclasses import dataclass

import numpy as np

from ipfem.core.compiled.arrays import Flags, Floats, Floats2, Floats3, Ints
from ipfem.core.compiled.jit import kernel
from ipfem.fem.fields import PhaseFields, sampler
from ipfem.fem.spaces.basis import Basis, nodal, on_gauss

SAFETY = 2.0  # two more degrees see only part of the error of a solution that is not smooth
DENSE_POINTS = 40
EXTRA_POINTS = 5  # degree + 5 Gauss points share none with the solver's degree + 2


@dataclass(frozen=True, eq=False)
class PhaseErrors:
    """Per element. All are scaled, except the objective's error."""

    objective: np.ndarray
    residuals: np.ndarray  # (equations, elements): the largest magnitude
    violations: np.ndarray  # (variables, elements), by bounds and, at slacks, by inequalities
    mesh_violation: (
        np.ndarray
    )  # the largest violation that involves no control and is the mesh's fault
    penalty_violation: float  # and the largest that is the penalty's

    @property
    def residual(self) -> np.ndarray:
        return self.residuals.max(0, initial=0.0)


def check_points(phase: PhaseFields) -> Basis:
    return on_gauss(phase.mesh.space.degree + EXTRA_POINTS)


def sample_defects(phase: PhaseFields, weighted: np.ndarray | float = 0.0) -> PhaseErrors:
    """Add to the weighted residuals what the inequalities cost at points that were not used.

    On states that is multiplier times violation. On controls it is ∫|multiplier · gap|, which also
    sees a switch inside an element.
    """
    e, points, widths = phase.equations, check_points(phase), phase.mesh.widths
    residuals = np.abs(phase.probe(e.dynamics, points)[e.equation_rows]).max(1)
    units = (phase.sizes[:, None] * phase.profile.relations)[e.equation_rows]
    residuals = np.fmin(residuals / units, np.inf)  # NaN counts as infinite
    violations, mesh_violation = np.zeros((e.statics.start, len(widths))), np.zeros(len(widths))
    objective, penalty_violation = weighted + np.zeros(len(widths)), 0.0
    numbers = phase.numbers[: e.statics.start]
    limits = np.array([phase.instance.lower[numbers], phase.instance.upper[numbers]])
    sides, variables = (np.isfinite(limits) & (limits[0] < limits[1])).nonzero()
    if len(variables):
        values = np.array(phase.at(points)[: e.statics.start])
        if e.inequalities:
            values[e.slacks] = (
                phase.probe(e.limits, points) / -phase.sizes[e.inequality_rows, None, None]
            )
        duals, peaks = np.zeros((2, *values.shape)), np.zeros(violations.shape)
        for group, basis, own in phase.groups(phase.duals.swapaxes(0, 1)):
            duals[:, group] = sampler(basis, points, 0) @ own.transpose(2, 0, 1, 3)
            peaks[group] = own.max((1, 2))
        gaps = values[variables] - limits[sides, variables, None, None]
        gaps[sides == 1] *= -1
        sizes = phase.local_sizes[variables] + np.zeros(len(widths))
        # An inequality yields by ω times its multiplier. A finer mesh only adds to that.
        omega = (variables >= e.slacks.start) * (
            0.0 if phase.penalty.physical else phase.penalty.low
        )
        omega = omega[:, None] * sizes**2 / phase.profile.objective
        bounds = variables.copy(), e.on_states, gaps, duals[sides, variables], sizes, omega
        dense, costs = sampler(points, nodal(DENSE_POINTS), 0), np.zeros(len(widths))
        penalty_violation = weigh_gaps(
            *bounds, peaks, points.weights, dense, violations, mesh_violation, costs
        )
        objective += np.fmin(widths * costs, np.inf)
    return PhaseErrors(
        objective * phase.scales.objective, residuals, violations, mesh_violation, penalty_violation
    )


@kernel
def weigh_gaps(
    variables: Ints, on_states: Flags, gaps: Floats3, duals: Floats3, sizes: Floats2,
    omega: Floats2, peaks: Floats2, weights: Floats, dense: Floats2, violations: Floats2,
    by_mesh: Floats, costs: Floats,
) -> float:  # fmt: skip
    """Enter each bound's violations and costs, and return the penalty's largest violation.
    The gaps and duals are (bounds, points, elements)."""
    by_penalty = 0.0
    for k in range(len(variables)):
        variable = variables[k]
        for e in range(len(costs)):
            worst = _deepest(gaps[k], e, dense, on_states[variable])
            violations[variable, e] = np.maximum(violations[variable, e], worst / sizes[k, e])
            if not on_states[variable]:
                costs[e] += _complementarity(gaps[k], duals[k], omega[k], weights, e)
                continue
            yields, force = omega[k, e] * peaks[variable, e], 0.0
            for q in range(len(weights)):
                force += weights[q] * duals[k, q, e]
            worst = np.maximum(worst - 1.1 * yields, 0.0)
            costs[e] += SAFETY * abs(force) * worst
            by_mesh[e] = np.maximum(by_mesh[e], worst / sizes[k, e])
            by_penalty = np.maximum(by_penalty, yields / sizes[k, e])
    return by_penalty


def _deepest(gaps: np.ndarray, e: int, dense: np.ndarray, between: bool) -> float:
    """An element's largest violation; infinite for NaN. A state's dip beside an active node is
    narrow, so it is sought `between` the points."""
    worst = 0.0
    for i in range(len(dense) if between else len(gaps)):
        gap = 0.0 if between else gaps[i, e]
        for q in range(len(gaps) if between else 0):
            gap += dense[i, q] * gaps[q, e]
        worst = max(worst, -gap) if gap == gap else np.inf
    return worst


def _complementarity(
    gaps: np.ndarray, duals: np.ndarray, omega: np.ndarray, weights: np.ndarray, e: int
) -> float:
    """An element's mean of |multiplier · gap|, less the barrier's even share.

    A switch just off a node costs the square of that offset, so a gap that is small beside the
    neighbours' counts for less.
    """
    even = uneven = own = around = 0.0
    for q in range(len(weights)):
        gap = gaps[q, e] + omega[e] * duals[q, e]
        even, own = even + weights[q] * duals[q, e] * gap, max(own, abs(gap))
        for near in range(max(e - 1, 0), min(e + 2, len(omega))):
            around = np.maximum(around, abs(gaps[q, near] + omega[near] * duals[q, near]))
    for q in range(len(weights)):
        product = duals[q, e] * (gaps[q, e] + omega[e] * duals[q, e])
        uneven += weights[q] * abs(product - max(even, 0.0))
    return uneven * np.minimum(5 * own / (around + 1e-300), 1.0)
