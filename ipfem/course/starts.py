"""The ways to a first solution, in the order in which they are tried."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.status import Status
from ipfem.fem.spaces.mesh import Mesh

from .horizons import searched
from .plan import WARM_STEPS, Approach, Earlier, Plan
from .solves import MeshSolver
from .start.integration import marched
from .start.meshes import first_meshes, with_required_nodes

LOADED = Approach(tau=1e-6, rho=1e-7)  # from a solution that has no duals
HEADWAY = 1e-2  # the scaled residual that a leg from a good guess leaves at most
UNLIKE = 10.0  # two starts have other sizes, so residuals within this factor are alike
STRICTER = 100.0  # by this factor, a start lowers one of the penalty's weights


class Attempt(NamedTuple):
    outcome: Outcome
    feasible: bool = False  # whether a solve on the way has met all relations
    unaided: bool = False  # whether it has left out the user's `scale=`


class Start(Protocol):
    def attempts(self, solver: MeshSolver, plan: Plan, earlier: Earlier) -> Iterator[Attempt]:
        """Each is made once the last has failed. The plan still lacks meshes and an approach."""


class EarlierSolution:
    """On its own meshes, and with its duals if it still has them."""

    def attempts(self, solver: MeshSolver, plan: Plan, earlier: Earlier) -> Iterator[Attempt]:
        instance, options, guesses = plan.instance, solver.options, earlier.guesses
        if not earlier.meshes:
            return
        if not (options.adaptive and options.degree in (None, earlier.meshes[0].space.degree)):
            meshes = first_meshes(instance, options, guesses)
        elif earlier.fields and earlier.fields.instance.parameters == instance.parameters:
            meshes = earlier.meshes
        else:  # the switches will move, so their costs must go
            plain = [Mesh(m.edges, m.space) for m in earlier.meshes]
            meshes = with_required_nodes(instance, options, guesses, plain)
        if earlier.fields:
            approach = Approach(plan.goal.tau, plan.penalty.rho, 0.0, WARM_STEPS)
            plan = replace(plan, meshes=meshes, approach=approach)
            yield Attempt(solver.warm(plan, earlier.fields))
            return
        approach = replace(LOADED, tau=max(LOADED.tau, plan.goal.tau))
        yield Attempt(solver.cold(replace(plan, meshes=meshes, approach=approach), guesses))


@dataclass(frozen=True)
class Guess:
    """With a seed it is a retry: nudged, with less room to oscillate, and without the earlier
    solution, which may be what misleads."""

    approach: Approach
    finer: int = 1  # than the usual first mesh
    seed: int = 0

    def attempts(self, solver: MeshSolver, plan: Plan, earlier: Earlier) -> Iterator[Attempt]:
        guesses = {} if self.seed else earlier.guesses
        if self.seed and solver.options.adaptive:
            plan = replace(plan, penalty=plan.penalty.with_smaller_high(STRICTER))
        meshes = first_meshes(plan.instance, solver.options, guesses, self.finer)
        plan = replace(plan, meshes=meshes, approach=self.approach)
        yield Attempt(solver.cold(plan, guesses, self.seed), unaided=self.seed > 0)


@dataclass(frozen=True)
class Integration:
    """From the dynamics, integrated under the guessed controls."""

    approach: Approach

    def attempts(self, solver: MeshSolver, plan: Plan, earlier: Earlier) -> Iterator[Attempt]:
        instance, options = plan.instance, solver.options
        meshes = first_meshes(instance, options, {})
        if not (found := marched(instance, {}, meshes, solver.monitor)):
            return
        if options.adaptive:
            finest = [max(pair, key=len) for pair in zip(found[1], meshes, strict=True)]
            meshes = with_required_nodes(instance, options, found[0], finest)
        penalty = plan.penalty.with_smaller_low(STRICTER)
        plan = replace(plan, penalty=penalty, meshes=meshes, approach=self.approach)
        yield Attempt(solver.cold(plan, found[0]))


@dataclass(frozen=True)
class HeldDurations:
    """From solves in which the free durations are held."""

    approach: Approach

    def attempts(self, solver: MeshSolver, plan: Plan, earlier: Earlier) -> Iterator[Attempt]:
        if not (found := searched(solver, plan)):
            return
        guesses, meshes, feasible = found
        plan = replace(plan, meshes=meshes, approach=self.approach)
        yield Attempt(solver.cold(plan, guesses), feasible)


@dataclass(frozen=True)
class GuessOrIntegration:
    """Whichever promises more goes first. The guess is cut short if it makes no headway, and the
    integration if it makes far less. What seems infeasible comes last, as its review is dear."""

    guess: Approach
    integration: Approach

    def attempts(self, solver: MeshSolver, plan: Plan, earlier: Earlier) -> Iterator[Attempt]:
        patience, cut_short, doubtful = HEADWAY, [], []
        for start in Guess(self.guess), Integration(self.integration):
            hasty = replace(start, approach=replace(start.approach, patience=patience))
            patience = math.inf
            for attempt in hasty.attempts(solver, plan, earlier):
                outcome = attempt.outcome
                if outcome.status == Status.INFEASIBLE:
                    doubtful.append(attempt)
                    continue
                early = outcome.steps < start.approach.steps
                if outcome.status == Status.ITERATION_LIMIT and early:
                    cut_short += [start] * (outcome.infeasibility > hasty.approach.patience)
                    patience = UNLIKE * outcome.infeasibility
                yield attempt
        for start in cut_short:
            yield from start.attempts(solver, plan, earlier)
        yield from doubtful


FIRST_RETRY = Guess(Approach(tau=1e-1, rho=1e-6, damping=1.0, steps=300), finer=3, seed=4)
STARTS: tuple[Start, ...] = (
    EarlierSolution(),
    GuessOrIntegration(Approach(), Approach(tau=1e-3, rho=1e-9, damping=1.0, steps=100)),
    HeldDurations(Approach(tau=1e-4, rho=1e-9, steps=300)),
    FIRST_RETRY,
    Guess(Approach(tau=1e-1, rho=1e-4, damping=1.0, steps=300), finer=8, seed=6),
)
