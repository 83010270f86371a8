"""The error and the switches of a finished solve. On a fixed mesh they cost more than a warm
solve does, so they are worked out only when read."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ipfem.accuracy.adapt.refine import control_jumps
from ipfem.accuracy.adapt.transfer import differences
from ipfem.accuracy.checks.optimality import gains
from ipfem.accuracy.switches.bang_bang import find_bang_bangs
from ipfem.accuracy.switches.tracking import Switch, track_switches
from ipfem.accuracy.verify.defects import sample_defects
from ipfem.accuracy.verify.estimate import Estimate
from ipfem.accuracy.verify.outcome import Outcome, allowed_error
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.course.continuation.together import is_smoothed, required_nodes, whole_estimate
from ipfem.course.plan import Approach, Plan, Result, tight_goal
from ipfem.course.solves import MeshSolver
from ipfem.fem import memory
from ipfem.fem.element import element_for
from ipfem.fem.fields import Fields
from ipfem.fem.penalty import TWO_WEIGHTS
from ipfem.fem.spaces.mesh import Mesh, with_nodes
from ipfem.fem.spaces.space import space_for
from ipfem.solver.monitor import Monitor

from .errors import by_name, by_number

NOTABLE_JUMP = 1e-2  # of a control's size
LARGEST_ESTIMATE = 400e6  # bytes in the richer space; beyond, a thinner mesh stands in


class Assessment:
    def __init__(self, result: Result) -> None:
        self.result, self.fields = result, result.outcome.fields

    @np.errstate(all="ignore")
    def error(self) -> float:
        other, estimate = self._estimated
        if not estimate:
            return np.inf
        outcome = self.result.outcome
        return estimate.total + (other is not outcome and abs(outcome.objective - other.objective))

    @np.errstate(all="ignore")
    def errors(self) -> dict[str, np.ndarray]:
        """Those of the variables. An iterate that has not converged may be anywhere."""
        if self.result.outcome.status != Status.SOLVED:
            return by_name(self.fields, by_number(self.fields, None))
        other, estimate = self._estimated
        errors = by_number(other.fields, estimate)
        if other is not self.result.outcome:
            errors += differences(self.fields, other.fields)
        return by_name(self.fields, errors)

    @cached_property
    def _estimated(self) -> tuple[Outcome, Estimate | None]:
        """The estimate, and the outcome that it is of: this one, or one on a thinner mesh."""
        outcome = self.result.outcome
        if self.result.status != Status.SOLVED and is_smoothed(self.fields.penalty):
            return outcome, None  # what is known is the error of another model
        if self.result.estimate:
            return outcome, self.result.estimate
        if (excess := self._richer_size / LARGEST_ESTIMATE) > 1:
            outcome = self._thinned(int(4 * excess))
            if outcome.status != Status.SOLVED:
                return outcome, None
        own = outcome is self.result.outcome
        switches = self._switches if own else _switches_of(outcome.fields)
        # With one ω only, the objective's correction has to be taken as exact.
        estimate = whole_estimate(replace(outcome, uncertainty=0.0), switches)
        if (gain := outcome.gain) is None and outcome.fields.instance.form.sense:
            gain = gains(
                outcome.fields.program(), outcome.fields, allowed_error(outcome, 1.0)
            ).total
        return outcome, replace(estimate, bias=estimate.bias + (gain or 0.0))

    @cached_property
    def _switches(self) -> Sequence[list[Switch]]:
        return self.result.switches or _switches_of(self.fields)

    @np.errstate(all="ignore")
    def residuals(self, p: int) -> np.ndarray:
        """Per element of a phase: the largest scaled residual or violation."""
        known = self.result.estimate
        errors = known.phases[p] if known else sample_defects(self.fields.phases[p])
        return np.maximum(errors.residual, errors.mesh_violation)

    @np.errstate(all="ignore")
    def switches(self, p: int) -> np.ndarray:
        phase, clock = self.fields.phases[p], self.fields.clocks[p]
        breakpoints = self.fields.instance.nodes(phase.equations, clock, True)
        found = [s.position for s in self._switches[p]]
        # A control also jumps where the data do.
        jumps, others = phase.mesh.edges[control_jumps(phase) > NOTABLE_JUMP], np.array(found)
        found += list(
            breakpoints[_near(breakpoints, jumps, 1e-9) & ~_near(breakpoints, others, 1e-4)]
        )
        return clock.times(np.unique(found))

    @cached_property
    def _richer_size(self) -> int:
        elements = [element_for(p.equations, p.mesh.space.richer) for p in self.fields.phases]
        return memory.needed(elements, [len(mesh) for mesh in self.fields.meshes])

    def _thinned(self, stride: int) -> Outcome:
        """The problem solved with the default weights on every so-many-th node."""
        meshes = []
        for mesh, nodes in zip(self.fields.meshes, required_nodes(self.fields), strict=True):
            edges = with_nodes(np.append(mesh.edges[:-1:stride], 1.0), nodes)
            meshes.append(Mesh(edges, space_for(max(mesh.space.degree, 2))))
        options, instance = Options(), self.fields.instance
        plan = Plan(instance, TWO_WEIGHTS, tight_goal(options.tol), meshes, Approach(1e-4, 1e-6))
        return MeshSolver(instance, options, Monitor()).warm(plan, self.fields)


def _switches_of(fields: Fields) -> list[list[Switch]]:
    found = []
    for phase, clock in zip(fields.phases, fields.clocks, strict=True):
        breakpoints = fields.instance.nodes(phase.equations, clock, True)
        found.append(track_switches(phase, list(find_bang_bangs(phase)), [], breakpoints))
    return found


def _near(points: np.ndarray, ordered: np.ndarray, distance: float) -> np.ndarray:
    return ordered.searchsorted(points + distance) > ordered.searchsorted(points - distance)
