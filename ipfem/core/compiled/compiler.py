"""Compiles a kernel with numba, behind an entry that takes Python's tuple of its arguments."""

from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from . import lanes, registers

# No reference counts and no exceptions, so that the code needs nothing of numba when it runs.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
BYTE, INT, LONG, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
POINTER = BYTE.as_pointer()
# The starts of NumPy's C structures, after the header that every object has.
HEADER = ir.ArrayType(BYTE, object.__basicsize__ - 8), POINTER  # it ends with the type
ARRAY = ir.LiteralStructType([*HEADER, POINTER, INT, *[LONG.as_pointer()] * 2, *[POINTER] * 2, INT])
TYPE, DATA, NDIM, SHAPE, _, _, DTYPE, FLAGS = range(1, 9)
DESCRIPTOR, LETTER, ORDER = ir.LiteralStructType([*HEADER, POINTER, BYTE, BYTE, BYTE]), 4, 5
SWAPPED = BYTE(ord(np.dtype(float).newbyteorder().byteorder))
C_CONTIGUOUS = 1
_intrinsic: Any = numba.extending.intrinsic  # whose stubs count the typing context as an argument
NUMBERS = {
    "int": (types.int64, "PyLong_AsLongLong", LONG),
    "float": (types.float64, "PyFloat_AsDouble", DOUBLE),
    "bool": (types.boolean, "PyObject_IsTrue", INT),
}


def intermediate_code(kernel: Any, kinds: tuple[str, ...]) -> tuple[str, str]:
    """LLVM's code, and the name of the entry. It returns NotImplemented for other types."""
    body, unpack = _jitted(kernel), _unpacker(kinds)

    def entry(ndarray: Any, arguments: Any) -> Any:
        values = unpack(arguments, ndarray)
        state = _release()
        return _reply(state, body(*values))

    compiled = numba.cfunc(types.voidptr(types.voidptr, types.voidptr), **OPTIONS)(entry)
    return compiled.inspect_llvm(), compiled.native_name


@cache
def _jitted(source: Any) -> Any:
    """A function or kernel, with those that it calls replaced by their compiled forms."""
    function = getattr(source, "function", source)
    if function.__module__ == lanes.__name__ and hasattr(registers, function.__name__):
        return getattr(registers, function.__name__)
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(getattr(value := names.get(name), "function", value), FunctionType):
            names[name] = _jitted(value)
    fastmath: Any = {"reassoc", "contract"} if getattr(source, "reordered", False) else False
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}
    options["forceinline"] = source is function  # a helper, for which passing arrays is costly
    return numba.njit(fastmath=fastmath, **options)(FunctionType(function.__code__, names))


def _call(builder: Any, name: str, result: Any, *args: Any, fixed: int | None = None) -> Any:
    """Call the interpreter's C function. After `fixed` arguments, the rest are variadic."""
    kind = ir.FunctionType(result, [arg.type for arg in args[:fixed]], var_arg=bool(fixed))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _build(context: Any, builder: Any, pattern: str, *values: Any) -> Any:
    text = context.insert_const_string(builder.module, pattern)
    return _call(builder, "Py_BuildValue", POINTER, text, *values, fixed=1)


def _field(builder: Any, address: Any, structure: Any, field: int) -> Any:
    return builder.load(
        builder.gep(builder.bitcast(address, structure.as_pointer()), [INT(0), INT(field)])
    )


def _unpacker(kinds: tuple[str, ...]) -> Any:
    members: list[Any] = [
        NUMBERS[kind][0]
        if kind in NUMBERS
        else types.Array(numba.from_dtype(np.dtype(kind[0])), int(kind[1:]), "C")
        for kind in kinds
    ]
    result = types.Tuple(members)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def require(value: Any, wanted: Any) -> None:
            with builder.if_then(builder.icmp_unsigned("!=", value, wanted), likely=False):
                name = "_Py_NotImplementedStruct"
                refusal = builder.module.globals.get(name) or ir.GlobalVariable(
                    builder.module, BYTE, name
                )
                context.call_conv.return_value(builder, _build(context, builder, "O", refusal))

        require(_call(builder, "PyTuple_Size", LONG, args[0]), LONG(len(kinds)))
        values = []
        for i, (kind, member) in enumerate(zip(kinds, members, strict=True)):
            item = _call(builder, "PyTuple_GetItem", POINTER, args[0], LONG(i))
            if kind in NUMBERS:
                value = _call(builder, *NUMBERS[kind][1:], item)
                values.append(builder.trunc(value, ir.IntType(1)) if kind == "bool" else value)
                continue
            require(_field(builder, item, ARRAY, TYPE), args[1])
            require(_field(builder, item, ARRAY, NDIM), INT(member.ndim))
            require(
                builder.and_(_field(builder, item, ARRAY, FLAGS), INT(C_CONTIGUOUS)),
                INT(C_CONTIGUOUS),
            )
            descriptor = _field(builder, item, ARRAY, DTYPE)
            require(_field(builder, descriptor, DESCRIPTOR, LETTER), BYTE(ord(kind[0])))
            swapped = builder.icmp_unsigned(
                "==", _field(builder, descriptor, DESCRIPTOR, ORDER), SWAPPED
            )
            require(swapped, cgutils.false_bit)
            values.append(_array(context, builder, member, item))
        with builder.if_then(
            cgutils.is_not_null(builder, _call(builder, "PyErr_Occurred", POINTER))
        ):
            context.call_conv.return_value(builder, POINTER(None))
        return context.make_tuple(builder, result, values)

    return _intrinsic(lambda _, arguments, ndarray: (result(arguments, ndarray), generate))


def _array(context: Any, builder: Any, kind: Any, item: Any) -> Any:
    array, sizes = context.make_array(kind)(context, builder), _field(builder, item, ARRAY, SHAPE)
    shape = [builder.load(builder.gep(sizes, [INT(axis)])) for axis in range(kind.ndim)]
    strides = [itemsize := LONG(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.bitcast(_field(builder, item, ARRAY, DATA), array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()


@_intrinsic
def _release(_: Any) -> Any:
    """Let go of the GIL."""
    return types.voidptr(), lambda _, builder, *rest: _call(builder, "PyEval_SaveThread", POINTER)


@_intrinsic
def _reply(_: Any, state: Any, result: Any) -> Any:
    """Take the GIL back, and make an object of None, an integer, a float or a tuple of floats."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _call(builder, "PyEval_RestoreThread", ir.VoidType(), args[0])
        if result == types.none:
            return _build(context, builder, "")
        if isinstance(result, types.UniTuple) and result.dtype == types.float64:
            return _build(
                context, builder, f"({'d' * len(result)})", *cgutils.unpack_tuple(builder, args[1])
            )
        return _build(context, builder, {types.int64: "L", types.float64: "d"}[result], args[1])

    return types.voidptr(state, result), generate
