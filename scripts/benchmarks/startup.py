"""Whole processes: with the kernels cached, and for the first time after installing."""

import compileall
import json
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

from . import cases
from .fixed import both_forms, same_minimum
from .peers import penalty
from .report import Report, duration
from .timing import ROOT, python, race, timed

N, OMEGA = 1024, cases.PAPER["omega"]
SCRIPT = Path("scripts/run_case.py")
COMMAND = ("tanh_ocp", "--N", N, "--omega", OMEGA)
NOTICE = "compiling kernels"


def process(report: Report) -> None:
    compileall.compile_dir(ROOT / "ipfem", quiet=1)  # as pip has done for the peer
    command = partial(python, ROOT / SCRIPT, *COMMAND)
    figures = json.loads(command("--json").stdout)  # this run also fills the cache
    script = partial(python, penalty.__file__, N, OMEGA)
    ours, theirs, scalar = race(command, script, partial(script, "SX"))
    same = same_minimum(figures["objective"], figures["residual"], float(theirs.result.stdout))
    report.add(
        "The README's run command as a whole process, kernels cached, against a CasADi script",
        both_forms(ours, theirs, scalar),
        right=ours.result.returncode == 0 and same,
    )


def _install_read_only(folder: Path) -> None:
    """Copy the checkout without caches, and with a file in the way of every cache folder.

    Unlike permissions, that also stops the superuser.
    """
    for part in ("ipfem", "cases", "scripts"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(folder.rglob("__init__.py")):
        package.with_name("__pycache__").touch()


def first(report: Report) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _install_read_only(folder)
        environment = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": f"{folder}/cache"}
        environment["OMP_NUM_THREADS"] = str(os.cpu_count())  # the compiler keeps to this too
        # A second model, solved by the default method, should compile nothing.
        jobs = [
            partial(python, folder / SCRIPT, *job, **environment) for job in (COMMAND, ["goddard"])
        ]
        cold, warm = ([timed(job) for job in jobs] for _ in range(2))
    pauses = [
        max(before.seconds - after.seconds, 0.0) for before, after in zip(cold, warm, strict=True)
    ]
    told = cold[0].result.stderr.count(NOTICE) == 1
    once = not any(NOTICE in run.result.stderr for run in warm)
    report.add(
        f"Compiling at the first run from a read-only installation, on {os.cpu_count()} cores",
        f"{duration(pauses[0])} for the README's command, {duration(pauses[1])} more for goddard; "
        f"{'once' if once else 'again on the next run'}; {'announced' if told else 'unannounced'}",
        right=all(run.result.returncode == 0 for run in cold + warm),
    )
