"""Smooth stand-ins for kinks and jumps. They take numbers, arrays and expressions."""

from numbers import Real
from typing import Any

import numpy as np

from ..errors import ModelError


def _checked(width: Any) -> Any:
    if isinstance(width, Real) and not 0 < float(width) < np.inf:
        raise ModelError(f"the width of a smooth function must be positive, not {width!r}")
    return width


def smooth_abs(x: Any, width: Any) -> Any:
    """√(x² + width²), which exceeds |x| by at most `width`."""
    return np.hypot(x, _checked(width))


def smooth_maximum(a: Any, b: Any, width: Any) -> Any:
    """Exceeds the maximum by at most `width` / 2."""
    return (np.add(a, b) + smooth_abs(np.subtract(a, b), width)) / 2


def smooth_minimum(a: Any, b: Any, width: Any) -> Any:
    """Falls short of the minimum by at most `width` / 2."""
    return (np.add(a, b) - smooth_abs(np.subtract(a, b), width)) / 2


def smooth_sign(x: Any, width: Any) -> Any:
    """tanh(x / width). `(1 + smooth_sign(x, width)) / 2` is a smooth `x > 0`."""
    return np.tanh(np.divide(x, _checked(width)))
