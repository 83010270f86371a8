"""Lets a Python function of numbers stand in a model."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.symbolic.boxes.batches import Batched
from ipfem.symbolic.boxes.box import Box, Part
from ipfem.symbolic.expression import wrap
from ipfem.symbolic.hints import Shape
from ipfem.symbolic.operands import flat, nodes_of, scope_of, shaped

TRIALS = (0.5, 1.0, 0.0)  # values of the variables at which to ask a function for its shape


def function(
    f: Callable[..., Any],
    jac: Callable[..., Any] | None = None,
    hess: Callable[..., Any] | None = None,
    shape: Shape | None = None,
) -> "BlackBox":
    """A smooth Python function of numbers and arrays, as a function of expressions.

    Write `f` for one point. It is called on many at once if that gives the same results.
    `shape` is that of its result, and by default comes from a trial call. With `n` entries in
    all arguments together, `jac` returns the shape `(*shape, n)` and `hess` `(*shape, n, n)`.
    Missing derivatives come from differences, whose error counts in the solution's estimate.

    >>> import math
    >>> gamma, x = ipfem.function(math.gamma), ipfem.Problem(tf=1.0).state("x")
    >>> print(2 * gamma(x))
    2 * gamma(x)
    """
    for name, given in (("f", f), ("jac", jac), ("hess", hess)):
        if not callable(given) and (given is not None or name == "f"):
            raise ModelError(f"ipfem.function needs a function as {name}, not {given!r:.80}")
    return BlackBox(f, jac, hess, None if shape is None else _checked(shape))


def _checked(shape: Any) -> tuple[int, ...]:
    try:
        lengths = tuple(map(operator.index, shape if np.ndim(shape) else [shape]))
    except (TypeError, ValueError):
        lengths = (0,)
    if min(lengths, default=1) < 1:
        raise ModelError(f"shape must be a positive integer or a tuple of them, not {shape!r:.80}")
    return lengths


class BlackBox:
    """What `function` returns. On numbers alone it is the function itself."""

    def __init__(
        self,
        f: Callable[..., Any],
        jac: Callable[..., Any] | None,
        hess: Callable[..., Any] | None,
        shape: tuple[int, ...] | None,
    ) -> None:
        self._functions, self._shape = (f, jac, hess), shape
        self._name = str(getattr(f, "__name__", type(f).__name__))
        self._boxes: dict[tuple[tuple[int, ...], ...], Box] = {}  # by the arguments' shapes

    def __repr__(self) -> str:
        return f"<black box {self._name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return BlackBox, (*self._functions, self._shape)  # use must not change a sweep's identity

    def __call__(self, *arguments: Any) -> Any:
        if (graph := scope_of(arguments)) is None:
            return self._functions[0](*arguments)
        given = [nodes_of(graph, argument) for argument in arguments]
        shapes, inputs = tuple(g.shape for g in given), [n for g in given for n in flat(g)]
        if shapes not in self._boxes:
            shape = self._shape
            if shape is None:
                shape = self._tried(shapes, [graph.value(node) for node in inputs])
            self._boxes[shapes] = Box(self._name, *self._functions, shapes, shape)
        box = self._boxes[shapes]
        nodes = [graph.call(Part(box, k), inputs) for k in range(math.prod(box.shape))]
        return wrap(graph, shaped(nodes, box.shape))

    @np.errstate(all="ignore")
    def _tried(self, shapes: Any, known: list[float | None]) -> tuple[int, ...]:
        """The result's shape. A function that refuses every trial is taken for a scalar."""
        single = Batched(self._functions[0], self._name, shapes, ())
        for trial in TRIALS:
            result = single.at(np.array([trial if value is None else value for value in known]))
            if result is not None:
                return result.shape
        return ()
