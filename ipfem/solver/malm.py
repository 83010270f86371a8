"""The modified augmented Lagrangian method: Algorithm 1 of Neuenhofen and Kerrigan.

With μ = ω + ρ, each round minimises Ψ = f - λᵀc + ‖c + ωλ‖²/(2μ) at fixed λ. ω = 0 gives the
augmented Lagrangian method (ALM), and ρ = 0 the quadratic penalty method (QPM).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ipfem.core.deadline import Stop
from ipfem.core.status import Status

from .kkt import System
from .monitor import Monitor

MAX_ROUNDS = 200


@dataclass(eq=False)
class Iterate:
    x: np.ndarray
    y: np.ndarray  # λ + z: the multipliers of the rows
    gap: np.ndarray | None = None  # (2, n): the distances to the lower and upper bounds
    dual: np.ndarray | None = None  # (2, n): the multipliers of those bounds
    tau: float = 0.0  # the weight of the barrier
    weight: np.ndarray | None = None  # (2, n): each bound's share of it; zero where there is none


class Minimiser(ABC):
    """Solves the subproblems. `f`, `c` and the gradient `g` belong to `point`."""

    f: float
    c: np.ndarray
    g: np.ndarray
    mu: np.ndarray

    def __init__(self, system: System, point: Iterate, monitor: Monitor, rho: float) -> None:
        self.system, self.program = system, system.program
        self.point, self.monitor, self.rho = point, monitor, rho
        self.lam = point.y.copy()
        self.f, self.c = self.program.values(point.x)

    def linearise(self) -> None:
        self.g = self.program.linearise(self.point.x, self.point.y)
        self.g[self.system.fixed] = 0.0

    @abstractmethod
    def minimise(self) -> None:
        """Move `point` to a minimiser of Ψ."""

    @abstractmethod
    def finished(self) -> bool:
        """Whether c + ωλ is small enough."""

    @abstractmethod
    def tighten(self) -> None:
        """Lower ρ, and whatever goes with it."""


def malm(inner: Minimiser) -> Status:
    try:
        with np.errstate(all="ignore"):
            for _ in range(MAX_ROUNDS):
                inner.minimise()
                inner.lam[:] = inner.point.y
                if inner.finished():
                    return Status.SOLVED
                inner.tighten()
    except Stop as stop:
        return stop.status
    except KeyboardInterrupt:
        return Status.INTERRUPTED
    return Status.ITERATION_LIMIT
