"""A black box for arguments of given shapes: its values and derivatives at many points."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ipfem.core.differences import curvatures, slopes

from .batches import Batched
from .watch import note

SAFETY = 10  # `jac` is doubted where it is further from the differences than so many errors
NOTABLE = 1e-5  # of an output's largest slope: a smaller error is not worth a message
_doubting = ContextVar("doubting", default=False)


@contextmanager
def doubting() -> Iterator[None]:
    """Within this, first derivatives are off by their estimated errors."""
    token = _doubting.set(True)
    try:
        yield
    finally:
        _doubting.reset(token)


class Part(NamedTuple):
    """One output of a box, differentiated by some of its inputs: the payload of a CALL node."""

    box: "Box"
    output: int
    by: tuple[int, ...] = ()  # sorted

    def slope(self, column: int) -> "Part":
        return self._replace(by=tuple(sorted((*self.by, column))))


@dataclass(frozen=True, eq=False)
class Box:
    """Its inputs are the entries of all arguments in a row, and likewise its outputs."""

    name: str
    f: Callable[..., Any]
    jac: Callable[..., Any] | None
    hess: Callable[..., Any] | None
    arguments: tuple[tuple[int, ...], ...]
    shape: tuple[int, ...]
    domain: tuple[tuple[float, float], ...] = ()  # per input: bounds beyond which it is not called

    def _clipped(self, x: np.ndarray) -> np.ndarray:
        return x.clip(*np.array(self.domain).T[..., None]) if self.domain else x

    @cached_property
    def _given(self) -> dict[int, Batched]:
        """By the order of the derivative."""
        n = sum(map(math.prod, self.arguments))
        names = self.name, f"the jac of {self.name}", f"the hess of {self.name}"
        return {
            order: Batched(f, names[order], self.arguments, self.shape + (n,) * order)
            for order, f in enumerate((self.f, self.jac, self.hess))
            if f is not None
        }

    def evaluate(self, parts: Sequence[Part], inputs: Sequence[Any]) -> list[np.ndarray]:
        """Each part, at the points to which the inputs broadcast."""
        grid = np.array(np.broadcast_arrays(*inputs), float)
        x = self._clipped(given := grid.reshape(len(inputs), -1))
        columns = sorted({column for part in parts for column in part.by})
        orders = {len(part.by) for part in parts} - {0}
        with np.errstate(all="ignore"):
            found = self._tensors(x, columns, orders)
            beyond = np.nan_to_num(given - x)
            if (out := beyond.any(0)).any():
                added = self._continued(x[:, out], beyond[:, out], columns, orders)
                for order, tensor in added.items():
                    found[order][..., out] += tensor
        if orders and (defined := np.isfinite(found[0]).all(0)).any():
            note(self, lambda: self._doubt(x[:, defined], columns))
        return [
            found[len(p.by)][p.output, *map(columns.index, p.by)].reshape(grid.shape[1:])
            for p in parts
        ]

    def _continued(
        self, x: np.ndarray, beyond: np.ndarray, columns: list[int], orders: set[int]
    ) -> dict[int, np.ndarray]:
        """What the Taylor polynomial of second order at x adds to the values and the slopes."""
        moved = np.flatnonzero(beyond.any(1)).tolist()
        both = sorted({*moved, *(columns if 1 in orders else ())})
        found, step = self._tensors(x, both, {1, 2}), beyond[both]
        bend = (found[2] * step).sum(2)
        added = {0: ((found[1] + bend / 2) * step).sum(1)}
        return added | ({1: bend[:, [both.index(c) for c in columns]]} if 1 in orders else {})

    def _tensors(
        self, x: np.ndarray, columns: list[int], orders: set[int]
    ) -> dict[int, np.ndarray]:
        """The values, and the derivatives where those are defined."""
        found = {0: (values := self._given[0](x))}
        defined = np.isfinite(values).all(0)
        for order in orders:
            found[order] = np.full((len(values), *[len(columns)] * order, x.shape[1]), np.nan)
        if orders and defined.any():
            for order, tensor in self._derivatives(x[:, defined], columns, orders).items():
                found[order][..., defined] = tensor
        return found

    def _derivatives(
        self, x: np.ndarray, columns: list[int], orders: set[int], quiet: bool = False
    ) -> dict[int, np.ndarray]:
        """For each order: (outputs, columns, ..., points)."""
        found, first, precision = {}, None, self._given[0].precision
        for order in sorted(orders):
            if order in self._given:
                tensor = self._given[order](self._within(x), quiet)
                tensor = tensor.reshape(-1, *[len(x)] * order, x.shape[1])
                for axis in range(1, order + 1):
                    tensor = tensor.take(columns, axis)
            elif order == 1 or (order == 2 and not self.jac):
                first = first or [slopes(self._nearby, x, c, precision) for c in columns]
                if order == 1:
                    tensor = np.stack([own.values for own in first], 1)
                else:
                    tensor = curvatures(self._nearby, x, columns, first, precision)
            else:
                tensor = self._from_lower(x, columns, order)
            found[order] = tensor
        if 1 in found and _doubting.get() and not quiet:
            found[1] = found[1] + self._errors(x, columns)[1]
        return found

    def _nearby(self, x: np.ndarray) -> np.ndarray:
        return self._given[0](self._within(x), quiet=True)

    def _within(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._clipped(x) == x, x, np.nan)

    def _from_lower(self, x: np.ndarray, columns: list[int], order: int) -> np.ndarray:
        def lower(points: np.ndarray) -> np.ndarray:
            tensor = self._derivatives(points, columns, {order - 1}, quiet=True)[order - 1]
            return tensor.reshape(-1, points.shape[1])

        given = self._given.get(order - 1)
        precision = given.precision if given else self._given[0].precision ** 0.5
        tensor = np.stack([slopes(lower, x, c, precision).values for c in columns], 1)
        return tensor.reshape(-1, *[len(columns)] * order, x.shape[1])

    def _errors(self, x: np.ndarray, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The differences, and the errors of the first derivatives that are in use."""
        found = [slopes(self._nearby, x, c, self._given[0].precision) for c in columns]
        values, errors = (np.stack([own[k] for own in found], 1) for k in (0, 1))
        if self.jac:
            apart = values - self._derivatives(x, columns, {1}, quiet=True)[1]
            errors = np.where(np.abs(apart) > SAFETY * errors, apart, 0.0)
        return values, errors

    @np.errstate(all="ignore")
    def _doubt(self, x: np.ndarray, columns: list[int]) -> str:
        """A sentence if the first derivatives cannot be trusted at these points."""
        values, errors = map(np.nan_to_num, self._errors(x, columns))
        sizes = (np.abs(values) + np.abs(errors)).max((1, 2), keepdims=True)
        shares = np.nan_to_num(np.abs(errors) / sizes)
        if shares.max() <= NOTABLE:
            return ""
        worst = np.unravel_index(shares.argmax(), shares.shape)
        call = self._given[0].written(x[:, worst[2]])
        where = f"the slope of output {worst[0]} by input {columns[worst[1]]}"
        if self.jac:
            return (
                f"At {call}, jac gives {values[worst] - errors[worst]:.6g} for {where}, "
                f"but differences give {values[worst]:.6g}."
            )
        return (
            f"At {call}, differences give {values[worst]:.3g} ± {errors[worst]:.1g} for {where}: "
            "the function is noisy or has a kink. Smooth it, give jac, or raise tol."
        )
