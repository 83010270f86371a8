"""The one reader of users' numbers: of arguments, of data, and of what their functions return.

Whatever marks a value as missing becomes NaN: a mask, None within a list, pandas' NA. NumPy's own
conversions would read the number under a mask. The caller then skips, refuses or passes on NaN.
"""

import datetime
import sys
from typing import Any

import numpy as np

from .errors import ModelError

_PLAIN = {float, int, np.float64}


def unmasked(value: Any) -> Any:
    """With NaN for masked entries, within lists too. All else stays, expressions included."""
    if type(value) in (list, tuple):
        plain = _PLAIN.issuperset(map(type, value))
        return value if plain else type(value)(map(unmasked, value))
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        data = np.asarray(value)
        return np.where(value.mask, np.nan, data) if np.any(value.mask) else data
    return value


def as_array(value: Any) -> np.ndarray:
    """Real or complex, in the precision that was given; else a TypeError or a ValueError."""
    array = np.asarray(unmasked(value))
    if array.dtype == object and value is not None:
        entries = [np.nan if _is_absent(entry) else unmasked(entry) for entry in array.flat]
        return np.array(entries, object).astype(float).reshape(array.shape)
    if array.dtype.kind not in "biufc":
        raise TypeError
    return array


def _is_absent(entry: Any) -> bool:
    return entry is None or type(entry).__name__ == "NAType"


def floats(value: Any, what: str) -> np.ndarray:
    """A new array, with NaN for what is missing; or an error that starts with `what`."""
    if type(value) in _PLAIN or (type(value) is np.ndarray and value.dtype == float):
        return np.array(value, float)
    if "casadi" in sys.modules and _has_casadi_symbol(value):
        raise ModelError(
            f"{what} must consist of real numbers, not CasADi's symbols. Put the formula in a "
            "casadi.Function, convert that with ipfem.from_casadi, and call it on the variables."
        )
    refuse_dates(value, what)
    try:
        if (array := as_array(value)).dtype.kind == "c":
            raise TypeError
    except (TypeError, ValueError):
        text = f"{what} must consist of real numbers, not {value!r:.80}"
        raise ModelError(text + sympy_hint(value)) from None
    return array.astype(float)


def numbers_of(value: Any, what: str, infinite: bool = False) -> np.ndarray:
    """As `floats`, where nothing may be missing, and by default nothing infinite."""
    numbers = floats(value, what)
    bad = np.isnan(numbers) if infinite else ~np.isfinite(numbers)
    if np.count_nonzero(bad):
        place = np.argwhere(bad)[0].tolist()
        where = f" at position {place}" * bool(place)
        if np.isinf(numbers[*place]):
            raise ModelError(f"{what} is infinite{where}")
        raise ModelError(f"{what} is NaN{where}" + ", or masked or missing" * (not _is_raw(value)))
    return numbers


def _is_raw(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is np.ndarray and value.dtype != object)


def refuse_dates(value: Any, what: str) -> None:
    """As floats, NumPy's dates and time deltas count whichever unit they happen to be stored in."""
    if isinstance(value, list | tuple):
        if not {float, int}.issuperset(map(type, value)):
            for part in value:
                refuse_dates(part, what)
        return
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "O" or hasattr(value, "columns"):  # a pandas table has no dtype of its own
        entries = np.asarray(value)
        if (kind := entries.dtype.kind) == "O":
            refuse_dates([entry for entry in entries.flat if entry is not value], what)
    if kind == "m" or isinstance(value, datetime.timedelta):
        found, formula = "a time delta", "delta"
    elif kind == "M" or isinstance(value, datetime.date | datetime.time):
        found, formula = "a date", "(date - start)"
    else:
        return
    unit = "np.timedelta64(1, 'h')" if kind else "datetime.timedelta(hours=1)"
    raise ModelError(
        f"{what}: {found} is not a number, and the model has no unit of time. "
        f"Choose one, such as hours, and write `{formula} / {unit}`."
    )


def _has_casadi_symbol(value: Any) -> bool:
    """NumPy would read such a symbol as NaN."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return any(map(_has_casadi_symbol, value))
    kind = type(value)
    symbolic = kind.__name__ in ("SX", "MX") and kind.__module__.startswith("casadi")
    return symbolic and not value.is_constant()


def sympy_hint(value: Any) -> str:
    foreign = any(kind.__module__.startswith("sympy.") for kind in type(value).__mro__)
    return ". Convert SymPy's formulas with ipfem.from_sympy" * foreign
