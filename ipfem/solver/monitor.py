"""Counts Newton steps over a whole solve, and ends it at a limit."""

import math
from collections.abc import Callable

from ipfem.core.deadline import Stop, now
from ipfem.core.status import Status

MAX_STEPS = 3000


class Monitor:
    def __init__(
        self,
        max_steps: int | None = None,
        seconds: float | None = None,
        listener: Callable[[dict[str, float]], None] | None = None,
    ) -> None:
        self.max_steps, self.listener = max_steps or MAX_STEPS, listener
        self.began = now()
        self.deadline = self.began + (math.inf if seconds is None else seconds)
        self.history: list[dict[str, float]] = []
        self.labels: dict[str, float] = {}  # what the caller wants in every row
        self.unit = 1.0  # turns f into the caller's objective
        self.give_up_at = self.max_steps  # a caller with other things to try may stop sooner

    @property
    def steps(self) -> int:
        return len(self.history)

    @property
    def exhausted(self) -> bool:
        return self.steps >= self.max_steps

    def check(self) -> None:
        if self.steps >= min(self.max_steps, self.give_up_at):
            raise Stop(Status.ITERATION_LIMIT)
        self.check_time()

    def check_time(self) -> None:
        if now() > self.deadline:
            raise Stop(Status.TIME_LIMIT)

    def record(self, f: float, **figures: float) -> None:
        row = {"iteration": self.steps + 1, **self.labels, "objective": self.unit * f, **figures}
        self.history.append(row)
        if self.listener:
            self.listener(row)
