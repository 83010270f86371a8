"""The digests in folders of version 1: of the standard form, with a shallow view of guesses."""

import dataclasses
from collections.abc import Mapping
from copy import copy
from types import CodeType, FunctionType, ModuleType
from typing import Any, SupportsFloat

import numpy as np

from ipfem.model.data.tables import Table
from ipfem.model.form import Form
from ipfem.model.guesses import Component, Formula
from ipfem.results.solution import Solution
from ipfem.symbolic.operands import Operand, Scope

from .contents import globals_read, is_library
from .schema import Speller, hashed


def digests(
    form: Form, requests: Any, options: Any, graphs: Mapping[Any, Scope]
) -> tuple[dict[str, str], bool]:
    """The three digests, and whether they cover everything in the guesses."""
    view = _View(graphs)
    found = {
        "problem": hashed(Speller(form.graph, view.plain, labels=True).spell(form)),
        "points": hashed(view.plain(requests)),
        "options": hashed(view.plain(options)),
    }
    return found, view.complete


class _View:
    def __init__(self, graphs: Mapping[Any, Scope]) -> None:
        """An expression of one of these graphs is read in the graph that stands for it."""
        self.graphs, self.complete = graphs, True

    def plain(self, value: Any) -> Any:
        """Nested lists with a repeatable `repr`."""
        if isinstance(value, Solution):
            return self._partly(self.plain([value.objective, value.mesh]))
        if isinstance(value, Operand):
            value = copy(value)
            value._graph = self.graphs.get(value._graph, value._graph)
            return self._partly(str(value))
        if isinstance(value, Formula | Table):
            return self._partly("Formula" if isinstance(value, Formula) else "Table")
        if isinstance(value, Component):
            whole = value.whole
            function = {"name": whole.name, "function": whole.function, "shape": whole.shape}
            return self.plain({"whole": function, "entry": value.entry})
        if callable(value) and not isinstance(value, FunctionType):
            self.complete = False
        if isinstance(value, Mapping):
            return sorted(([str(key), self.plain(part)] for key, part in value.items()), key=repr)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return self.plain({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
        if hasattr(value, "__array__"):
            return self.plain(np.asarray(value).tolist())
        if isinstance(value, list | tuple | range):
            return [self.plain(part) for part in value]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, self.plain(value.co_consts)]
        if isinstance(value, SupportsFloat):
            return float(value)
        return value if isinstance(value, str | None) else self._partly(type(value).__name__)

    def _function(self, function: FunctionType) -> Any:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        data = [cell for cell in cells if isinstance(cell, int | float | np.ndarray)]
        unseen = [
            part
            for part in globals_read(function).values()
            if not (isinstance(part, ModuleType) and is_library(part.__name__))
        ]
        if unseen or len(data) < len(cells) or function.__kwdefaults__:
            self.complete = False
        return self.plain([function.__code__, function.__defaults__, data])

    def _partly(self, spelling: Any) -> Any:
        self.complete = False
        return spelling
