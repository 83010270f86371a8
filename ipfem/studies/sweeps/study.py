"""One problem, solved for many parameter sets or from many guesses."""

import inspect
import math
import os
import pickle
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

from ipfem.core.compiled.threads import available
from ipfem.core.parcels import Parcel
from ipfem.core.status import Status
from ipfem.model.problem import Problem
from ipfem.results.output.progress import TransientLine, on_terminal
from ipfem.results.records.record import unsolved
from ipfem.results.solution import Solution
from ipfem.symbolic.hints import SupportsArray, Value
from ipfem.transform.lowering.standard import standard_form

from ..solve import solve
from ..workers.executors import DaskClient, chosen, is_closed
from ..workers.schedule import Schedule
from ..workers.sending import obstacle, refusal
from . import identity, points
from .folder import Folder
from .task import pack_point, solve_point

LONGEST_CHAIN = 16
ERROR = "error"  # the status of a point whose solve raised an exception or lost its workers


def sweep(
    problem: Problem,
    parameters: Mapping[str, Any] | Iterable[Mapping[str, Value]] | SupportsArray | None = None,
    *,
    guesses: Iterable[object] | None = None,  # mypy sees dicts of unlike guesses as objects
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    folder: str | os.PathLike[str] | None = None,
    warm_start: bool = True,
    verbose: bool | None = None,
    **options: Any,
) -> list[Solution]:
    """Solve at every point, and return the solutions in order, the failed ones included.

    parameters: a list of dicts, a pandas table, or a dict of lists for all their combinations.
    guesses: for each point a solution, or a dict of variables' names and their `guess=`.
    workers: local processes; by default one per core. 1 solves in this process.
    executor: a `concurrent.futures` executor or a Dask client to use in their place.
    folder: keeps each solution as it arrives. The same call then resumes the sweep.
    warm_start: start a point from the solution of the one before it.
    verbose: True prints a line per point, False nothing, None progress on a terminal.
    options: keywords of `solve`.

    >>> solutions = ipfem.sweep(problem, {"goal": [1.0, 2.0]}, workers=1)
    >>> [round(solution.objective, 3) for solution in solutions]
    [1.0, 4.0]
    """
    inspect.signature(solve).bind(problem, **options)
    if options.get("check"):
        raise ValueError("a sweep returns its failures, so it takes no check=True: test `success`")
    form, requests = standard_form(problem), _requests(parameters, guesses)
    values = [points.completed(form, request["parameters"]) for request in requests]
    options = {"threads": 1, **options, "check": False, "verbose": False}
    pool, closed = chosen(executor, workers), partial(is_closed, executor)
    if workers != 1 and (reason := obstacle(problem, [r.get("guess") for r in requests])):
        if workers is not None or executor is not None:
            raise refusal(reason)
        warnings.warn(f"{reason}, so the sweep runs in this process", RuntimeWarning, stacklevel=2)
        pool = chosen(None, 1)
    schedule = Schedule(solve_point, pool, workers or available(), closed)
    # The chains do not depend on the workers, so neither do the results.
    chained = warm_start and guesses is None
    length = min(LONGEST_CHAIN, math.isqrt(len(requests)) + 1) if chained else 1
    store = None
    if folder is not None:
        decisive = options | {"threads": None}
        store = Folder(folder, identity.Identity(problem, requests, decisive))

    found: dict[int, Solution] = {}
    errors: list[Exception] = []
    with closing(schedule), closing(TransientLine()) as line:
        for index, result in _results(schedule, problem, options, requests, length, store):
            if isinstance(result, Exception):
                errors.append(result)
                result = _unsolved(form.name, values[index], result)
            found[index] = result
            if verbose:
                print(
                    f"point {index}: {result.status}, objective {result.objective:.9g}", flush=True
                )
            elif verbose is None and on_terminal():
                line.show(f"ipfem: {len(found)} of {len(requests)} points")
    if errors and len(errors) == len(requests):  # then the fault is the call's, not a point's
        raise errors[0]
    return [found[index] for index in range(len(requests))]


def _requests(parameters: Any, guesses: Iterable[Any] | None) -> list[dict[str, Any]]:
    """Each point's own keywords of `solve`."""
    if parameters is None and guesses is None:
        raise ValueError("a sweep needs parameters, guesses or both")
    sets = points.parameter_sets({} if parameters is None else parameters)
    if guesses is None:
        return [{"parameters": values} for values in sets]
    if isinstance(guesses, Mapping | Solution):
        raise ValueError("guesses must be a list, with one guess for each point")
    starts = points.listed(guesses)
    if len(sets) not in (1, len(starts)):
        raise ValueError(f"there are {len(sets)} parameter sets, but {len(starts)} guesses")
    return [{"parameters": sets[i % len(sets)], "guess": start} for i, start in enumerate(starts)]


def _results(
    schedule: Schedule,
    problem: Problem,
    options: dict[str, Any],
    requests: Sequence[dict[str, Any]],
    length: int,
    store: Folder | None,
) -> Iterator[tuple[int, Solution | Exception]]:
    """Chains of `length` points run side by side; a point starts from its chain's last success."""
    latest: dict[int, Solution] = {}
    job = Parcel((problem, options), schedule.in_process)

    def advance(index: int, result: Any = None) -> Iterator[tuple[int, Any]]:
        """Yield what is known of the chain from here on, then queue its next point."""
        chain = index // length
        while index < min((chain + 1) * length, len(requests)):
            if (result := result or (store and store.get(index))) is None:
                point = pack_point(problem, requests[index], latest.get(chain), schedule.in_process)
                schedule.add(index, job, point)
                return
            if isinstance(result, Solution) and result.success:
                latest[chain] = result
            yield index, result
            index, result = index + 1, None

    for first in range(0, len(requests), length):
        yield from advance(first)
    for index, answer in schedule:
        result = answer if isinstance(answer, Exception) else pickle.loads(answer)
        if isinstance(result, Solution):
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            if store:
                store.put(index, result)
        yield from advance(index, result)


def _unsolved(name: str, parameters: dict[str, Any], error: Exception) -> Solution:
    return Solution(*unsolved(name, ERROR, f"{type(error).__name__}: {error}", parameters))
