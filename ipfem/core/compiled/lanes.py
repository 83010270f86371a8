"""Eight doubles at once.

Kernels work on a *tile* of eight elements, one per lane. `load(a, i)` reads the i-th group of
eight from a contiguous array, and + - * / act lane by lane. In compiled code such a group is a
vector register (see `registers.py`), even in the short and indirectly indexed loops that the
compiler would leave scalar. The definitions here say what that code does.
"""

from typing import Any

import numpy as np

LANES = 8


def tile_count(count: int) -> int:
    return -(-count // LANES)


def tiled_zeros(tiles: int, slots: int) -> np.ndarray:
    """Zeros of shape (tiles, slots, LANES), with each slot in one cache line."""
    size = tiles * slots * LANES
    space = np.zeros(size + LANES)
    return space[first_aligned(space) :][:size].reshape(tiles, slots, LANES)


def to_tiles(rows: np.ndarray) -> np.ndarray:
    """(slots, elements) as (tiles, slots, LANES). Spare lanes repeat the last element."""
    slots, count = rows.shape
    padded = np.empty((slots, tile_count(count) * LANES), rows.dtype)
    padded[:, :count], padded[:, count:] = rows, rows[:, -1:]
    return np.ascontiguousarray(padded.reshape(slots, tile_count(count), LANES).swapaxes(0, 1))


def from_tiles(tiles: np.ndarray, count: int) -> np.ndarray:
    """(tiles, slots, LANES) as (slots, elements)."""
    return tiles.swapaxes(0, 1).reshape(tiles.shape[1], len(tiles) * LANES)[:, :count]


def load(array: np.ndarray, slot: Any) -> np.ndarray:
    return array.reshape(-1, LANES)[slot].copy()


def store(array: np.ndarray, slot: Any, value: np.ndarray) -> None:
    array.reshape(-1, LANES)[slot] = value


def add_to(array: np.ndarray, slot: Any, value: np.ndarray) -> None:
    array.reshape(-1, LANES)[slot] += value


def gather(vector: np.ndarray, index: np.ndarray, slot: Any) -> np.ndarray:
    """The entries at the places in a slot of `index`, which has the type uint32."""
    return vector[load(index, slot)]


def prefetch(array: np.ndarray, slot: Any) -> None:
    """Start moving a slot into the cache. It may lie beyond the array."""


def splat(value: float) -> np.ndarray:
    return np.full(LANES, value)


def gated(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a * b, but zero wherever either factor is zero."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def first_aligned(array: np.ndarray) -> Any:
    """The first entry that starts a cache line."""
    return -np.int64(array.ctypes.data) % 64 // 8
