"""`solve`: from a problem to a solution."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any

from ipfem.accuracy.verify.tables import has_tables, leaving_tables
from ipfem.core.errors import SolveError, unknown_name
from ipfem.core.options import Options, check_count
from ipfem.model.problem import Problem
from ipfem.results.solution import Solution
from ipfem.symbolic.hints import Value

from .single import solve_once
from .workers.executors import DaskClient

MOST_STARTS = 10_000  # all that converge stay in memory


def solve(
    problem: Problem,
    *,
    tol: float = 1e-6,
    N: int | None = None,
    mesh: Value | Mapping[Any, Value] | None = None,
    first_mesh: Value | Mapping[Any, Value] | None = None,
    degree: int | None = None,
    omega: float | None = None,
    method: str = "malm",
    preset: str | None = None,
    linear_solver: str | None = None,
    parameters: Mapping[Any, Value] | None = None,
    guess: Solution | None = None,
    starts: int | None = None,
    workers: int | None = None,
    executor: Executor | DaskClient | None = None,
    check: bool = True,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    verbose: bool | None = None,
) -> Solution:
    """Solve an optimal control problem, by default to within `tol · max(1, |objective|)`.

    N, mesh, omega: uniform elements, node positions or one penalty weight. Each fixes the discrete
        problem instead.
    first_mesh: a count of elements or node positions, from which the mesh adapts.
    degree: of the states' polynomials.
    method: "malm", "qpm" (quadratic penalty) or "alm" (augmented Lagrangian).
    preset: "classic" for the settings of the published method.
    linear_solver: "elements" or "supernodal", by predicted cost; or "cholmod" or "superlu".
    parameters: new values, by name.
    guess: an earlier solution to start from.
    starts: how many guesses to try, your own first, for the best optimum and its `alternatives`.
    workers, executor: where the starts run, as in `sweep`; by default in this process.
    check: whether a failure raises `SolveError`, or is returned.
    max_iterations, time_limit: limits on the Newton steps and the seconds.
    threads: the most threads to use.
    verbose: True prints a log, False nothing, None progress on a terminal.

    `docs/options.md` has the details.

    >>> problem = ipfem.Problem("move", tf=1.0)
    >>> goal = problem.parameter("goal", 1.0)
    >>> x, u = problem.state("x", initial=0.0, final=goal), problem.control("u")
    >>> problem.subject_to(x.dot == u)
    >>> problem.minimize(problem.integral(u**2))
    >>> round(ipfem.solve(problem, parameters={"goal": 2.0}).objective, 3)
    4.0
    """
    options = Options(
        tol,
        N,
        mesh,
        degree,
        omega,
        method,
        preset,
        linear_solver,
        max_iterations,
        time_limit,
        threads,
        first_mesh=first_mesh,
    )
    _check(options, guess, starts, workers, executor)
    if starts is not None:
        from .multistart.search import search

        solution = search(problem, options, parameters, guess, verbose, starts, workers, executor)
    else:
        solution = solve_once(problem, options, parameters, guess, verbose)
    warn_of_tables(solution)
    if check and not solution.success:
        raise SolveError(solution)
    return solution


def checked(caller: str, keywords: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Keywords of `solve` that another function has taken: the options, and all the others."""
    others = dict(solve.__kwdefaults__ or {})
    for name in keywords:
        if name not in others:
            raise TypeError(f"{caller}: {unknown_name('keyword', name, list(others))}")
    others |= keywords
    options = Options(**{field.name: others.pop(field.name) for field in fields(Options)})
    _check(options, *(others[name] for name in ("guess", "starts", "workers", "executor")))
    return options, others


def _check(options: Options, guess: Any, starts: Any, workers: Any, executor: Any) -> None:
    from ipfem.solver.kkt import check_name  # here, so that stating models needs no numba

    check_name(options.linear_solver)
    if guess is not None and not isinstance(guess, Solution):
        raise ValueError(
            "guess must be an earlier Solution; other guesses go to the variables' guess="
        )
    check_count("starts", starts, MOST_STARTS)
    if starts is None and (workers is not None or executor is not None):
        raise ValueError(
            "workers and executor share out the starts, so give starts too. "
            "For the cores of one solve, use threads."
        )


def warn_of_tables(solution: Solution) -> None:
    """Tell the caller's caller where the solution leaves a table."""
    if (finished := solution._finished) and has_tables(form := finished.form):
        phases = zip(finished.fields.phases, finished.fields.clocks, strict=True)
        along = (phase.inputs(phase.mesh.space.states, clock) for phase, clock in phases)
        for text in leaving_tables(form, finished.fields.end_inputs(), along):
            warnings.warn(text, RuntimeWarning, stacklevel=3)
