"""The paper's tables in Markdown: each entry is ours, then the printed one in brackets."""

from collections.abc import Callable

from .experiments import NOT_APPLICABLE, NOT_CONVERGED, PRINTED, Cell, Outcome, circle, control

Outcomes = dict[str, Outcome]  # by method
LABELS = {"e_A": "e_A", "e_B": "e_B", "delta_J": "δJ", "r": "r", "malm": "MALM", "qpm": "QPM"}


def _short(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-").replace("e+00", "") if value else "0"


def _value(cell: Cell, outcomes: Outcomes, key: str) -> str:
    ours = outcomes["malm"]
    return f"{_short(ours.values[key]) if ours.converged else NOT_CONVERGED} ({_short(cell[key])})"


def _count(cell: Cell, outcomes: Outcomes, method: str) -> str:
    if method not in outcomes:
        return NOT_APPLICABLE
    ours = outcomes[method]
    return f"{ours.steps if ours.converged else NOT_CONVERGED} ({cell[method]})"


def _table(
    results: list[tuple[Cell, Outcomes]],
    column: tuple[str, str],
    keys: tuple[str, str],
    entry: Callable[[Cell, Outcomes, str], str],
) -> str:
    """Two lines per ω, and a column per value of the cells' key `column[0]`."""
    headings = dict.fromkeys(f"{column[1]} = {cell[column[0]]:g}" for cell, _ in results)
    rows = [["ω", "", *headings]]
    for omega in dict.fromkeys(cell["omega"] for cell, _ in results):
        for key, label in zip(keys, (f"{omega:g}", ""), strict=True):
            entries = [entry(*result, key) for result in results if result[0]["omega"] == omega]
            rows.append([label, LABELS[key], *entries])
    widths = [max(3, *map(len, cells)) for cells in zip(*rows, strict=True)]
    rows.insert(1, ["-" * (width - 1) + ":" for width in widths])
    return "\n".join(f"| {' | '.join(map(str.rjust, row, widths))} |" for row in rows)


def _results(cells: list[Cell], run: Callable[[Cell, str], Outcome]) -> list[tuple[Cell, Outcomes]]:
    return [
        (cell, {m: run(cell, m) for m in ("malm", "qpm") if cell[m] != NOT_APPLICABLE})
        for cell in cells
    ]


def markdown() -> str:
    circles, controls = _results(PRINTED["circle"], circle), _results(PRINTED["ocp"], control)
    epsilon, n, methods = ("epsilon", "ε"), ("N", "N"), ("malm", "qpm")
    tables = {
        "Table I. Circle: distances to A and B": _table(circles, epsilon, ("e_A", "e_B"), _value),
        "Table II. Circle: Newton steps": _table(circles, epsilon, methods, _count),
        "Table III. Control problem: gap and residual": _table(
            controls, n, ("delta_J", "r"), _value
        ),
        "Table IV. Control problem: Newton steps": _table(controls, n, methods, _count),
    }
    return "\n\n".join(f"### {title}\n\n{table}" for title, table in tables.items())
