"""Smooth stand-ins for kinks and jumps. They take numbers, arrays and expressions."""

from numbers import Real
from typing import Any, overload

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.symbolic.expression import Expression
from ipfem.symbolic.hints import Numbers, Value


def _checked(width: Any) -> Any:
    if isinstance(width, Real) and not 0 < float(width) < np.inf:
        raise ModelError(f"the width of a smooth function must be positive, not {width!r}")
    return width


@overload
def smooth_abs(x: Numbers, width: Numbers) -> Any: ...
@overload
def smooth_abs(x: Value, width: Value) -> Expression: ...
def smooth_abs(x: Any, width: Any) -> Any:
    """√(x² + width²), which exceeds |x| by at most `width`.

    >>> float(ipfem.smooth_abs(-4.0, width=3.0))
    5.0
    """
    return np.hypot(x, _checked(width))


@overload
def smooth_maximum(a: Numbers, b: Numbers, width: Numbers) -> Any: ...
@overload
def smooth_maximum(a: Value, b: Value, width: Value) -> Expression: ...
def smooth_maximum(a: Any, b: Any, width: Any) -> Any:
    """Exceeds the maximum of `a` and `b` by at most `width` / 2."""
    return (np.add(a, b) + smooth_abs(np.subtract(a, b), width)) / 2


@overload
def smooth_minimum(a: Numbers, b: Numbers, width: Numbers) -> Any: ...
@overload
def smooth_minimum(a: Value, b: Value, width: Value) -> Expression: ...
def smooth_minimum(a: Any, b: Any, width: Any) -> Any:
    """Falls short of the minimum of `a` and `b` by at most `width` / 2."""
    return (np.add(a, b) - smooth_abs(np.subtract(a, b), width)) / 2


@overload
def smooth_sign(x: Numbers, width: Numbers) -> Any: ...
@overload
def smooth_sign(x: Value, width: Value) -> Expression: ...
def smooth_sign(x: Any, width: Any) -> Any:
    """tanh(x / width). `(1 + smooth_sign(x, width)) / 2` is a smooth `x > 0`."""
    return np.tanh(np.divide(x, _checked(width)))
