"""From LLVM's intermediate code to machine code for this processor, and from there into memory."""

import ctypes
import os
import sys
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

# What numba's wrapper would call if a kernel raised an exception, which none can.
ERROR_PATH = ("gil_ensure", "gil_release", "unpickle", "do_raise", "runtime_build_excinfo_struct")
MATHS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh"),
    *("acosh", "atanh", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "pow", "sqrt"),
    *("erf", "erfc", "fabs", "floor", "ceil", "trunc", "round", "fmod"),
)
METH_VARARGS = 1


class _PyMethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def _immortal(value: Any) -> Any:
    """For what machine code or a built-in function points to, unknown to Python.

    A global would not do: at exit those go in any order, and other threads may still be running.
    """
    ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))(value)
    return value


@cache
def identity() -> tuple[str, ...]:
    """The processor's name and features, the platform, and the code generator's version."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform
        features = ""
    return llvm.get_host_cpu_name(), features, llvm.get_process_triple(), llvmlite.__version__


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features, triple, _ = identity()
    target = llvm.Target.from_triple(triple)
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, 3, reloc, "jitdefault", jit=True)


def generate(text: str, entry: str, name: str) -> bytes:
    """An object file whose only public symbol is `entry`, under the new name."""
    module = llvm.parse_assembly(text)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == entry:
            symbol.name = name
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
        elif (short := symbol.name.removeprefix("numba_")) in ERROR_PATH:
            symbol.name = f"ipfem_{short}"
    return _target().emit_object(module)


def _c_runtime() -> Any:
    """Python's C library, where LLVM might find another one first.

    A Windows process can hold several, and the old msvcrt lacks functions or has worse ones.
    numba binds Python's before it compiles, but a warm load does not import numba.
    """
    return ctypes.CDLL("ucrtbase") if sys.platform == "win32" else None


@cache
def _engine() -> Any:
    runtime, abort = _immortal(_c_runtime()), _immortal(ctypes.CFUNCTYPE(None)(os.abort))
    for name in MATHS:
        if function := getattr(runtime, name, None):
            llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    for name in ERROR_PATH:
        llvm.add_symbol(f"ipfem_{name}", ctypes.cast(abort, ctypes.c_void_p).value)
    return _immortal(llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target()))


def load(code: bytes, name: str) -> int:
    """The address of an object file's function."""
    if b"numba_" in code:  # on some platforms, numba supplies mathematical functions itself
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(name)):
        raise RuntimeError(f"ipfem's cache has a file {name}.kernel without that kernel: delete it")
    return address


def as_builtin(address: int, first: Any) -> Any:
    """A C function of `first` and a tuple of arguments. Calls through ctypes would cost more."""
    definition = _immortal(_PyMethodDef(b"kernel", address, METH_VARARGS, None))
    kind = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return kind(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.byref(definition), first, None)
