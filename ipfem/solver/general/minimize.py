"""`minimize`: the solver alone, on functions in SciPy's conventions."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ipfem.core.deadline import Stop
from ipfem.core.numbers import floats
from ipfem.core.options import check_count, check_method, check_tolerance
from ipfem.core.status import Status

from .conventions import asks_to_stop, scipy_calls

if TYPE_CHECKING:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

    from ..malm import Minimiser

Constraint: TypeAlias = "LinearConstraint | NonlinearConstraint | dict[str, Any]"

MESSAGES = {
    Status.SOLVED: "converged",
    Status.TOLERANCE_NOT_REACHED: "no step makes further progress; check the derivatives",
    Status.INFEASIBLE: "the constraints cannot be met near this point; omega > 0 allows for that",
    Status.UNBOUNDED: "the objective falls without limit",
    Status.INVALID_NUMBER: "a function or derivative returned NaN or infinity",
    Status.ITERATION_LIMIT: "not converged within the iteration limit",
    Status.INTERRUPTED: "interrupted; x is the last iterate",
}
NOT_KEPT = (
    "keep_feasible is ignored. It needs an x0 strictly inside those constraints, and neither "
    "omega nor preset."
)
FIRST_TAU, NUDGE = 0.1, 1e-2
FIRST_RHOS = (0.1, 1e-5)  # the second is for an objective that outgrows the mild penalty
PROBES = np.logspace(-15, -2, 14)  # lengths of the steps that test a solution, relative to x
CLEAR_GAIN = 100.0  # times what the tolerance allows


@scipy_calls
def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., Any] | bool | str | tuple[Any, ...] | None = None,
    hess: Callable[..., Any] | str | None = None,
    *,
    constraints: "Constraint | Iterable[Constraint]" = (),
    bounds: "Bounds | Iterable[Sequence[float | None]] | np.ndarray | None" = None,
    omega: float | None = None,
    method: str = "malm",
    multipliers0: ArrayLike | None = None,
    preset: str | None = None,
    linear_solver: str | None = None,
    tol: float = 1e-8,
    max_iterations: int = 1000,
    args: Any = (),
    hessp: Callable[..., Any] | None = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    options: dict[str, Any] | None = None,
) -> "OptimizeResult":
    """Minimise f(x) + ‖c(x)‖²/(2ω) within bounds, where c is what the constraints are missed by.

    Without `omega`, or with zero, the constraints hold exactly. They are SciPy's
    `NonlinearConstraint`, `LinearConstraint` or dict, one or a list. Derivatives may be dense or
    sparse; missing ones come from differences. The `OptimizeResult` has `x`, `fun` (f alone),
    `multipliers` (λ in f - λᵀc), `residual` (‖c‖), `nit` (Newton steps), `nfev`, `success`,
    `status`, `message` and `history`. This function also serves as the `method` of SciPy's.

    fun, jac, hess: f, its gradient and its Hessian, as functions of x.
    x0, multipliers0: where x and λ start.
    bounds: SciPy's `Bounds`, or a pair (lower, upper) for each entry of x.
    method, preset, linear_solver: as for `solve`.
    tol, max_iterations: the tolerance, and the limit on Newton steps.
    args, hessp, callback: as in SciPy. With `args` in third place, the order is SciPy's.
    disp, options: whether to print the outcome; any of these keywords, or `maxiter`, as a dict.

    >>> result = ipfem.minimize(lambda x: x @ x, [3.0, 3.0], bounds=[(1, None), (2, None)])
    >>> result.x.round(3).tolist()
    [1.0, 2.0]
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning

    from ..barrier import inside
    from ..interior import Goal, Interior
    from ..kkt import system_for
    from ..malm import Iterate, malm
    from ..monitor import Monitor
    from ..trust_region import TrustRegion
    from .callbacks import CallbackProgram, objective

    omega = 0.0 if omega is None else omega
    check_method(method, omega, preset)
    check_tolerance(tol)
    check_count("max_iterations", max_iterations)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, not {callback!r:.80}")
    program = CallbackProgram(
        objective(fun, jac, hess, hessp, args), x0, constraints, bounds, omega
    )
    y = (
        np.zeros(len(program.omega))
        if multipliers0 is None
        else floats(multipliers0, "multipliers0").ravel()
    )
    if len(y) != len(program.omega) or not np.isfinite(y).all():
        raise ValueError(
            f"multipliers0 must be {len(program.omega)} finite numbers, one per constraint"
        )
    if program.firm.any() and (
        omega or preset or not program.keep_feasible(inside(program, program.start, y, FIRST_TAU).x)
    ):
        warnings.warn(NOT_KEPT, OptimizeWarning, stacklevel=3)
    system, monitor, qpm = (
        system_for(program, linear_solver),
        Monitor(max_iterations),
        method == "qpm",
    )

    def state(inner: "Minimiser") -> OptimizeResult:
        return OptimizeResult(
            x=program.own(inner.point.x),
            fun=inner.f,
            multipliers=inner.point.y.copy(),
            residual=float(np.linalg.norm(inner.c)),
            nit=monitor.steps,
            nfev=program.objective.calls,
        )

    def notify(inner: "Minimiser") -> None:
        if callback is not None and asks_to_stop(callback, state(inner)):
            raise Stop(Status.INTERRUPTED)

    @np.errstate(all="ignore")
    def run(x: np.ndarray, rho: float) -> "tuple[Minimiser, Status]":
        inner: Minimiser
        if preset and not np.isfinite([program.lower, program.upper]).any():
            inner = TrustRegion(system, Iterate(x, y.copy()), monitor, qpm)
        else:
            point, goal = (
                inside(program, x, y.copy(), FIRST_TAU),
                Goal(tol / 10, tol, consistent=not omega),
            )
            inner = Interior(system, point, monitor, 0.0 if qpm else rho, goal)
        monitor.listener = lambda _: notify(inner)
        status = malm(inner)
        if status == Status.SOLVED and _can_descend(inner, tol):
            status = Status.TOLERANCE_NOT_REACHED
        return inner, status

    for rho in FIRST_RHOS:
        inner, status = run(program.start, rho)
        if status == Status.SOLVED and isinstance(inner, Interior) and inner.on_saddle():
            x = inner.point.x  # a symmetric start can keep every step off the way down
            x = x + NUDGE * (1 + abs(x)) * np.sin(2.4 * np.arange(1, len(x) + 1))
            if program.objective.allows(program.own(x)):
                inner, status = run(x, rho)
        if status not in (Status.UNBOUNDED, Status.INFEASIBLE) or preset or qpm:
            break
    result = state(inner)
    result.update(success=status == Status.SOLVED, status=status.value, message=MESSAGES[status])
    result.update(history=monitor.history)
    if disp:
        print(f"{result.message}: f = {result.fun:.9g} after {result.nit} steps")
    return result


def _can_descend(inner: "Minimiser", tol: float) -> bool:
    """Whether a short step down the gradient clearly lowers the augmented Lagrangian.

    The minimisers stop where Newton's steps gain no more than rounding. A Hessian that is far too
    large looks the same to them, so this test uses none.
    """
    program, x = inner.program, inner.point.x
    room = np.where(inner.g > 0, x - program.lower, program.upper - x).clip(0)
    scale = np.minimum(room, np.maximum(abs(x), 1.0))
    down = -inner.g * scale
    if not (steepest := abs(down).max()) > CLEAR_GAIN * tol:
        return False

    def merit(f: float, c: np.ndarray) -> float:
        return f - inner.lam @ c + ((c + program.omega * inner.lam) ** 2 / (2 * inner.mu)).sum()

    down *= scale / steepest
    here = merit(inner.f, inner.c)
    goal = here - CLEAR_GAIN * tol * (len(x) + abs(inner.f) + abs(here))
    return any(merit(*program.values(x + length * down)) < goal for length in PROBES)
