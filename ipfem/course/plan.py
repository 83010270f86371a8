"""What goes into the solve on one set of meshes, and what comes out of a whole course."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ipfem.accuracy.switches.tracking import Switch
from ipfem.accuracy.verify.estimate import Estimate
from ipfem.accuracy.verify.outcome import Outcome, allowed_error
from ipfem.accuracy.verify.trust import tolerance_met
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.fem.fields import Fields
from ipfem.fem.penalty import TWO_WEIGHTS, Penalty
from ipfem.fem.spaces.mesh import Mesh
from ipfem.solver.interior import Goal
from ipfem.transform.equations.instance import Instance

from .continuation.together import is_smoothed
from .start.guess import Guesses

FINAL = (Status.INTERRUPTED, Status.TIME_LIMIT)  # nothing else is tried after these
WARM_STEPS = 60  # a warm solve that takes more has not started warm


@dataclass(frozen=True)
class Approach:
    """How the minimiser sets out."""

    tau: float = 1e-2
    rho: float = 1e-4
    damping: float = 1e-2
    steps: int = 200  # before it is given up
    further: int = 200  # for a cold solve that is nearly feasible by then, or gaining
    patience: float = math.inf  # it is given up sooner if a leg leaves more residual than this
    persistent: bool = False  # whether it goes on although the residual seems to last


@dataclass(frozen=True, eq=False)
class Plan:
    """A penalty program, and how far and by which way to minimise it."""

    instance: Instance
    penalty: Penalty
    goal: Goal
    meshes: Sequence[Mesh] = ()
    approach: Approach = field(default_factory=Approach)


@dataclass(frozen=True, eq=False)
class Earlier:
    """What an earlier solution offers."""

    guesses: Guesses = field(default_factory=dict)
    meshes: list[Mesh] | None = None
    fields: Fields | None = None  # only if it is a solution of this very model


@dataclass(frozen=True, eq=False)
class Result:
    outcome: Outcome
    status: Status
    estimate: Estimate | None = None
    switches: Sequence[list[Switch]] | None = None
    nodes: Sequence[np.ndarray] = ()  # per phase: those that the next mesh must have

    @cached_property
    def tolerance_met(self) -> float:
        """By a failure, in the model that was solved."""
        return tolerance_met(self.outcome, self.estimate)

    def vouched_error(self) -> float:
        """Of a failure's objective, in the model as written."""
        if is_smoothed(self.outcome.fields.penalty) or self.tolerance_met == math.inf:
            return math.inf
        return allowed_error(self.outcome, self.tolerance_met)


def tight_goal(tol: float) -> Goal:
    return Goal(tol / 100, tol / 10)


def first_penalty(options: Options) -> Penalty:
    if options.weight is not None:
        return Penalty(options.weight, options.weight, physical=True)
    return replace(TWO_WEIGHTS, low=0.0) if options.method == "alm" else TWO_WEIGHTS
