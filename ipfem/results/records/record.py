"""What a solve leaves behind, as plain data that needs no model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Deferred(Generic[T]):
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, instance: Any, value: T | Callable[[], T]) -> None:
        vars(instance)[self.name] = value

    def __get__(self, instance: Any, owner: type) -> T:
        if instance is None:  # tells `dataclass` that there is no default
            raise AttributeError(self.name)
        if callable(value := vars(instance)[self.name]):
            value = vars(instance)[self.name] = value()
        return value


class _Eager:
    """Pickles with every deferred field worked out."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in list(vars(self))}


@dataclass(frozen=True, eq=False)
class Curve:
    """A piecewise polynomial: Σ coefficients[e, k] P_k(ξ) on element e, with ξ in [-1, 1].

    P_k is Legendre's polynomial. Further axes hold the variable's shape, as do the bounds.
    """

    coefficients: np.ndarray
    lower: np.ndarray  # samples are clipped to these; infinite where there is no bound
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Primal(_Eager):
    """The trajectory of one phase. Names are without the phase's name."""

    name: str  # empty in a problem without phases
    edges: np.ndarray  # the times of the mesh nodes
    degree: int
    states: Deferred[dict[str, Curve]] = Deferred()
    controls: Deferred[dict[str, Curve]] = Deferred()  # algebraic variables too
    residuals: Deferred[np.ndarray] = Deferred()  # per element: the worst scaled one
    switches: Deferred[np.ndarray] = Deferred()  # times
    # Of an endless phase: the final time that was solved for. Its curves go on past the last node.
    horizon: float | None = None

    @property
    def end(self) -> float:
        return float(self.edges[-1]) if self.horizon is None else np.inf


@dataclass(frozen=True, eq=False)
class Dual:
    """The multipliers of one phase, on the same mesh."""

    costates: dict[str, Curve]  # by the state's name
    hamiltonian: Curve
    multipliers: dict[str, Curve]  # by the name of a relation or bound that holds at all times


@dataclass(frozen=True)
class Finding:
    """How well one scalar relation holds."""

    relation: str  # name, text and source line
    residual: float  # its largest violation, in the user's units
    scaled: float
    interval: tuple[float, float] | None  # where; None for a relation that holds once


@dataclass(frozen=True, eq=False)
class Series:
    """One measured scalar."""

    label: str
    samples: np.ndarray  # rows: times, data, sigma, and the model's values
    curve: np.ndarray  # rows: close times, and the model's values


@dataclass(frozen=True, eq=False)
class Fit:
    """The data of a problem's misfits, and how well they determine what was fitted."""

    series: tuple[Series, ...]
    obstacle: str = ""  # why the rest is missing, if it is
    names: tuple[str, ...] = ()  # of the scalar unknowns, free initial values and free times
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    # If sigma is the true noise. The row and column of what is undetermined are infinite.
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    squares: float = np.nan  # the weighted sum
    freedom: float = np.nan  # the number of data less that of fitted numbers
    # Where the misfits' factors differ, `covariance` reads them as ratios of noise. This does not.
    absolute: np.ndarray | None = None

    @property
    def variance(self) -> float:
        """Of the noise, in units of sigma², as the residuals tell it."""
        return self.squares / self.freedom if self.freedom > 0 else np.inf


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is only worked out when asked for."""

    phases: tuple[Dual, ...]
    multipliers: dict[str, np.ndarray]  # by the name of a relation or limit that holds once
    findings: tuple[Finding, ...]  # worst first
    fit: Fit | None = None


@dataclass(frozen=True, eq=False)
class Record(_Eager):
    name: str
    status: str  # a value of `Status`
    message: str
    iterations: int  # Newton steps on all meshes
    seconds: float
    linear_solver: str
    # One row per Newton step: iteration, mesh, elements, objective, residual, optimality,
    # barrier, rho, shift, step.
    history: list[dict[str, float]]
    phases: tuple[Primal, ...]
    objective: Deferred[float] = Deferred()
    unknowns: Deferred[dict[str, np.ndarray]] = Deferred()
    parameters: Deferred[dict[str, np.ndarray]] = Deferred()
    residual: Deferred[float] = Deferred()  # the L² norm over all equations, in the user's units
    error_estimate: Deferred[float] = Deferred()
    # The largest error of each variable, unknown and end time, by its full name and in its own
    # shape. None if unknown.
    errors: Deferred[dict[str, np.ndarray] | None] = Deferred()
    relaxed_objective: float | None = None  # only with discrete controls

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"errors": None} | state)  # older pickles have none


def unsolved(
    name: str, status: str, message: str, parameters: dict[str, Any], seconds: float = 0.0
) -> tuple[Record, Evidence]:
    """Of a solve that ended before it had an iterate."""
    record = Record(
        name=name,
        status=status,
        message=message,
        objective=np.nan,
        residual=np.nan,
        error_estimate=np.nan,
        errors=None,
        iterations=0,
        seconds=seconds,
        linear_solver="",
        history=[],
        phases=(),
        unknowns={},
        parameters=parameters,
    )
    return record, Evidence((), {}, ())
