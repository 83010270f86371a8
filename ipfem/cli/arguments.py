"""The command line's grammar."""

import argparse
import json
import math
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from ipfem import __version__
from ipfem.studies.sweeps.points import check_points

# Flags that are keywords of `ipfem.solve`, which checks their values.
SOLVE_FLAGS: dict[str, tuple[type, str, str]] = {
    "tol": (float, "TOL", "accuracy of the objective (default 1e-6)"),
    "N": (int, "N", "fix a uniform mesh of N elements"),
    "first_mesh": (int, "N", "adapt the mesh from N equal elements"),
    "degree": (int, "P", "polynomial degree of the states"),
    "omega": (float, "OMEGA", "fix the penalty weight"),
    "method": (str, "NAME", "malm (default), qpm or alm"),
    "preset": (str, "NAME", "classic: linear elements, one weight, no scaling"),
    "linear_solver": (str, "NAME", "elements, supernodal, cholmod or superlu"),
    "starts": (int, "COUNT", "try this many guesses, and keep the best optimum"),
    "max_iterations": (int, "STEPS", "limit on the Newton steps"),
    "time_limit": (float, "SECONDS", "limit on the time of a solve"),
    "threads": (int, "COUNT", "threads of a solve"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(allow_abbrev=False, **keywords)  # a new flag must break no script

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="ipfem", description="Solve optimal control problems from case files.")
    parser.add_argument("--version", action="version", version=f"ipfem {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{run,sweep,list,compile}"
    )
    run = commands.add_parser("run", help="solve one case")
    sweep = commands.add_parser("sweep", help="solve a case for many parameter values")
    commands.add_parser("list", help="name the shipped cases")
    commands.add_parser("compile", help="ready all kernels, as for a container or a cluster")

    values = "numbers as 1,2,5, or START:STOP:COUNT; repeat for a grid"
    for command, setting in ((run, "a number, or a vector as [1,2]"), (sweep, values)):
        add = command.add_argument
        add("case", metavar="CASE_OR_FILE", help="a name from `ipfem list`, or a Python file")
        add(
            "--set", action="append", default=[], metavar="NAME=VALUE", help=f"parameter: {setting}"
        )
        for name, (kind, metavar, text) in SOLVE_FLAGS.items():
            add("--" + name.replace("_", "-"), type=kind, metavar=metavar, help=text)
        add("--defaults", action="store_true", help="ignore the case's own options")
        add("--json", action="store_true", help="print only one JSON object")
    run.add_argument("--guess", metavar="FILE", help="start from a saved solution")
    run.add_argument("--workers", type=int, metavar="COUNT", help="processes for --starts")
    run.add_argument("--plot", metavar="FILE", help="draw the solution (.png, .pdf, .svg)")
    run.add_argument("--save", metavar="FILE", help="keep the solution for ipfem.load")
    run.add_argument("--csv", metavar="FILE", help="write the trajectories")
    sweep.add_argument("--csv", metavar="FILE", help="write the table of results")
    sweep.add_argument("--folder", help="keep each solution here, and resume from it")
    sweep.add_argument("--workers", type=int, metavar="COUNT", help="default: one per core")
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    joined: list[str] = []
    for word in argv:  # argparse takes -1e-3 for a flag
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(\.?\d|inf|nan)", word):
            joined[-1] += "=" + word
        else:
            joined.append(word)
    return parser.parse_args(joined)


def settings(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """The values that `--set` gives to each name."""
    found = {}
    for assignment in assignments:
        name, equals, text = assignment.rpartition("=")
        if name in found:
            raise ValueError(f"--set gives {name!r} twice")
        if span := re.fullmatch(r"[^:]+:[^:]+:\s*(\d[\d_]*(\.\d*)?([eE]\+?\d+)?)\s*", text):
            check_points(float(span[1].replace("_", "")))
        try:
            found[name] = _values(text) if equals else []
        except (ValueError, TypeError):
            found[name] = []
        if not found[name]:
            raise ValueError(
                f"cannot read --set {assignment}. Write name=0.5 or name=[1,2]; "
                "in a sweep also name=1,2,5 or name=START:STOP:COUNT."
            )
    return found


def _values(text: str) -> list[Any]:
    if "[" in text:  # JSON lacks .5 and +1, so it only reads the brackets
        return _numbers(json.loads(re.sub(r"[^\[\],\s]+", r'"\g<0>"', f"[{text}]")))
    if ":" not in text:
        return _numbers(text.split(","))
    *ends, count = text.split(":")
    (start, stop), steps = _numbers(ends), int(count) - 1
    if steps < 1 or start == stop:  # as from 0:0.1:1 or 1:1:5, meant as START:STEP:STOP
        return []
    return [float(f"{start + (stop - start) * i / steps:.15g}") for i in range(steps + 1)]


def _numbers(item: Any) -> Any:
    if isinstance(item, list):
        return [_numbers(entry) for entry in item]
    if math.isnan(value := float(item)):
        raise ValueError
    return value
