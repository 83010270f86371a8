"""Calls a function that is written for one point on many, at once if it allows that."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ipfem.core.deadline import check_deadline
from ipfem.core.errors import ModelError
from ipfem.core.numbers import as_array

from .watch import note

# These mean that a point is outside the domain, where a trial step may well land. Others are bugs.
UNDEFINED = (ArithmeticError, ValueError)
FEW = 4  # so few points cost less one by one than a batch and its check do
Shapes = Sequence[tuple[int, ...]]


class Batched:
    """Maps points (inputs, count) to results (outputs, count), which are NaN where undefined.

    The function is offered the points along the last axis of its arguments, or else the first.
    It may mix them up without an error, as `x / np.linalg.norm(x)` does, so every batch is
    compared with single calls.
    """

    def __init__(
        self, function: Callable[..., Any], name: str, arguments: Shapes, shape: tuple[int, ...]
    ) -> None:
        self.function, self.name, self.arguments, self.shape = function, name, arguments, shape
        self.precision = float(np.finfo(float).eps)  # of the coarsest type that it has returned
        # Where the points may go, in the order of trial. Empty once all have failed.
        self._axes: tuple[int, ...] = (-1, 0) if shape or any(arguments) else (-1,)
        self._cuts = np.cumsum([math.prod(own) for own in arguments])[:-1]

    def __call__(self, points: np.ndarray, quiet: bool = False) -> np.ndarray:
        """With `quiet`, undefined points leave no note."""
        results = np.full((math.prod(self.shape), points.shape[1]), np.nan)
        finite = np.isfinite(points).all(0)
        with np.errstate(all="ignore"):
            results[:, finite] = self._many(points[:, finite])
        if not quiet and (bad := finite & ~np.isfinite(results).all(0)).any():
            point = points[:, bad.argmax()].copy()
            note(self, lambda: self._fault(point))
        return results

    def _many(self, points: np.ndarray) -> np.ndarray:
        axes = self._axes if points.shape[1] > FEW else ()
        for k, axis in enumerate(axes):
            if (results := self._together(points, axis)) is not None:
                self._axes = (*axes[k:], *axes[:k])
                return results
        results = np.empty((math.prod(self.shape), points.shape[1]))
        for k, point in enumerate(points.T):
            check_deadline()
            results[:, k] = self._one(point)
        if axes and np.isfinite(results).all():  # so the points were not to blame
            self._axes = ()
        return results

    def _together(self, points: np.ndarray, axis: int) -> np.ndarray | None:
        count, parts = points.shape[1], np.split(points, self._cuts)
        arguments = [
            np.moveaxis(part.reshape(*own, count), -1, axis).copy()
            for part, own in zip(parts, self.arguments, strict=True)
        ]
        try:
            results = np.moveaxis(self._numbers(self.function(*arguments)), axis, -1)
        except Exception:
            return None
        if results.shape[-1] != count or _squeezed(results.shape[:-1]) != _squeezed(self.shape):
            return None
        results = results.reshape(-1, count)
        sizes = np.nan_to_num(np.abs(results), posinf=0.0)
        for k in {int(sizes.sum(0).argmax()), int(sizes.sum(0).argmin()), count // 2}:
            one, many = self._one(points[:, k]), results[:, k]
            close = np.abs(one - many) <= self.precision**0.75 * sizes.max(1)
            if not np.where(np.isfinite(one), close, ~np.isfinite(many)).all():
                return None
        return results

    def _one(self, point: np.ndarray) -> np.ndarray:
        result = self.at(point)
        if result is None:
            return np.full(math.prod(self.shape), np.nan)
        if result.shape != self.shape and _squeezed(result.shape) != _squeezed(self.shape):
            raise ModelError(
                f"{self.written(point)} returned the shape {result.shape}, but {self.shape} is "
                "needed. See `shape`, `jac` and `hess` of ipfem.function."
            )
        return result.ravel()

    def at(self, point: np.ndarray) -> np.ndarray | None:
        """The result as it comes, or None if the function refuses the point."""
        try:
            result = self.function(*self._split(point))
        except UNDEFINED:
            return None
        except Exception as error:
            raise ModelError(f"{self.written(point)} raised {_spelled(error)}") from error
        with suppress(TypeError, ValueError):
            return self._numbers(result)
        raise ModelError(f"{self.written(point)} must return real numbers, not {result!r:.80}")

    def _numbers(self, result: Any) -> np.ndarray:
        array = as_array(result)
        if array.dtype.kind == "c":  # as a Python float's root of a negative number is
            array = np.where(array.imag == 0, array.real, np.nan)
        if array.dtype.kind == "f" and array.itemsize < 8:
            self.precision = max(self.precision, float(np.finfo(array.dtype).eps))
        return array.astype(float)

    def _split(self, point: np.ndarray) -> list[Any]:
        """Copies, since the function may write to its arguments."""
        arguments, first = [], 0
        for own in self.arguments:
            last = first + math.prod(own)
            arguments.append(point[first:last].reshape(own).copy() if own else point[first])
            first = last
        return arguments

    def written(self, point: np.ndarray) -> str:
        """The call, as the user would write it."""
        style: Any = {"float_kind": "{:.6g}".format}
        parts = (
            np.array2string(np.asarray(part), separator=", ", threshold=20, formatter=style)
            for part in self._split(point)
        )
        return f"{self.name}({' '.join(', '.join(parts).split())})"

    def _fault(self, point: np.ndarray) -> str:
        try:
            with np.errstate(all="ignore"):
                self.function(*self._split(point))
        except Exception as error:
            return f"{self.written(point)} raised {_spelled(error)}."
        return f"{self.written(point)} returned NaN or infinity."


def _spelled(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".rstrip(".: ")


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [n for n in shape if n != 1]
