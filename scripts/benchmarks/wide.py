"""Many sparsely coupled states: default solves against Radau collocation, mapped in MX."""

from functools import cache

from . import isolated
from .report import Report, duration, factor, versus

RACED = ("rod 256", "rod 1024", "platoon 400", "ensemble 200")
WIDEST = ("rod 2560", "plate 32")
PEER = {"intervals": 30, "mapped": True}
AGREED = 1e-4  # no optimum is known, and on the ensemble the peer's 30 intervals are off by 3e-5


@cache
def _run(name: str, threads: int = 1, **options: str) -> isolated.Run:
    return isolated.run(name, threads=threads, **options)


def _agree(a: isolated.Run, b: isolated.Run) -> bool:
    return a.success and b.success and abs(a.objective - b.objective) <= AGREED * abs(b.objective)


def _size(run: isolated.Run) -> str:
    return f"{run.peak / 1e9:.2f} GB"


def wide(report: Report) -> None:
    for name in RACED:
        ours, theirs = _run(name), isolated.run(name, stiff=name.startswith("rod"), **PEER)
        report.add(
            f"{name}, default settings, against IPOPT on 30 × 4 MX",
            f"{versus(ours.seconds, theirs.seconds)}; {_size(ours)} against {_size(theirs)}",
            right=_agree(ours, theirs),
        )
    narrow, broad = _run("rod 256"), _run("rod 2560")
    time, memory = broad.step / narrow.step, broad.growth / max(narrow.growth, 1)
    report.add(
        "rod, 256 to 2560 states",
        f"{time:.1f}× the time per step and {memory:.1f}× the memory; "
        f"{duration(broad.seconds)} and {_size(broad)}",
        right=narrow.success and broad.success,
    )
    chosen, chain = _run("plate 16"), _run("plate 16", linear_solver="elements")
    report.add(
        "plate, 16 × 16, against the `elements` back end",
        versus(chosen.seconds, chain.seconds),
        right=_agree(chosen, chain),
    )
    large = _run("plate 32")
    report.add(
        "plate, 32 × 32",
        f"{_size(large)}, {duration(large.seconds)}",
        right=large.success,
    )
    for name in WIDEST:
        one, two = _run(name), _run(name, 2)
        report.add(
            f"{name}, on two threads against one",
            f"{duration(two.seconds)}: {factor(one.seconds / two.seconds)}",
            right=_agree(two, one),
        )
