"""The shipped cases, stated afresh for every timed run."""

from functools import cache
from types import CodeType, SimpleNamespace
from typing import Any

import ipfem
from ipfem.cli.cases import shipped
from ipfem.model.form import Form
from ipfem.transform.lowering.standard import standard_form

from . import models

TOLERANCE = 1e-6
TIME_LIMIT = 500  # seconds for one solve
PAPER: dict[str, Any] = {"preset": "classic", "omega": 4e-4}


@cache
def _code(name: str) -> CodeType:
    path = shipped()[name]
    return compile(path.read_bytes(), path, "exec")


def state(name: str) -> SimpleNamespace:
    """Run a case's source, so that nothing derived from an earlier statement is reused."""
    if name not in shipped():
        kind, size = name.split()
        return SimpleNamespace(problem=getattr(models, kind)(int(size)))
    namespace: dict[str, Any] = {}
    exec(_code(name), namespace)
    return SimpleNamespace(**namespace)


def form(name: str) -> Form:
    return standard_form(state(name).problem)


def solve(name: str, **options: Any) -> ipfem.Solution:
    """State a case and solve it, on one thread unless the options say otherwise."""
    options = {"threads": 1, "time_limit": TIME_LIMIT, "verbose": False, **options}
    return ipfem.solve(state(name).problem, check=False, **options)


@cache
def reference(name: str) -> float:
    return state(name).reference


def error(name: str, objective: float) -> float:
    """The objective's error in units of max(1, |J*|)."""
    return abs(objective - reference(name)) / max(1, abs(reference(name)))


def reached(name: str, result: Any) -> bool:
    """Whether our solution, or a peer's answer, claims success and is right."""
    return bool(result.success) and error(name, result.objective) <= TOLERANCE


def elements(solution: ipfem.Solution) -> int:
    return len(solution.mesh) - 1
