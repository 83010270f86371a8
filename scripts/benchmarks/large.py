"""How time and memory grow with the mesh, and what a second thread gains."""

from functools import cache, partial
from itertools import product

from . import cases, isolated
from .report import Report, duration, factor
from .timing import race

BORDERED = ("goddard", "hanging_chain")
SIZES = (100, 1_000, 10_000)
SMALL = ("van_der_pol", "goddard", "cart_pole", "shuttle_reentry")
MILLION = 2**20


@cache
def _run(name: str, n: int, threads: int) -> isolated.Run:
    options = cases.PAPER if name == "tanh_ocp" else {}
    run = isolated.run(name, N=n, threads=threads, **options)
    if not run.success:
        print(f"{name}, N = {n:,}, {threads} thread(s): {run.status}", flush=True)
    return run


def _right(name: str, run: isolated.Run) -> bool:
    if name == "tanh_ocp":  # the penalty's bias, as the paper prints it
        return run.success and f"{run.objective - cases.reference(name):.1e}" == "-3.1e-04"
    return cases.reached(name, run)


def million(report: Report) -> None:
    name = "tanh_ocp"
    small, large = _run(name, 2**16, 1), _run(name, MILLION, 1)
    ratio = large.seconds / small.seconds
    report.add(
        f"{name}, classic, N = 2²⁰",
        f"gap {large.objective - cases.reference(name):.1e}; {duration(large.seconds)} and "
        f"{large.iterations} steps, {ratio:.1f}× the time of N = 2¹⁶; {large.peak / 1e9:.2f} GB",
        right=_right(name, small) and _right(name, large),
    )


def borders(report: Report) -> None:
    columns = {"case": 14, "elements": 8, "steps": 5, "time": 9, "per step": 9, "memory": 9}
    table = report.table("Growth with the mesh", columns | {"error": 8})
    for name, n in product(report.chosen(BORDERED), SIZES):
        run = _run(name, n, 1)
        times, error = map(duration, (run.seconds, run.step)), cases.error(name, run.objective)
        table.add(name, n, run.iterations, *times, f"{run.growth / 1e6:.0f} MB", f"{error:.1e}")
    for name in report.chosen(BORDERED):
        runs = [_run(name, n, 1) for n in SIZES]
        time, memory = runs[2].step / runs[1].step, runs[2].growth / max(runs[1].growth, 1)
        counts = [run.iterations for run in runs]
        report.add(
            f"{name}, N = 100 to 10,000",
            f"from 1,000 on, {time:.1f}× the time per step and {memory:.1f}× the memory; "
            f"{', '.join(map(str, counts))} steps",
            right=all(_right(name, run) for run in runs),
        )


def threads(report: Report) -> None:
    """Narrow models on modest meshes have too little work per step to share."""
    for name in report.chosen(["tanh_ocp"]):
        one, two = (_run(name, MILLION, count) for count in (1, 2))
        report.add(
            f"{name}, N = {MILLION:,}, on two threads against one",
            f"{duration(two.seconds)}: {factor(one.seconds / two.seconds)}",
            right=_right(name, one) and _right(name, two),
        )
    races = {
        name: race(*(partial(cases.solve, name, threads=count) for count in (1, 2)))
        for name in SMALL
    }
    alone, paired = (sum(runs[i].seconds for runs in races.values()) for i in (0, 1))
    report.add(
        f"{len(SMALL)} small cases on two threads against one",
        f"{duration(paired)}: {factor(alone / paired)}",
        right=all(cases.reached(name, run.result) for name in SMALL for run in races[name]),
    )
