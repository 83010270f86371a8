"""Finds the settings of `peers/hindsight.py` for Fatrop and YAPSS, as when a peer is upgraded."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

from . import cases
from .peers import hindsight, pseudospectral, radau, stagewise
from .report import Report, duration
from .timing import race

INTERVALS = (1, 2, 5, 10, 20, 40, 80)
MOST_POINTS = 320


def _ladders(kind: Callable[..., Any], *choices: tuple[Any, ...]) -> list[list[Any]]:
    """For each degree and variant, ever finer meshes."""
    return [
        [kind(n, degree, variant) for n in INTERVALS if n * degree <= MOST_POINTS]
        for degree, variant in product(*choices)
    ]


def _sufficient(name: str, solve: Callable[..., Any], ladders: list[list[Any]]) -> Iterator[Any]:
    """The coarsest mesh of each ladder that reaches the answer."""
    for ladder in ladders:
        for settings in ladder:
            if cases.reached(name, solve(settings)):
                yield settings
                break


def _search(
    report: Report, title: str, peer: Callable[..., Any], ladders: list[list[Any]], now: Mapping
) -> None:
    table = report.table(title, {"case": 27, "fastest": 14, "time": 9, "in use": 14})
    for name in report.chosen(now):
        solve = partial(peer, cases.form(name))
        found = list(_sufficient(name, solve, ladders))
        runs = race(*(partial(solve, settings) for settings in found))
        times = dict(zip(found, (run.seconds for run in runs), strict=True))
        best = min(times, key=times.__getitem__, default=None)
        table.add(name, best, duration(times[best]) if best else "", now[name])


def search(report: Report) -> None:
    ladders = _ladders(radau.Settings, (3, 4, 6), (False, True))
    _search(report, "Settings for Fatrop", stagewise.solve, ladders, hindsight.FATROP)
    ladders = _ladders(pseudospectral.Settings, (4, 6, 10), ("lg", "lgr", "lgl"))
    _search(report, "Settings for YAPSS", pseudospectral.solve, ladders, hindsight.YAPSS)
