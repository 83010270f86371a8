"""Reads the data of a fit: checks their shapes, and leaves out what is missing."""

from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import floats

MEASURED, WEIGHT = "measured", "1 / sigma"  # the names of a misfit's two columns


def observed(shape: tuple[int, ...], times: Any, data: Any, sigma: Any) -> list[np.ndarray]:
    """For each entry of a quantity of this shape, the known rows (times, data, sigma)."""
    times = floats(times, "the times")
    data, sigma = floats(data, "the data"), floats(sigma, "sigma")
    if times.ndim > 1:
        raise ModelError(f"the times of a misfit must be a vector, not of shape {times.shape}")
    whole = times.shape + shape
    if np.prod(shape) == 1 and data.shape in (times.shape, (*times.shape, 1)):
        data, sigma = (
            data.reshape(whole),
            sigma.reshape(whole) if sigma.size == data.size else sigma,
        )
    if data.shape != whole:
        raise ModelError(
            f"the data have shape {data.shape}, but {times.size} times of an expression of shape "
            f"{shape} need {whole}" + ". Transpose them." * (data.shape[::-1] == whole)
        )
    by_time = times.shape + (1,) * len(shape)
    if shape and times.size > 1 and sigma.shape == times.shape:
        if sigma.shape == shape:
            raise ModelError(
                f"sigma of shape {shape} could go by time or by component. Give it the shape "
                f"{by_time} for the first, or {(1, *shape)} for the second."
            )
        sigma = sigma.reshape(by_time)
    try:
        table = np.array([np.broadcast_to(a, whole) for a in (times.reshape(by_time), data, sigma)])
    except ValueError:
        raise ModelError(
            f"sigma has shape {sigma.shape}, but must be a number, or have one entry for each "
            f"time, for each component, or for each of the data {whole}"
        ) from None
    known = ~np.isnan(table[:2]).any(0)
    for wrong, text in (
        (np.isinf(table[:2]).any(0), "the times and data must be finite, or NaN if missing"),
        (~(np.isfinite(table[2]) & (table[2] > 0)), "sigma must be positive and finite"),
    ):
        if (wrong := wrong & known).any():
            raise ModelError(f"{text}: see position {np.argwhere(wrong)[0].tolist()}")
    if not known.any():
        raise ModelError("the misfit has no data: there are none, or all are NaN or masked")
    table, known = table.reshape(3, times.size, -1), known.reshape(times.size, -1)
    return [table[:, own, k] for k, own in enumerate(known.T)]
