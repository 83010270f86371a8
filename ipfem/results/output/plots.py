"""The standard picture of a solution."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import shorten
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..records.curves import Places
from ..records.names import components
from ..records.record import Curve, Evidence, Fit, Primal, Record, Series
from .files import replacing
from .summary import element_count

MAX_PANELS = 10  # in a column; further variables share them
MAX_LEGEND = 8
MAX_BARS = 100  # samples of a series; more are drawn small, and without error bars
MAX_MARKED_NODES = 400
POINTS = 1500  # on a line, where the mesh does not ask for more
FLAT = 1e-3  # the smallest relative range of an axis, so that rounding does not look like a signal
STYLE: Any = {
    "text.parse_math": False,  # names are text, dollar signs included
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}

Panel = dict[str, dict[int, Curve]]  # by name, then by phase


def plot(record: Record, evidence: Evidence, path: str | os.PathLike[str] | None) -> Figure:
    with matplotlib.rc_context(STYLE):
        figure = _trajectories(record, evidence, path) if record.phases else _steps(record, path)
        figure.suptitle(f"{record.name}: {record.status}, objective {record.objective:.8g}")
    if path is not None:
        with replacing(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=130)
    return figure


def _trajectories(record: Record, evidence: Evidence, path: Any) -> Figure:
    phases = record.phases
    columns: list[tuple[str, Sequence[Panel | list[Series] | None], str]] = [
        ("data and fit", _measured(evidence.fit, phases), "C0"),
        ("states", _panels([phase.states for phase in phases]), "C0"),
        ("controls and mesh", [*_panels([phase.controls for phase in phases]), None], "C1"),
        ("costates", _panels([dual.costates for dual in evidence.phases]), "C2"),
    ]
    columns = [column for column in columns if column[1]]
    rows = max(len(panels) for _, panels, _ in columns)
    figure = _figure(path, (3.8 * len(columns), 1.2 + 1.4 * rows))
    grid = figure.add_gridspec(1, len(columns))
    links = sorted({time for phase in phases for time in phase.edges[[0, -1]]})[1:-1]
    for number, (title, panels, colour) in enumerate(columns):
        stack = grid[number].subgridspec(len(panels), 1).subplots(sharex=True, squeeze=False)[:, 0]
        stack[0].set_title(title)
        stack[-1].set_xlabel("t" + " (continues to ∞)" * any(p.end == np.inf for p in phases))
        for axes, panel in zip(stack, panels, strict=True):
            if panel is None:
                _draw_mesh(axes, record)
            elif isinstance(panel, list):
                _draw_data(axes, panel)
            else:
                _draw(axes, phases, panel, colour)
            for link in links:
                axes.axvline(link, color="0.8", linewidth=0.8, zorder=0)
        figure.align_ylabels(stack)
    return figure


def _steps(record: Record, path: Any) -> Figure:
    """A problem without time has only its iteration to show."""
    figure = _figure(path, (5.0, 4.0))
    above, below = figure.subplots(2, sharex=True)
    steps, objectives, residuals = (
        [row[key] for row in record.history] for key in ("iteration", "objective", "residual")
    )
    above.plot(steps, objectives, ".-")
    above.set(ylabel="objective")
    below.plot(steps, _digits(residuals), ".-", color="0.25")
    below.set(xlabel="Newton step", ylabel="log₁₀ residual")
    return figure


def _digits(residuals: Any) -> np.ndarray:
    return np.log10(np.maximum(residuals, np.finfo(float).eps))


def _figure(path: Any, size: tuple[float, float]) -> Figure:
    if path is not None:  # without pyplot, no display is needed and no window is left open
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def _panels(by_phase: Sequence[Mapping[str, Curve]]) -> list[Panel]:
    names = list(dict.fromkeys(name for curves in by_phase for name in curves))
    size = max(1, -(-len(names) // MAX_PANELS))
    return [
        {
            name: {index: curves[name] for index, curves in enumerate(by_phase) if name in curves}
            for name in names[first : first + size]
        }
        for first in range(0, len(names), size)
    ]


def _draw(axes: Any, phases: Sequence[Primal], panel: Panel, colour: str) -> None:
    lines: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    bounds = set()
    for name, curves in panel.items():
        for index in sorted(curves, key=lambda index: phases[index].edges[0]):
            edges, curve = phases[index].edges, curves[index]
            # Both ends of every element are drawn, so that a jump is a vertical line.
            count = 2 if curve.coefficients.shape[1] <= 2 else max(4, POINTS // len(edges))
            places = Places.in_each(edges, np.linspace(-1, 1, count))
            labels = components(name, curve.coefficients.shape[2:])
            values = places.values(curve).reshape(-1, len(labels))
            for label, column in zip(labels, values.T, strict=True):
                lines.setdefault(label, []).append((places.times, column))
            limits = np.append(curve.lower, curve.upper)
            bounds |= {(limit, edges[0], edges[-1]) for limit in limits[np.isfinite(limits)]}
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(lines)))
    handles = []
    for number, pieces in enumerate(lines.values()):
        if len(lines) > 1:
            colour = f"C{number}" if len(lines) <= MAX_LEGEND else shades[number]
        handles += axes.plot(*_joined(pieces), color=colour, linewidth=1.4)
    first, last = next(iter(panel)), next(reversed(panel))
    axes.set_ylabel(first if first == last else f"{first} … {last}")
    if len(lines) > 1:  # of many lines, a few explain the scale of colours
        listed = len(lines) if len(lines) <= MAX_LEGEND else 4
        shown, labels = np.linspace(0, len(lines) - 1, listed).round().astype(int), list(lines)
        key = [handles[i] for i in shown], [labels[i] for i in shown]
        axes.legend(*key, fontsize=7, ncols=2, frameon=False, loc="best")
    _frame(axes, np.concatenate([line.get_ydata() for line in handles]), bounds)


def _measured(fit: Fit | None, phases: Sequence[Primal]) -> list[list[Series]]:
    """The series by panel. Experiments that measure the same thing share one."""
    groups: dict[str, list[Series]] = {}
    for series in fit.series if fit else ():
        label = series.label
        for phase in phases:
            label = label.replace(f"{phase.name}.", "") if phase.name else label
        groups.setdefault(label, []).append(series)
    found, size = list(groups.values()), max(1, -(-len(groups) // MAX_PANELS))
    return [[s for own in found[k : k + size] for s in own] for k in range(0, len(found), size)]


def _draw_data(axes: Any, panel: list[Series]) -> None:
    for number, series in enumerate(panel):
        (times, data, sigma, _), colour = series.samples, f"C{number}"
        few = len(times) <= MAX_BARS
        axes.plot(*series.curve, color=colour, linewidth=1.4, label=series.label)
        axes.plot(times, data, "o", color=colour, markersize=3 if few else 1, alpha=0.7)
        if few and (sigma != 1).any():  # the default says nothing of the noise
            axes.vlines(times, data - sigma, data + sigma, color=colour, linewidth=0.7, alpha=0.7)
    if len(panel) == 1:
        axes.set_ylabel(shorten(panel[0].label, 30, placeholder=" …"))
    elif len(panel) <= MAX_LEGEND:
        axes.legend(handles=axes.lines[::2], fontsize=7, ncols=2, frameon=False, loc="best")


def _joined(pieces: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """One line through the phases, broken where they do not meet."""
    parts = [np.array(pieces[0])]
    for times, values in pieces[1:]:
        if abs(times[0] - parts[-1][0, -1]) > FLAT * (times[-1] - times[0]):
            parts.append(np.full((2, 1), np.nan))
        parts.append(np.array([times, values]))
    return np.hstack(parts)


def _frame(axes: Any, values: np.ndarray, bounds: set[tuple[float, float, float]]) -> None:
    """Draw the bounds that are near enough not to flatten the curves, and fit the axis."""
    values = values[np.isfinite(values)]
    if not values.size:
        return
    low, high = values.min(), values.max()
    reach = high - low if high - low > FLAT * max(-low, high) else np.inf
    near = [bound for bound in bounds if low - reach <= bound[0] <= high + reach]
    for limit, start, end in near:
        axes.plot([start, end], [limit, limit], "--", color="0.55", linewidth=0.8, zorder=1)
        low, high = min(low, limit), max(high, limit)
    margin = max(0.07 * (high - low), FLAT * max(-low, high)) or 1.0
    axes.set_ylim(low - margin, high + margin)


def _draw_mesh(axes: Any, record: Record) -> None:
    for phase in record.phases:
        digits = _digits(phase.residuals)
        axes.plot(phase.edges.repeat(2)[1:-1], digits.repeat(2), color="0.25", linewidth=1.0)
        if element_count(record) <= MAX_MARKED_NODES:
            marks = np.full(len(phase.edges), 0.03)
            axes.plot(phase.edges, marks, "|", color="C3", transform=axes.get_xaxis_transform())
    low, high = axes.get_ylim()
    axes.set_ylim(low - 1, high + 0.5)
    axes.set_ylabel(f"log₁₀ residual\n{element_count(record)} elements")
