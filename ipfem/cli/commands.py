"""The `ipfem` command."""

import gc
import importlib
import inspect
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ipfem.results.output import summary
from ipfem.results.output.export import write_rows
from ipfem.results.records.names import components
from ipfem.results.solution import load
from ipfem.studies.solve import solve
from ipfem.studies.sweeps.study import sweep

from . import arguments, cases, output

SOLVED, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
INPUT_ERRORS = (ValueError, ImportError, MemoryError, OSError)

Outcome = tuple[int, dict[str, Any], Callable[[], None]]  # exit code, JSON, and how to print it


def program(*command: str) -> NoReturn:
    """A whole process, whose arguments follow `command`."""
    argv = [*command, *sys.argv[1:]]
    if argv[:1] == ["run"]:  # searching the libraries for garbage takes a fifth of a short run
        gc.disable()
        importlib.import_module("..course.driver", __package__)
        gc.freeze()
        gc.enable()
    sys.exit(main(argv))


def main(argv: Sequence[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # any name prints in any locale
    try:
        code = _dispatch(arguments.parse(argv))
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # as after `| head`; Python would complain again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return FAILED
    except KeyboardInterrupt:
        code, status, message = INTERRUPTED, "interrupted", "interrupted"
    except INPUT_ERRORS as error:
        code, status, message = BAD_INPUT, "error", str(error) or type(error).__name__
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
    print(f"ipfem: {message}", file=sys.stderr)
    if "--json" in argv:
        blank = dict.fromkeys(
            (*output.FIELDS, "case", "reference", "gap", "elements", "linear_solver", "parameters")
        )
        output.print_json(blank | {"status": status, "success": False, "message": message})
    return code


def _dispatch(args: Namespace) -> int:
    if args.command == "list":
        for name, path in cases.shipped().items():
            print(f"{name:26} {cases.headline(path)}")
        return SOLVED
    if args.command == "compile":
        return _compile()
    settings = arguments.settings(args.set)
    with output.stdout_to_stderr() if args.json else nullcontext(), warnings.catch_warnings():
        warnings.showwarning = output.show_warning
        case = cases.load(args.case)
        files = {flag: getattr(args, flag, None) for flag in ("plot", "save", "csv")}
        output.check_destinations(files, case.path)
        command = _run if args.command == "run" else _sweep
        try:
            code, facts, show = command(args, case, _options(args, case), settings)
        except Exception as error:  # the case's own functions run during a solve
            if message := cases.blame(error, case.path):
                raise ValueError(message) from None
            raise
    if args.json:
        output.print_json(facts)
    else:
        show()
    for failure in facts.get("unwritten", ()):
        sys.stdout.flush()
        print(f"ipfem: {failure}", file=sys.stderr)
    return code


def _compile() -> int:
    from ipfem.core.compiled import cache, jit

    jit.ready()
    folders = [cache.folder_of(kernel.name(kernel.declared)) for kernel in jit.kernels()]
    if None in folders:
        raise OSError("the kernels cannot be kept. Set NUMBA_CACHE_DIR to a writable folder.")
    print(f"{len(folders)} kernels are ready in {' and '.join(map(str, dict.fromkeys(folders)))}")
    return SOLVED


def _options(args: Namespace, case: cases.Case) -> dict[str, Any]:
    options = {} if args.defaults else case.options
    known = list(inspect.signature(solve).parameters)[1:]
    for key in options:
        if key not in known:
            raise ValueError(
                f"{case.path.name}: `options` has {key!r}, but ipfem.solve takes {', '.join(known)}"
            )
    overruled = {"check", "verbose"}
    if args.method == "alm":
        overruled.add("omega")
    if args.N is not None:
        overruled.add("mesh")
    if any(flag is not None for flag in (args.N, args.omega, args.preset)):
        overruled.add("first_mesh")
    if args.first_mesh is not None:
        overruled |= {"N", "mesh"}
    given = {name: getattr(args, name) for name in arguments.SOLVE_FLAGS}
    options = {key: value for key, value in options.items() if key not in overruled}
    return options | {key: value for key, value in given.items() if value is not None}


def _run(
    args: Namespace, case: cases.Case, options: dict[str, Any], settings: dict[str, list[Any]]
) -> Outcome:
    for name, values in settings.items():
        if len(values) > 1:
            raise ValueError(
                f"--set gives {name!r} several values. Use `ipfem sweep` for that; "
                "a vector is written [1,2], and a half 0.5."
            )
        options["parameters"] = {**(options.get("parameters") or {}), name: values[0]}
    if args.guess is not None:
        options["guess"] = load(args.guess)
    if args.workers is not None:
        options |= {"workers": args.workers, "executor": None}
    solution = solve(case.problem, **options, check=False, verbose=None if args.json else True)
    unwritten = _write(args, save=solution.save, csv=solution.to_csv, plot=solution.plot)
    reference = None if settings else case.reference  # it is known for the case's own values only
    record = solution._record
    facts = {
        "case": record.name,
        **output.facts(solution),
        "reference": reference,
        "gap": None if reference is None else solution.objective - reference,
        "elements": summary.element_count(record),
        "linear_solver": record.linear_solver,
    }
    code = {"solved": SOLVED, "interrupted": INTERRUPTED}.get(solution.status, FAILED)
    show = partial(print, summary.text(record, reference, solution._optima, solution._fit))
    return _outcome(code, facts, show, unwritten)


def _write(args: Namespace, **writers: Callable[[str], object]) -> list[str]:
    """Write each flag's file, if given. A failure costs neither the rest nor the result."""
    failures = []
    for flag, write in writers.items():
        if (path := getattr(args, flag)) is not None:
            try:
                write(path)
            except Exception as error:
                reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
                failures.append(f"--{flag} {path}: {reason}")
    return failures


def _outcome(
    code: int, facts: dict[str, Any], show: Callable[[], None], unwritten: list[str]
) -> Outcome:
    if not unwritten:
        return code, facts, show
    return code if code == INTERRUPTED else BAD_INPUT, facts | {"unwritten": unwritten}, show


def _sweep(
    args: Namespace, case: cases.Case, options: dict[str, Any], settings: dict[str, list[Any]]
) -> Outcome:
    if not settings:
        raise ValueError("a sweep needs values, such as --set name=1,2,5 or --set name=0:1:11")
    fixed = {name: [value] for name, value in (options.pop("parameters", None) or {}).items()}
    for key in ("workers", "executor"):  # the case's own are for its starts
        options.pop(key, None)
    with ExitStack() as stack:
        if args.scheduler is not None:
            options["executor"] = stack.enter_context(_dask_client(args.scheduler))
        solutions = sweep(
            case.problem, fixed | settings, workers=args.workers, folder=args.folder, **options
        )
    shapes = {name: np.shape(solutions[0](name)) for name in settings}
    columns = ("status", "objective", "error_estimate", "iterations")
    rows = [[label for name in settings for label in components(name, shapes[name])] + [*columns]]
    for solution in solutions:
        values = [value for name in settings for value in np.ravel(solution(name)).tolist()]
        rows.append(values + [getattr(solution, key) for key in columns])
    unwritten = _write(args, csv=lambda path: write_rows(path, rows))
    success = all(solution.success for solution in solutions)
    facts = {"success": success, "points": [output.facts(solution) for solution in solutions]}
    show = partial(output.print_table, rows)
    return _outcome(SOLVED if success else FAILED, facts, show, unwritten)


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    return Client(address)
