"""The solution file: an `.npz` of float arrays and one JSON header. See docs/file-format.md."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..records.record import Curve, Dual, Evidence, Finding, Fit, Primal, Record, Series
from .files import replacing

FORMAT, VERSION = "ipfem solution", 1
TEXTS = ("name", "status", "message", "linear_solver")
NUMBERS = ("objective", "residual", "error_estimate", "seconds")
FIT = ("values", "covariance", "squares", "freedom")


def write(path: str | os.PathLike[str], solutions: Sequence[tuple[Record, Evidence]]) -> None:
    """The first is the solution, and the others are its alternatives."""
    (header, arrays), *others = (_parts(*solution) for solution in solutions)
    header = {"format": FORMAT, "version": VERSION, **header}
    for index, (entry, own) in enumerate(others):
        header.setdefault("alternatives", []).append(entry)
        arrays |= {f"alternatives/{index}/{key}": value for key, value in own.items()}
    members: dict[str, Any] = {key: np.asarray(value, float) for key, value in arrays.items()}
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)


def _parts(record: Record, evidence: Evidence) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays of one solution."""
    # Users' names stay in the header; the archive's members go by position.
    arrays: dict[str, Any] = {key: getattr(record, key) for key in NUMBERS}

    def put(key: str, value: Curve | np.ndarray) -> None:
        if isinstance(value, Curve):
            arrays.update({f"{key}/{part}": array for part, array in vars(value).items()})
        else:
            arrays[key] = value

    def group(key: str, values: Mapping[str, Any]) -> list[str]:
        for position, value in enumerate(values.values()):
            put(f"{key}/{position}", value)
        return list(values)

    def phase(key: str, primal: Primal, dual: Dual) -> dict[str, Any]:
        for part in ("edges", "residuals", "switches"):
            put(f"{key}/{part}", getattr(primal, part))
        put(f"{key}/hamiltonian", dual.hamiltonian)
        return {
            "name": primal.name,
            "degree": int(primal.degree),
            **({} if primal.horizon is None else {"horizon": primal.horizon}),
            "states": group(f"{key}/states", primal.states),
            "controls": group(f"{key}/controls", primal.controls),
            "costates": group(f"{key}/costates", dual.costates),
            "multipliers": group(f"{key}/multipliers", dual.multipliers),
        }

    columns = list(dict.fromkeys(key for row in record.history for key in row))
    arrays["history"] = [[row.get(key, np.nan) for key in columns] for row in record.history]
    arrays["findings"] = [
        [finding.residual, finding.scaled, *(finding.interval or (np.nan, np.nan))]
        for finding in evidence.findings
    ]
    pairs = enumerate(zip(record.phases, evidence.phases, strict=True))
    header = {
        **{key: str(getattr(record, key)) for key in TEXTS},
        "iterations": int(record.iterations),
        "history": columns,
        "findings": [finding.relation for finding in evidence.findings],
        "unknowns": group("unknowns", record.unknowns),
        "parameters": group("parameters", record.parameters),
        "multipliers": group("multipliers", evidence.multipliers),
        "phases": [phase(f"phases/{index}", *pair) for index, pair in pairs],
    }
    if record.errors is not None:
        header["errors"] = group("errors", record.errors)
    if fit := evidence.fit:
        labels = [series.label for series in fit.series]
        header["fit"] = {"obstacle": fit.obstacle, "names": fit.names, "series": labels}
        arrays |= {f"fit/{key}": getattr(fit, key) for key in FIT}
        if fit.absolute is not None:
            arrays["fit/absolute"] = fit.absolute
        for index, series in enumerate(fit.series):
            arrays |= {f"fit/{index}/samples": series.samples, f"fit/{index}/curve": series.curve}
    if record.relaxed_objective is not None:
        arrays["relaxed_objective"] = record.relaxed_objective
    return header, arrays


def read(path: str | os.PathLike[str]) -> list[tuple[Record, Evidence]]:
    """The solution, and then its alternatives."""
    with open(Path(path).expanduser(), "rb") as file:
        try:
            if file.read(2) != b"PK":
                raise ValueError("it is not an .npz archive")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes()) if "header" in archive else {}
                if header.get("format") != FORMAT:
                    raise ValueError("it has no solution header")
                if header["version"] <= VERSION:
                    return [_Reader(archive).solution(header)] + [
                        _Reader(archive, f"alternatives/{index}/").solution(entry)
                        for index, entry in enumerate(header.get("alternatives", ()))
                    ]
        except Exception as error:  # zip, zlib, NumPy and JSON each have their own kinds
            reason = f"a part is missing: {error}" if isinstance(error, KeyError) else error
            message = f"{os.fspath(path)} is damaged, or is not an ipfem solution ({reason})"
            raise ValueError(message) from None
    raise ValueError(
        f"{os.fspath(path)} has format version {header['version']}, written by a newer ipfem. "
        f"This one reads up to version {VERSION}: upgrade ipfem."
    )


