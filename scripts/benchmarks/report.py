"""Collects measurements and tables, prints them as they come, and lays them out for the manual."""

import os
import platform
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.metadata import distributions
from pathlib import Path

import ipfem

from .timing import ROOT

PAGE = ROOT / "docs" / "performance.md"
PACKAGES = ("numpy", "scipy", "numba", "casadi", "yapss")
NO_ANSWER = "**No answer.**"


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def factor(speedup: float) -> str:
    return f"{speedup:.2f}× faster" if speedup >= 1 else f"{1 / speedup:.2f}× slower"


def versus(ours: float, peer: float) -> str:
    return f"{duration(ours)} against {duration(peer)}: {factor(peer / ours)}"


class Table:
    """`columns` maps each heading to its width on the terminal."""

    def __init__(self, title: str, columns: dict[str, int]) -> None:
        self.title, self.widths = title, list(columns.values())
        self.rows: list[list[str]] = []
        print(f"\n{title}")
        self.add(*columns)

    def add(self, *cells: object) -> None:
        self.rows.append([str(cell) for cell in cells])
        first, *rest = zip(self.rows[-1], self.widths, strict=True)
        print(first[0].ljust(first[1]), *(cell.rjust(width) for cell, width in rest), flush=True)


@dataclass(frozen=True)
class Measurement:
    work: str
    figure: str
    right: bool  # a time counts for nothing unless both sides reached the answer

    @property
    def text(self) -> str:
        return self.figure if self.right else f"{NO_ANSWER} {self.figure}"

    def __str__(self) -> str:
        return f"{self.work}\n    {self.text}"


@dataclass
class Report:
    write: bool = False  # whether figures and tables go into the manual
    only: tuple[str, ...] = ()  # cases that the tables of cases are limited to
    measurements: list[Measurement] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: dict[str, str] = field(default_factory=dict)  # title: path from the page

    def chosen(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.only or name in self.only]

    def table(self, title: str, columns: dict[str, int]) -> Table:
        self.tables.append(Table(title, columns))
        return self.tables[-1]

    def add(self, work: str, figure: str, right: bool) -> None:
        self.measurements.append(Measurement(work, figure, right))
        print(f"\n{self.measurements[-1]}", flush=True)

    def markdown(self) -> str:
        rows = [[one.work, one.text] for one in self.measurements]
        parts = [f"Measured on {_machine()}."]
        parts.append(_markdown([["Work", "Measured"], *rows], "---"))
        parts += [f"### {table.title}\n\n{_markdown(table.rows, '--:')}" for table in self.tables]
        parts += [f"### {title}\n\n![{title}]({path})" for title, path in self.pictures.items()]
        return "\n\n".join(parts)


def _markdown(rows: list[list[str]], alignment: str) -> str:
    rule = ["---", *[alignment] * (len(rows[0]) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], rule, *rows[1:]])


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    found = (package for name in PACKAGES for package in distributions(name=name))
    packages = ", ".join(dict.fromkeys(f"{package.name} {package.version}" for package in found))
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, ipfem {ipfem.__version__}, "
        f"{packages}"
    )
