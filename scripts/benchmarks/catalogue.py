"""From stating a model to an objective within 1e-6: our defaults against peers with hindsight."""

from collections.abc import Callable, Mapping
from functools import partial
from statistics import geometric_mean
from typing import Any

from . import cases, isolated
from .peers import hindsight, pseudospectral, radau, stagewise
from .report import Report, duration, factor, versus
from .timing import race, timed

OURS = {"case": 27, "ipfem": 9, "steps": 5, "elements": 8, "error": 8}
PEER = {"peer's mesh": 18, "peer": 9, "its solve": 9, "its error": 9, "speed-up": 8}


def _compare(
    report: Report, title: str, peer: Callable[..., Any], settings: Mapping[str, Any]
) -> tuple[dict[str, float], list[str]]:
    """The speed-up on each case, and the cases on which either side missed the answer."""
    table, speedups, wrong = report.table(title, OURS | PEER), {}, []
    for name in report.chosen(settings):
        forms = radau.forms(settings[name]) if peer is radau.solve else [settings[name]]
        jobs = [partial(peer, cases.form(name), form) for form in forms]
        ours, *others = race(partial(cases.solve, name), *jobs)
        theirs, form = min(
            zip(others, forms, strict=True),
            key=lambda pair: (not cases.reached(name, pair[0].result), pair[0].seconds),
        )
        speedups[name] = theirs.seconds / ours.seconds
        right = cases.reached(name, ours.result) and cases.reached(name, theirs.result)
        wrong += [] if right else [name]
        table.add(
            name,
            duration(ours.seconds),
            ours.result.iterations,
            cases.elements(ours.result),
            f"{cases.error(name, ours.result.objective):.1e}",
            form,
            duration(theirs.seconds),
            duration(theirs.result.solve_seconds),
            f"{cases.error(name, theirs.result.objective):.1e}",
            f"{speedups[name]:.2f}" if right else "no answer",
        )
    return speedups, wrong


def _against(
    report: Report, name: str, peer: Callable[..., Any], settings: Mapping[str, Any]
) -> None:
    if not report.chosen(settings):
        return
    speedups, wrong = _compare(report, f"Against {name}", peer, settings)
    mean, worst = geometric_mean(speedups.values()), min(speedups, key=speedups.__getitem__)
    figure = f"{factor(mean)} in the geometric mean; at worst {factor(speedups[worst])} ({worst})"
    report.add(
        f"{len(speedups)} cases against {name}",
        figure + f"; no answer on {', '.join(wrong)}" * bool(wrong),
        right=not wrong,
    )


def catalogue(report: Report) -> None:
    _against(report, "CasADi with IPOPT", radau.solve, hindsight.IPOPT)


def fatrop(report: Report) -> None:
    _against(report, "CasADi with Fatrop", stagewise.solve, hindsight.FATROP)


def yapss(report: Report) -> None:
    _against(report, "YAPSS", pseudospectral.solve, hindsight.YAPSS)


def heat(report: Report) -> None:
    name = "heat_equation"
    ours = isolated.run(name)
    theirs = timed(partial(radau.solve, cases.form(name), hindsight.HEAT))
    report.add(
        f"{name}, 64 states, default settings, against IPOPT on {hindsight.HEAT}",
        f"{versus(ours.seconds, theirs.seconds)} ({ours.status}, {ours.iterations} steps; "
        f"IPOPT's solve alone: {duration(theirs.result.solve_seconds)})",
        right=cases.reached(name, ours) and cases.reached(name, theirs.result),
    )
