"""Times jobs side by side, and runs commands in processes of their own."""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
FEWEST_ROUNDS, MOST_ROUNDS = 2, 9
BUDGET = 2.0  # seconds after which a race starts no further round
TIMEOUT = 150  # seconds for a process


@dataclass(frozen=True)
class Timed:
    seconds: float
    result: Any


def timed(job: Callable[[], Any]) -> Timed:
    began = time.perf_counter()
    result = job()
    return Timed(time.perf_counter() - began, result)


def race(*jobs: Callable[[], Any], budget: float = BUDGET) -> list[Timed]:
    """The fastest run of each job. They take turns, so that a busy spell slows them alike."""
    gc.collect()  # or one job would pay for the garbage of an earlier race
    rounds: list[list[Timed]] = []
    end = time.perf_counter() + budget
    while len(rounds) < (MOST_ROUNDS if time.perf_counter() < end else FEWEST_ROUNDS):
        rounds.append([timed(job) for job in jobs])
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def python(*arguments: Any, **environment: str) -> subprocess.CompletedProcess[str]:
    """Run a new interpreter that sees this checkout."""
    path = os.pathsep.join([str(ROOT), str(ROOT / "scripts")])
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path, **environment},
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