class _Reader:
    def __init__(self, archive: Mapping[str, np.ndarray], prefix: str = "") -> None:
        self.archive, self.prefix = archive, prefix

    def solution(self, header: dict[str, Any]) -> tuple[Record, Evidence]:
        pairs = [self.phase(f"phases/{i}", entry) for i, entry in enumerate(header["phases"])]
        history = self.array("history").tolist()
        findings = zip(header["findings"], self.array("findings").tolist(), strict=True)
        facts: dict[str, Any] = {key: str(header[key]) for key in TEXTS}
        facts |= {key: float(self.array(key)) for key in NUMBERS}
        if self.prefix + "relaxed_objective" in self.archive:
            facts["relaxed_objective"] = float(self.array("relaxed_objective"))
        record = Record(
            **facts,
            iterations=int(header["iterations"]),
            history=[dict(zip(header["history"], row, strict=True)) for row in history],
            phases=tuple(primal for primal, _ in pairs),
            unknowns=self.numbers("unknowns", header),
            parameters=self.numbers("parameters", header),
            errors=self.numbers("errors", header) if "errors" in header else None,
        )
        return record, Evidence(
            phases=tuple(dual for _, dual in pairs),
            multipliers=self.numbers("multipliers", header),
            fit=self.fit(header["fit"]) if "fit" in header else None,
            findings=tuple(
                Finding(str(relation), residual, scaled, None if np.isnan(start) else (start, end))
                for relation, (residual, scaled, start, end) in findings
            ),
        )

    def phase(self, key: str, entry: dict[str, Any]) -> tuple[Primal, Dual]:
        edges, residuals, switches = (
            self.array(f"{key}/{part}") for part in ("edges", "residuals", "switches")
        )
        count = len(edges) - 1
        if edges.ndim != 1 or switches.ndim != 1 or count < 1 or residuals.shape != (count,):
            raise ValueError(f"the arrays of {key} do not fit together")
        states, controls, costates, multipliers = (
            {
                str(name): self.curve(f"{key}/{kind}/{i}", count)
                for i, name in enumerate(entry[kind])
            }
            for kind in ("states", "controls", "costates", "multipliers")
        )
        name, degree = str(entry["name"]), int(entry["degree"])
        horizon = float(entry["horizon"]) if "horizon" in entry else None
        return (
            Primal(name, edges, degree, states, controls, residuals, switches, horizon),
            Dual(costates, self.curve(f"{key}/hamiltonian", count), multipliers),
        )

    def fit(self, entry: dict[str, Any]) -> Fit:
        series = tuple(
            Series(str(label), self.array(f"fit/{i}/samples"), self.array(f"fit/{i}/curve"))
            for i, label in enumerate(entry["series"])
        )
        values, covariance, squares, freedom = (self.array(f"fit/{key}") for key in FIT)
        absolute = (
            self.array("fit/absolute") if f"{self.prefix}fit/absolute" in self.archive else None
        )
        names = tuple(map(str, entry["names"]))
        rows = {(len(own.samples), len(own.curve)) for own in series}
        if (
            rows != {(4, 2)}
            or values.shape != (len(names),)
            or covariance.shape != values.shape * 2
            or (absolute is not None and absolute.shape != covariance.shape)
        ):
            raise ValueError("the arrays of the fit do not fit together")
        obstacle = str(entry["obstacle"])
        return Fit(
            series, obstacle, names, values, covariance, float(squares), float(freedom), absolute
        )

    def curve(self, key: str, count: int) -> Curve:
        curve = Curve(*(self.array(f"{key}/{part}") for part in ("coefficients", "lower", "upper")))
        elements, modes, *shape = curve.coefficients.shape
        bounded = np.broadcast_shapes(tuple(shape), curve.lower.shape, curve.upper.shape)
        if elements != count or modes < 1 or bounded != tuple(shape):
            raise ValueError(f"the arrays of {key} do not fit the mesh")
        return curve

    def numbers(self, kind: str, header: dict[str, Any]) -> dict[str, np.ndarray]:
        return {str(name): self.array(f"{kind}/{i}") for i, name in enumerate(header[kind])}

    def array(self, key: str) -> np.ndarray:
        return self.archive[self.prefix + key].astype(float, casting="equiv", copy=False)
