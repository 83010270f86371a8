"""The next plan on a fixed mesh: the same program, with new parameters and a shifted start."""

import math

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.course.driver import on_fixed_mesh
from ipfem.course.plan import WARM_STEPS, Approach, Plan, tight_goal
from ipfem.course.sharpening import with_sharp_roots
from ipfem.course.solves import OFF_SOLVED, MeshSolver
from ipfem.course.start.earlier import as_guesses
from ipfem.course.start.meshes import first_meshes
from ipfem.fem.fields import Fields
from ipfem.solver.malm import Iterate
from ipfem.solver.monitor import Monitor
from ipfem.transform.equations.instance import Instance

from .shifting import Shifter

# An objective that has fallen so far may call for new scales: it is quadratic in the sizes.
SHRUNK = OFF_SOLVED**2
ASTRAY = 0.1**2  # a start with a larger squared, scaled residual is compared with the reserve


class Replanner:
    """Owns one program and its factors, which no other solve can take from it."""

    def __init__(self, options: Options, outcome: Outcome, sample: float) -> None:
        first = outcome.fields
        self.options, self.goal, self.shifted = options, tight_goal(options.tol), Shifter()
        self.solver = MeshSolver(first.instance, options, Monitor())
        # The objective's largest size since the scales were checked, which takes a solution.
        self.size = max(1.0, abs(outcome.f)) if outcome.status == Status.SOLVED else math.inf
        values = first.instance.parameters
        self.checked = {s: (abs(values[s]),) * 2 for s in _shaping(first.instance)}
        self.timed = any(
            e.phase.points or len(e.knots) > 2 for e in first.instance.equations.phases
        )
        self.shifted(first, first.instance, sample)  # now, so that no later step pays for the maps

    def __call__(
        self, instance: Instance, monitor: Monitor, starts: list[tuple[Fields, float]]
    ) -> Outcome:
        """From the first plan, of the given age. A second is a reserve, for when that suits the new
        parameters badly. Once used, it is taken off the list, or it could undo all progress."""
        solver, (old, age) = self.solver, starts[0]
        solver.restart(monitor)
        point = self.shifted(old, instance, age)
        if len(starts) > 1 and (misfit := self._misfit(instance, old, point)) > ASTRAY:
            reserve, age = starts[1]
            other = Shifter()(reserve, instance, age)
            if self._misfit(instance, reserve, other) < misfit:
                old, point = starts.pop()[0], other
        # An unfinished plan goes on with its own barrier.
        approach = Approach(max(self.goal.tau, point.tau), old.penalty.rho, 0.0, WARM_STEPS)
        plan = Plan(instance, old.penalty, self.goal, old.meshes, approach)
        if self.timed:  # fixed times move through the mesh if the horizon changes
            moved = old.with_point(point)
            meshes = first_meshes(instance, self.options, as_guesses(moved))
            if not all(new.same_as(mesh) for new, mesh in zip(meshes, old.meshes, strict=True)):
                plan = Plan(instance, old.penalty, self.goal, meshes, approach)
                return self._finished(plan, solver.warm(plan, moved))
        return self._finished(plan, solver.onward(plan, old, point))

    def _misfit(self, instance: Instance, old: Fields, point: Iterate) -> float:
        misfit = self.solver.misfit(
            Plan(instance, old.penalty, self.goal, old.meshes), old, point.x
        )
        return math.inf if math.isnan(misfit) else misfit

    def _finished(self, plan: Plan, outcome: Outcome) -> Outcome:
        if outcome.status != Status.SOLVED:
            return outcome
        size = max(1.0, abs(outcome.f))
        if self._is_novel(plan.instance) or SHRUNK * size < self.size:
            self.size = size
            return on_fixed_mesh(self.solver, self.solver.in_own_scales(plan, outcome), self.goal)
        self.size = max(self.size, size)
        if plan.instance.roots:
            outcome = with_sharp_roots(self.solver, outcome, self.goal)
        return outcome

    def _is_novel(self, instance: Instance) -> bool:
        """Whether a gain, a weight or a bound lies far outside all that the sizes were checked for,
        as when an actuator is switched on. Notes the new range."""
        values, novel = instance.parameters, False
        for symbol, (least, most) in self.checked.items():
            if not least <= OFF_SOLVED * (value := abs(values[symbol])) <= OFF_SOLVED**2 * most:
                self.checked[symbol], novel = (min(least, value), max(most, value)), True
        return novel


def _shaping(instance: Instance) -> set[int]:
    """The parameters that do more than give initial values."""
    form, equations = instance.form, instance.equations
    bounds = [one.value for v in instance.variables if v for one in (*v.lower, *v.upper)]
    used = {*form.graph.symbols(bounds), *equations.symbols}
    return used.union(*(e.symbols for e in equations.phases)) & instance.parameters.keys()
