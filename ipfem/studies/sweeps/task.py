"""One point of a sweep, as a worker solves it. Parcels go in, and a pickle comes out."""

import pickle
import threading
from collections.abc import Mapping
from typing import Any

from ipfem.core.parcels import Parcel
from ipfem.model.problem import Problem
from ipfem.results.solution import Solution

from ..solve import solve
from .points import replace_guesses

_thread = threading.local()  # a problem holds work arrays, so threads cannot share one


def pack_point(
    problem: Problem, request: Mapping[str, Any], neighbour: Solution | None, stays: bool
) -> Parcel:
    """Guesses by name change the problem and may be expressions of it, so they bring a copy."""
    named = isinstance(request.get("guess"), Mapping)
    return Parcel((request, neighbour, problem if named else None), stays)


def solve_point(job: Parcel, point: Parcel) -> bytes:
    """The pickled solution, or the pickled error that prevented it."""
    try:
        return pickle.dumps(_solve(job, point))
    except Exception as error:
        try:
            return pickle.dumps(pickle.loads(pickle.dumps(error)))
        except Exception:
            return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))


def _solve(job: Parcel, point: Parcel) -> Solution:
    if getattr(_thread, "job", None) != job.label:  # keep the problem, and what is derived from it
        _thread.unpacked, _thread.job = job.open(), job.label
    problem, options = _thread.unpacked
    own, neighbour, copy = point.open()
    if copy is not None:
        problem = copy
        replace_guesses(problem, own.pop("guess"))
    if neighbour is not None:
        warm = solve(problem, **options | own | {"guess": neighbour})
        if warm.success or warm.status == "interrupted":
            return warm
    return solve(problem, **options | own)
