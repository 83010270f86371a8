"""Measure ipfem beside its peers. docs/performance.md describes the rows."""

import argparse
import os
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

ROWS = {  # a row is the function of its name in this module of `benchmarks`
    "accuracy": "accuracy",
    "classic": "fixed",
    "catalogue": "catalogue",
    "fatrop": "catalogue",
    "yapss": "catalogue",
    "step": "fixed",
    "million": "large",
    "borders": "large",
    "threads": "large",
    "heat": "catalogue",
    "wide": "wide",
    "loop": "loop",
    "process": "startup",
    "first": "startup",
    "derivatives": "derivatives",
    "precision": "precision",
    "search": "search",
}
DEFAULT = [row for row in ROWS if row != "search"]
WITHOUT_PEERS = ("accuracy", "large")


def main() -> int:
    """Fails if an answer is wrong, however fast it came."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", help=f"any of {', '.join(ROWS)}; by default all but the last"
    )
    parser.add_argument("--only", nargs="+", default=[], metavar="CASE", help="limit the cases")
    parser.add_argument("--write", action="store_true", help="run all and update the manual")
    arguments = parser.parse_args()
    rows = arguments.rows or DEFAULT
    if unknown := [row for row in rows if row not in ROWS]:
        parser.error(f"unknown row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    if arguments.write and (arguments.rows or arguments.only):
        parser.error("--write replaces all figures, so it takes neither rows nor --only")
    installed = find_spec("casadi") and find_spec("yapss")
    if not installed and any(ROWS[row] not in WITHOUT_PEERS for row in rows):
        parser.error("the peers are missing; install them with: pip install '.[benchmark]'")

    # The linear algebra libraries read these when they load.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from benchmarks.report import PAGE, Report
    from manual import replace_measured

    from ipfem.cli.cases import shipped

    if unknown := [name for name in arguments.only if name not in shipped()]:
        parser.error(f"unknown case {unknown[0]!r}; `ipfem list` names the cases")
    report = Report(arguments.write, tuple(arguments.only))
    for row in rows:
        getattr(import_module(f"benchmarks.{ROWS[row]}"), row)(report)
    if len(rows) > 1:
        print("\nSummary", *report.measurements, sep="\n")
    if arguments.write:
        replace_measured(PAGE, report.markdown())
    return not all(one.right for one in report.measurements)


if __name__ == "__main__":
    sys.exit(main())
