"""Times jobs side by side, and runs commands in processes of their own."""

import gc
import math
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
TIMEOUT = 600  # seconds for a process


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
    best, end = [Timed(math.inf, None)] * len(jobs), time.perf_counter() + budget
    for done in range(MOST_ROUNDS):
        if done >= FEWEST_ROUNDS and time.perf_counter() >= end:
            break
        gc.collect()  # or a job would pay for earlier garbage, and for fresh pages in its place
        for k, job in enumerate(jobs):
            best[k] = min(best[k], timed(job), key=lambda run: run.seconds)
    return best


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
