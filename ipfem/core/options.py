"""The keywords of `solve`, checked."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .numbers import floats, refuse_dates

METHODS = ("malm", "qpm", "alm")
MAX_DEGREE = 20
LEAST_TOL = 1e-13
CLASSIC_OMEGA = 4e-4  # the smallest in the paper's tables for its control problem
DEFAULT_ELEMENTS = 100  # where the weight is fixed but the mesh is not given


def check_count(name: str, value: Any, most: float = math.inf) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (whole and 1 <= value <= most):
        limit = "at least 1" if most == math.inf else f"from 1 to {most}"
        raise ValueError(f"{name} must be a whole number, {limit}, not {value!r}")


def check_method(method: str, omega: Any, preset: str | None) -> None:
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if preset not in (None, "classic"):
        raise ValueError(f"preset must be 'classic' or None, not {preset!r}")
    if omega is not None and not (isinstance(omega, Real) and 0 <= float(omega) < math.inf):
        raise ValueError(f"omega must be a finite number, zero or above, not {omega!r}")
    if method == "qpm" and omega == 0:
        raise ValueError("method 'qpm' divides by omega, so it needs omega > 0; or use 'alm'")
    if method == "alm" and omega:
        raise ValueError(f"method 'alm' means omega = 0, not {omega!r}; use 'malm' for that")


def check_tolerance(tol: Any) -> None:
    if not (isinstance(tol, Real) and LEAST_TOL <= float(tol) < 1):
        raise ValueError(f"tol must be a number from {LEAST_TOL:g} to below 1, not {tol!r}")


@dataclass(frozen=True, eq=False)
class Options:
    tol: float = 1e-6
    N: int | None = None
    mesh: Any = None
    degree: int | None = None
    omega: float | None = None
    method: str = "malm"
    preset: str | None = None
    linear_solver: str | None = None
    max_iterations: int | None = None
    time_limit: float | None = None
    threads: int | None = None
    first_mesh: Any = None

    def __post_init__(self) -> None:
        check_tolerance(self.tol)
        check_method(self.method, self.omega, self.preset)
        for name in ("N", "max_iterations", "threads"):
            check_count(name, getattr(self, name))
        check_count("degree", self.degree, MAX_DEGREE)
        limit = self.time_limit
        if isinstance(limit, np.timedelta64 | datetime.timedelta):
            raise ValueError(
                "time_limit is a number of seconds, not a time delta. "
                "Write `np.timedelta64(delta) / np.timedelta64(1, 's')`."
            )
        if limit is not None and not (isinstance(limit, Real) and limit > 0):
            raise ValueError(f"time_limit must be a positive number of seconds, not {limit!r}")
        if self.N is not None and self.mesh is not None:
            raise ValueError("give either N or mesh, not both")
        if self.first_mesh is not None and not self.adaptive:
            fixing = next(k for k in ("N", "mesh", "omega", "preset") if vars(self)[k] is not None)
            raise ValueError(
                f"first_mesh starts an adaptive solve, but {fixing} fixes the mesh. Give only one."
            )

    @property
    def classic(self) -> bool:
        return self.preset == "classic"

    @property
    def weight(self) -> float | None:
        """The one weight on the unscaled problem, if there is one."""
        if self.omega is None and self.classic:
            return 0.0 if self.method == "alm" else CLASSIC_OMEGA
        return None if self.omega is None else float(self.omega)

    @property
    def adaptive(self) -> bool:
        return self.N is None and self.mesh is None and self.weight is None

    def given_edges(self, phases: list[str]) -> list[np.ndarray]:
        """`mesh` for each phase, mapped to [0, 1]."""
        if not isinstance(self.mesh, dict):
            return [_edges(self.mesh)] * len(phases)
        if set(self.mesh) != set(phases):
            raise ValueError(f"mesh has the phases {list(self.mesh)}, but the problem has {phases}")
        return [_edges(self.mesh[name]) for name in phases]

    def check_first_mesh(self, phases: list[str]) -> None:
        if isinstance(self.first_mesh, Mapping) and not set(self.first_mesh) <= set(phases):
            raise ValueError(
                f"first_mesh has the phases {list(self.first_mesh)}, but the problem has {phases}"
            )
        for phase in phases:
            self.first_of(phase)

    def first_of(self, phase: str) -> int | np.ndarray | None:
        """`first_mesh` for one phase: a count, edges on [0, 1], or None to leave it open."""
        given, name = self.first_mesh, "first_mesh"
        if isinstance(given, Mapping):
            given, name = given.get(phase), f"first_mesh[{phase!r}]"
        if given is None or isinstance(given, Real | str):
            check_count(name, given)
            return None if given is None else int(given)  # type: ignore[arg-type]
        return _edges(given, name, ", or be a count")


def _edges(mesh: Any, name: str = "mesh", otherwise: str = "; for a count, use N") -> np.ndarray:
    refuse_dates(mesh, name)
    try:
        edges = floats(mesh, name)
    except ValueError:
        edges = np.zeros(0)
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all():
        raise ValueError(f"{name} must list at least two finite node positions{otherwise}")
    if (bad := np.diff(edges) <= 0).any():
        k = int(bad.argmax()) + 1
        raise ValueError(
            f"{name} must increase, but {name}[{k}] = {edges[k]:g} follows {edges[k - 1]:g}"
        )
    return (edges - edges[0]) / (edges[-1] - edges[0])
