"""The largest value over time of a function that is smooth on each element."""

from collections.abc import Callable

import numpy as np

from .curves import Places

FIRST_POINTS, ZOOM_POINTS, ZOOMS = 65, 9, 12  # each zoom narrows the search fourfold
INSIDE = 1 - 1e-11  # time at an element's ends is read just inside, for data that jump there


def largest(function: Callable[[Places], np.ndarray], edges: np.ndarray) -> float:
    """Every local maximum among the first points is followed, so both sides of a jump count."""
    grid = np.linspace(-INSIDE, INSIDE, FIRST_POINTS)
    values: np.ndarray = function(Places.in_each(edges, grid)).reshape(-1, FIRST_POINTS)
    if not np.isfinite(best := values.max()):
        return float(best)
    around = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    elements, peaks = ((values > around[:, :-2]) & (values >= around[:, 2:])).nonzero()
    centres, reach = grid[peaks], grid[1] - grid[0]
    for _ in range(ZOOMS):
        local = (centres[:, None] + np.linspace(-reach, reach, ZOOM_POINTS)).clip(-INSIDE, INSIDE)
        places = Places(edges, elements.repeat(ZOOM_POINTS), local.ravel())
        values = function(places).reshape(local.shape)
        centres = local[np.arange(len(local)), values.argmax(1)]
        reach *= 2 / (ZOOM_POINTS - 1)
    return float(values.max())
