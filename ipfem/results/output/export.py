"""A solution's trajectories as a table."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ipfem.core.numbers import floats

from ..records.curves import Places, distribute
from ..records.names import components
from ..records.record import Primal, Record
from .files import replacing

FORMULA_STARTS = tuple("=+-@")


def columns(record: Record, times: Any) -> dict[str, np.ndarray]:
    """Time, the phase if there are phases, then each entry of each variable: NaN where absent."""
    phases = record.phases
    if not phases:  # without time, there is one row of unknowns
        return {
            label: np.array([value])
            for name, values in record.unknowns.items()
            for label, value in zip(components(name, values.shape), values.flat, strict=True)
        }
    if times is None:
        places = [_regular(phase) for phase in phases]
        ends = np.cumsum([0, *(len(own.local) for own in places)])
        shares = [slice(ends[i], ends[i + 1]) for i in range(len(phases))]
        times = np.concatenate([own.times for own in places])
    else:
        times = floats(times, "the times").ravel()
        shares = distribute(phases, times, "the solution")
        places = [Places.of(p, times[share]) for p, share in zip(phases, shares, strict=True)]
    found: dict[str, np.ndarray] = {}
    headings: dict[tuple[str, str], str] = {}  # a scalar may be named like a vector's entry
    owners = np.empty(len(times), object)
    for phase, share, own in zip(phases, shares, places, strict=True):
        owners[share] = phase.name
        for name, curve in (phase.states | phase.controls).items():
            labels = components(name, curve.coefficients.shape[2:])
            values = own.values(curve).reshape(-1, len(labels))
            for label, column in zip(labels, values.T, strict=True):
                heading = headings.setdefault((name, label), _unused(label, found))
                found.setdefault(heading, np.full(len(times), np.nan))[share] = column
    leading = {_unused("t", found): times}
    if any(phase.name for phase in phases):
        leading[_unused("phase", found)] = owners
    return leading | found


def _regular(phase: Primal) -> Places:
    inner = Places.in_each(phase.edges, np.linspace(-1, 1, phase.degree, endpoint=False))
    elements = np.append(inner.elements, inner.elements[-1])
    return Places(phase.edges, elements, np.append(inner.local, 1.0))


def _unused(name: str, taken: dict[str, Any]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def frame(record: Record, times: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas() needs pandas: pip install pandas") from None
    table = pandas.DataFrame(columns(record, times))
    return table.set_index(table.columns[0]) if record.phases else table


def write_csv(path: str | os.PathLike[str], record: Record, times: Any) -> None:
    table = columns(record, times)
    write_rows(
        path, [list(table), *zip(*(column.tolist() for column in table.values()), strict=True)]
    )


def write_rows(path: str | os.PathLike[str], rows: Iterable[Sequence[Any]]) -> None:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in rows)
    text = buffer.getvalue()
    with replacing(path) as file:  # Excel takes a file for UTF-8 only if it has the mark
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run a name such as "=cmd|..."
        risky = value.lstrip().startswith(FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return "'" + value if risky else value
    return value if value == value else ""
