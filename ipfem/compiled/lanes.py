"""Eight doubles in vector registers, as a numba type.

Kernels work on a *tile* of eight elements at once, one per lane. `load(a, i)` reads the i-th
group of eight from a contiguous array, and + - * / act lane by lane. This guarantees vector code
in short and indirectly indexed loops, which the compiler would leave scalar.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def tile_count(count: int) -> int:
    return -(-count // LANES)


def tiled_zeros(tiles: int, slots: int) -> np.ndarray:
    """Zeros of shape (tiles, slots, LANES), with each slot in one cache line."""
    size = tiles * slots * LANES
    space = np.zeros(size + LANES)
    skip = -space.__array_interface__["data"][0] % 64 // 8
    return space[skip : skip + size].reshape(tiles, slots, LANES)


def to_tiles(rows: np.ndarray) -> np.ndarray:
    """(slots, elements) as (tiles, slots, LANES). Spare lanes repeat the last element."""
    slots, count = rows.shape
    padded = np.empty((slots, tile_count(count) * LANES), rows.dtype)
    padded[:, :count], padded[:, count:] = rows, rows[:, -1:]
    return np.ascontiguousarray(padded.reshape(slots, tile_count(count), LANES).swapaxes(0, 1))


def from_tiles(tiles: np.ndarray, count: int) -> np.ndarray:
    """(tiles, slots, LANES) as (slots, elements)."""
    return tiles.swapaxes(0, 1).reshape(tiles.shape[1], len(tiles) * LANES)[:, :count]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


@intrinsic
def load(_: Any, array: Any, slot: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_VECTOR)

    return _lanes(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, slot: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.int64, _lanes), generate


@intrinsic
def add_to(_: Any, array: Any, slot: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        old = builder.load(address, align=8, typ=_VECTOR)
        builder.store(builder.fadd(old, args[2], flags=("contract",)), address, align=8)

    return types.void(array, types.int64, _lanes), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), generate


@intrinsic
def gated(_: Any, a: Any, b: Any) -> Any:
    """a * b, but zero wherever either factor is zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = _VECTOR(None)
        either = builder.or_(*(builder.fcmp_ordered("==", value, zero) for value in args))
        return builder.select(either, zero, builder.fmul(*args))

    return _lanes(_lanes, _lanes), generate


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def infer(_: Any) -> Any:
        return lambda a, b: _lanes if a == b == _lanes else None

    @lower_builtin(function, _Lanes, _Lanes)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
