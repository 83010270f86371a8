"""Our solver against IPOPT on the same mesh, with IPOPT's building left out."""

from functools import partial

from . import cases
from .peers import penalty, radau
from .report import Report, duration, factor, versus
from .timing import Timed, race


def same_minimum(objective: float, residual: float, peer: float) -> bool:
    """Whether f + ‖c‖²/(2ω) of the paper's program agrees with the peer's."""
    return abs(objective + residual**2 / (2 * cases.PAPER["omega"]) - peer) <= 1e-8


def both_forms(ours: Timed, matrix: Timed, scalar: Timed) -> str:
    return (
        f"{versus(ours.seconds, matrix.seconds)} "
        f"(SX form: {duration(scalar.seconds)}, {factor(scalar.seconds / ours.seconds)})"
    )


def classic(report: Report) -> None:
    n = 4096
    solvers = [penalty.build(n, cases.PAPER["omega"], scalar) for scalar in (False, True)]
    solve = partial(cases.solve, "tanh_ocp", N=n, **cases.PAPER)
    peers = (partial(penalty.minimum, solver) for solver in solvers)
    ours, theirs, scalar = race(solve, *peers, budget=10.0)
    solution = ours.result
    report.add(
        f"tanh_ocp, classic, N = {n}: a whole warm `solve` against IPOPT's solve alone",
        both_forms(ours, theirs, scalar),
        right=solution.success
        and same_minimum(solution.objective, solution.residual, theirs.result),
    )


def step(report: Report) -> None:
    name, n = "shuttle_reentry", 100
    # Building is not timed, and SX evaluates faster.
    peer = radau.Collocation(cases.form(name), radau.Settings(n, degree=4, left=True))
    runs = race(partial(cases.solve, name, N=n, degree=4), peer.solve)
    steps = " and ".join(str(run.result.iterations) for run in runs)
    ours, theirs = (run.seconds / max(1, run.result.iterations) for run in runs)
    report.add(
        f"One Newton step, {name}, {n} elements of degree 4",
        f"{versus(ours, theirs)} ({steps} steps)",
        right=all(cases.reached(name, run.result) for run in runs),
    )
