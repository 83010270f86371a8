"""The rough solve from one drawn guess, as a worker does it."""

import pickle
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ipfem.core.options import DEFAULT_ELEMENTS, Options
from ipfem.core.parcels import Parcel
from ipfem.course.plan import Approach
from ipfem.course.starts import Guess, Integration
from ipfem.model.problem import Problem

from ..single import Trial, solve_once
from .spread import Range, guesses

TOL = 1e-3  # enough to rank the optima, and most often met on the first mesh
ELEMENTS = 25  # where the user has fixed the discrete problem
STEPS = 300  # another start is then a better use of the time
# A high barrier would pull every guess to the middle of its bounds, and so to the same optimum.
APPROACH = Approach(tau=1e-4, rho=1e-6, damping=1.0, steps=150)


@dataclass(frozen=True, eq=False)
class Job:
    """What all starts have in common."""

    problem: Problem
    options: Options
    parameters: Mapping[str, Any]
    ranges: list[Range]
    deadline: float | None  # a reading of `time.time`, which other machines share


def rough(options: Options) -> Options:
    count = options.N
    if not options.adaptive and options.mesh is None:
        count = min(count or DEFAULT_ELEMENTS, ELEMENTS)
    return replace(options, tol=max(options.tol, TOL), N=count, threads=1)


def scout(packed: Parcel, start: int, steps: int) -> bytes:
    """The pickled solution, or None if the time is up.

    Each start has a fresh copy of the problem, so none depends on what its worker did before.
    Of four starts, two draw the states as well, one keeps their guesses, and one integrates them.
    """
    job: Job = packed.open()
    seconds = None if job.deadline is None else job.deadline - time.time()
    if seconds is not None and seconds <= 0:
        return pickle.dumps(None)
    options = replace(job.options, max_iterations=steps, time_limit=seconds)
    detours = bool(start % 2)
    ways = Guess(APPROACH), Integration(APPROACH)
    trial = Trial(guesses(job.ranges, start, detours), ways if start % 4 else ways[::-1])
    return pickle.dumps(solve_once(job.problem, options, job.parameters, trial=trial))
