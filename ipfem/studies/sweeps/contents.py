"""All that a Python object holds and its code reads, spelled the same in every process."""

import copyreg
import dis
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from pickle import PickleError
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from .schema import hashed

PROTOCOL = 4  # of pickle; fixed, since objects may reduce differently under another


def is_library(name: str | None) -> bool:
    """Whether a module is installed, and so is known by its name and not by its code."""
    top = (name or "").partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None)
    if file is None:
        return top in sys.stdlib_module_names
    return top == "ipfem" or (top != "__main__" and _is_installed(file))


@cache
def _is_installed(file: str) -> bool:
    homes = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(map(Path(file).is_relative_to, homes))


def globals_read(function: FunctionType) -> dict[str, Any]:
    names = {
        step.argval
        for code in _codes(function.__code__)
        for step in dis.get_instructions(code)
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }
    return {name: function.__globals__[name] for name in sorted(names & set(function.__globals__))}


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class Contents:
    """`own` spells the objects that it knows, and gives None for the others."""

    def __init__(self, own: Callable[[Any], Any]) -> None:
        self.own = own
        self.open: dict[int, int] = {}  # the depth of each object being spelled, by its id
        self.names: frozenset[str] = frozenset()  # that the enclosing functions mention

    def spell(self, value: Any) -> Any:
        if type(value) in (type(None), bool, int, float, complex, str, bytes):
            return value
        if id(value) in self.open:
            return ["cycle", self.open[id(value)]]
        self.open[id(value)] = len(self.open)
        try:
            return hashed(self.own(value) or self._parts(value))
        finally:
            del self.open[id(value)]

    def _parts(self, value: Any) -> Any:
        spell = self.spell
        if type(value) in (list, tuple):
            return [type(value).__name__, *map(spell, value)]
        if type(value) in (dict, MappingProxyType):
            return ["dict", *([spell(key), spell(part)] for key, part in value.items())]
        if isinstance(value, set | frozenset):
            return ["set", *sorted(map(spell, value), key=repr)]
        if type(value) is np.ndarray or isinstance(value, np.generic):
            entries = spell(value.tolist()) if value.dtype.hasobject else value.tobytes()
            return ["array", str(value.dtype), value.shape, entries]
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return ["code", value.co_code, value.co_names, arguments, spell(value.co_consts)]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return ["method", spell(value.__func__), spell(value.__self__)]
        if isinstance(value, ModuleType):
            read = () if is_library(value.__name__) else sorted(self.names & set(vars(value)))
            return ["module", value.__name__, spell({name: vars(value)[name] for name in read})]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, property):
            return ["property", spell(value.fget)]
        if isinstance(value, cached_property):
            return ["property", spell(value.func)]
        wrapped = getattr(value, "__dict__", {}).get("__wrapped__")  # cached or compiled
        if wrapped and is_library(type(value).__module__):
            return ["wrapper", type(value).__name__, spell(wrapped)]
        if isinstance(value, staticmethod | classmethod):
            return ["wrapper", type(value).__name__, spell(value.__func__)]
        return self._instance(value)

    def _function(self, function: FunctionType) -> Any:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                cells.append(cell.cell_contents)
        home = function.__globals__.get("__name__", "")
        imported = getattr(sys.modules.get(home), "__dict__", None) is function.__globals__
        if imported and is_library(home) and function.__name__ != "<lambda>":
            made = "<locals>" in function.__code__.co_qualname  # for the user, who gave its cells
            return ["library", _name(function), self.spell(cells) if made else None]
        outer = self.names
        self.names = outer.union(*(code.co_names for code in _codes(function.__code__)))
        defaults = function.__defaults__, function.__kwdefaults__
        parts = self.spell(
            [function.__code__, defaults, cells, globals_read(function), vars(function)]
        )
        self.names = outer
        return ["function", parts]

    def _class(self, kind: type) -> Any:
        # A class that a library makes for the user may bear that library's name.
        listed = getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
        coded = any(isinstance(member, FunctionType) for member in vars(kind).values())
        if is_library(kind.__module__) and (listed or not coded):
            return ["library", _name(kind)]
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return ["class", kind.__name__, self.spell(kind.__bases__), self.spell(members)]

    def _instance(self, value: Any) -> Any:
        """By what pickle would keep, which is also what a worker receives."""
        reduce = copyreg.dispatch_table.get(type(value))
        try:
            parts = reduce(value) if reduce else value.__reduce_ex__(PROTOCOL)
        except (TypeError, ValueError, RuntimeError, PickleError):  # a lock or an open file, say
            parts = (getattr(value, "__dict__", None),)
        if not isinstance(parts, str):
            parts = tuple(list(part) if isinstance(part, Iterator) else part for part in parts)
        return ["object", self.spell(type(value)), self.spell(parts)]


def _name(value: Any) -> str:
    """Without the submodule, which libraries are free to change."""
    return f"{(value.__module__ or '').partition('.')[0]}.{value.__qualname__}"
