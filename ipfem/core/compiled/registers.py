"""The operations of `lanes.py` on vector registers, as a numba type."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .lanes import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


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
def gather(_: Any, vector: Any, index: Any, slot: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entries, places = (
            context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 1)
        )
        result, long = _VECTOR(None), args[2].type
        for lane in range(LANES):
            at = builder.add(builder.mul(args[2], long(LANES)), long(lane))
            place = builder.zext(builder.load(builder.gep(places, [at])), long)
            entry = builder.load(builder.gep(entries, [place]))
            result = builder.insert_element(result, entry, long(lane))
        return result

    return _lanes(vector, index, types.int64), generate


@intrinsic
def prefetch(_: Any, array: Any, slot: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        read, near, data = (cgutils.int32_t(flag) for flag in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[read.type] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, read, near, data])

    return types.void(array, types.int64), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), generate


@intrinsic
def gated(_: Any, a: Any, b: Any) -> Any:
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
