"""Where the names in released pickles are now.

A pickle names each class and function by its module. Whoever moves or renames one that a pickle of
a public object can hold adds a row here. Old attributes are the business of its `__setstate__`.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any, Self

# Below `ipfem`: the old module, the new one, and the names; "old:new" where that changed too.
MOVES = (
    ("boxes.batches", "symbolic.boxes.batches", "Batched"),
    ("boxes.box", "symbolic.boxes.box", "Box Part"),
    ("bridges.casadi_import", "model.bridges.casadi_import", "from_casadi Translated _Port"),
    ("bridges.python_function", "model.bridges.python_function", "function BlackBox"),
    ("bridges.sympy_import", "model.bridges.sympy_import", "from_sympy"),
    ("control.controller", "studies.control.controller", "Controller"),
    ("control.horizon", "studies.control.horizon", "Horizon"),
    ("errors", "core.errors", "ModelError SolveError"),
    ("interpolation.tensor", "symbolic.interpolation.tensor", "Axis Tensor"),
    ("model.sympy_import", "model.bridges.sympy_import", "from_sympy"),
    ("model.tables", "model.data.tables", "table Table WideTable"),
    ("options", "core.options", "Options"),
    ("results.record", "results.records.record", "Curve Dual Evidence Finding Fit Primal"),
    ("results.record", "results.records.record", "Record Series"),
    ("results.resolving", "results.sensitivity.resolving", "Neighbours"),
    ("results.sensitivity", "results.sensitivity.derivatives", "_Linear"),
    ("results.sensitivity", "results.sensitivity.result", "Sensitivity"),
    ("results.simulation", "results.simulation.result", "Simulation"),
    ("sensitivity.derivatives", "results.sensitivity.derivatives", "_Linear"),
    ("sensitivity.resolving", "results.sensitivity.resolving", "Neighbours"),
    ("sensitivity.result", "results.sensitivity.result", "Sensitivity"),
    ("simulation.result", "results.simulation.result", "Simulation"),
    ("solution", "results.solution", "load Solution"),
    ("solve", "studies.solve", "solve"),
    ("solver.minimize", "solver.general.minimize", "minimize"),
    ("status", "core.status", "Status"),
    ("sweep", "studies.sweeps.study", "sweep"),
    ("sweeps.study", "studies.sweeps.study", "sweep"),
    ("symbolic.expression", "symbolic.expression", "Comparison:Relation"),
    ("symbolic.spline", "symbolic.interpolation.spline", "Spline"),
)
# Before 0.3, a `Sensitivity` that solves again was pickled with the solver's state, of which little
# is read. These modules had classes of it, and are gone. Whoever removes another adds it here.
RETIRED = """
    adapt.bangs adapt.between adapt.estimate adapt.loop adapt.stage adapt.tracking
    equations.clock equations.instance equations.integrands equations.phases equations.roots
    fem.basis fem.equations fem.instance fem.integrands fem.mesh fem.roots fem.space
    fem.steps infinite.lengthening infinite.limit nonsmooth.discontinuities nonsmooth.kinks
    nonsmooth.stages results.finished results.live single switches.bang_bang switches.tracking
    verify.defects verify.estimate verify.outcome verify.paths
""".split()  # noqa: SIM905
GONE = """
    adapt boxes bridges control equations infinite interpolation nonsmooth sensitivity simulation
    sweeps switches verify
""".split()  # noqa: SIM905


class Retired:
    """Stands for any class or function of a retired module. It only keeps attributes."""

    def __new__(cls, *_: Any) -> Self:
        return super().__new__(cls)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return Retired  # a method, which a pickle finds by its name


def install() -> None:
    """Let the old modules be imported. Those of them that still exist must be loaded already.

    They go straight into `sys.modules`: an import would bind `ipfem.solve` to a module.
    """
    for old in {*GONE, *RETIRED, *(row[0] for row in MOVES)}:
        module = sys.modules.setdefault(f"ipfem.{old}", ModuleType(f"ipfem.{old}"))
        vars(module)["__getattr__"] = partial(_find, old)


def _find(module: str, name: str) -> Any:
    for old, new, names in MOVES:
        for before, _, now in (entry.partition(":") for entry in names.split() if old == module):
            if before == name:
                return getattr(import_module(f"ipfem.{new}"), now or name)
    if module in RETIRED and not name.startswith("__"):
        return Retired
    raise AttributeError(f"module 'ipfem.{module}' has no attribute {name!r}")
