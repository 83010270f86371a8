"""Large sparse optimal control by integral-penalty finite elements.

Importing this loads NumPy alone; numba, SciPy and matplotlib follow when they are needed.
"""

__version__ = "0.3.0"

from typing import TYPE_CHECKING, Any

from .core import renamed as _renamed
from .core.errors import ModelError, SolveError
from .core.status import Status
from .model.bridges.casadi_import import from_casadi
from .model.bridges.python_function import function
from .model.bridges.sympy_import import from_sympy
from .model.data.tables import Table, table
from .model.problem import Free, Phase, Problem
from .model.smooth import smooth_abs, smooth_maximum, smooth_minimum, smooth_sign
from .results.sensitivity.result import Sensitivity
from .results.simulation.result import Simulation
from .results.solution import Solution, load
from .studies.control.controller import Controller
from .studies.solve import solve
from .studies.sweeps.study import sweep
from .symbolic.expression import Expression, Relation

__all__ = [
    "Controller",
    "Expression",
    "Free",
    "ModelError",
    "Phase",
    "Problem",
    "Relation",
    "Sensitivity",
    "Simulation",
    "Solution",
    "SolveError",
    "Status",
    "Table",
    "from_casadi",
    "from_sympy",
    "function",
    "load",
    "minimize",
    "smooth_abs",
    "smooth_maximum",
    "smooth_minimum",
    "smooth_sign",
    "solve",
    "sweep",
    "table",
]

_renamed.install()

if TYPE_CHECKING:
    from .solver.general.minimize import minimize
else:

    def __getattr__(name: str) -> Any:
        if name != "minimize":
            raise AttributeError(f"module 'ipfem' has no attribute {name!r}")
        from .solver.general.minimize import minimize

        return minimize

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
