"""Finds results by name, and samples them across phases."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any

import numpy as np

from ipfem.core.errors import unknown_name
from ipfem.core.numbers import floats
from ipfem.model.symbols import indexed, qualified

from .curves import Places, distribute
from .record import Curve, Primal, Record

Piece = Callable[[Places], np.ndarray]  # the values in one phase, time first


@dataclass(frozen=True, eq=False)
class Quantity:
    """Something to sample: a constant, or a piece in each of some phases."""

    label: str
    constant: np.ndarray | None = None
    pieces: Mapping[int, Piece] = field(default_factory=dict)

    def sample(self, phases: Sequence[Primal], times: Any) -> Any:
        """An array of the times' shape followed by the quantity's own; a float if both are ()."""
        times = None if times is None else floats(times, "the times")
        if self.constant is not None:
            values = np.array(np.broadcast_to(self.constant, np.shape(times) + self.constant.shape))
        elif times is None:
            raise ValueError(f"{self.label} varies with time: give the times at which to sample it")
        else:
            values = self._along(phases, times.ravel())
            values = values.reshape(times.shape + values.shape[1:])
        return values if values.ndim else float(values)

    def _along(self, phases: Sequence[Primal], times: np.ndarray) -> np.ndarray:
        shares = distribute([phases[index] for index in self.pieces], times, self.label)
        parts = [
            piece(Places.of(phases[index], times[share]))
            for (index, piece), share in zip(self.pieces.items(), shares, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        if len({part.shape[1:] for part in parts}) > 1:
            raise ValueError(
                f"{self.label} has different shapes in different phases. "
                "Put the phase's name and a dot before the name."
            )
        values = np.empty(times.shape + parts[0].shape[1:])
        for part, share in zip(parts, shares, strict=True):
            values[share] = part
        return values


class Index:
    """Curves and constants by "name", "phase.name" and "name[1]"."""

    def __init__(
        self,
        noun: str,
        phases: Sequence[Primal],
        curves: Sequence[Mapping[str, Curve]],
        constants: Mapping[str, Any],
    ) -> None:
        self.noun, self.constants = noun, constants
        self.pieces: dict[str, dict[int, Piece]] = {}
        for index, (phase, own) in enumerate(zip(phases, curves, strict=True)):
            for name, curve in own.items():
                for alias in {name, qualified(phase.name, name)}:
                    self.pieces.setdefault(alias, {})[index] = methodcaller("values", curve)

    def __getitem__(self, name: str) -> Quantity:
        if name in self.pieces:
            return Quantity(repr(name), pieces=self.pieces[name])
        if name in self.constants:
            return Quantity(repr(name), np.asarray(self.constants[name], float))
        if part := re.fullmatch(r"(.*)\[(\d+(?:, ?\d+)*)\]", name, re.DOTALL):
            return _component(self[part[1]], tuple(map(int, part[2].split(","))), repr(name))
        raise ValueError(unknown_name(self.noun, name, [*self.pieces, *self.constants]))


def _component(whole: Quantity, index: tuple[int, ...], label: str) -> Quantity:
    def chosen(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if len(index) != len(shape) or np.greater_equal(index, shape).any():
            raise ValueError(f"{label} does not fit the shape {shape} of {whole.label}")
        return entry(values, index)

    def part(piece: Piece) -> Piece:
        return lambda places: chosen(values := piece(places), values.shape[1:])

    if whole.constant is not None:
        return Quantity(label, chosen(whole.constant, whole.constant.shape))
    return Quantity(label, pieces={phase: part(piece) for phase, piece in whole.pieces.items()})


def entry(values: Any, index: tuple[int, ...]) -> Any:
    """One entry of a variable, whose own axes are the last."""
    return values[..., *index]


def components(name: str, shape: tuple[int, ...]) -> list[str]:
    """The names of a variable's entries, in the order of `ravel`."""
    return [indexed(name, index) for index in np.ndindex(shape)]


def variables(record: Record, slopes: Record | None = None) -> Index:
    """The variables, end times, unknowns and parameters of the record, or of its derivative."""
    phases, source = record.phases, slopes or record
    first = min(phases, key=lambda phase: phase.edges[0], default=None)
    last = max(phases, key=lambda phase: phase.end, default=None)
    times = {}
    for phase, own in zip(phases, source.phases, strict=True):
        for name, end, outermost in (("t0", 0, first), ("tf", -1, last)):
            time = own.end if end else own.edges[0]
            times[qualified(phase.name, name)] = time
            if phase is outermost:
                times[name] = time
    curves = [phase.states | phase.controls for phase in source.phases]
    return Index("variable", phases, curves, times | source.parameters | source.unknowns)


def error(record: Record, name: str) -> Any:
    """A variable's largest error, in all the phases that have a variable of this name."""
    if not isinstance(name, str):
        raise ValueError('error() takes the name of a variable, such as "x" or "x[1]"')
    if record.errors is None:
        raise ValueError(
            "this solution has no errors of its variables: it was saved by an earlier ipfem, or"
            " was never solved. Get them with ipfem.solve(problem, guess=solution)."
        )
    known: dict[str, Any] = {key: np.zeros_like(value) for key, value in record.parameters.items()}
    uneven = set()
    for phase in record.phases:
        for own in phase.states | phase.controls:
            value = record.errors[qualified(phase.name, own)]
            if np.shape(known.setdefault(own, value)) != value.shape:
                uneven.add(own)
            else:
                known[own] = np.maximum(known[own], value)
    if name.partition("[")[0] in uneven:
        raise ValueError(
            f"{name!r} has different shapes in different phases. "
            "Put the phase's name and a dot before the name."
        )
    return Index("variable", (), (), known | record.errors)[name].sample((), None)
