"""Default solves of the whole catalogue, against the known optima. It needs no peer."""

from functools import partial

from ipfem.cli.cases import shipped

from . import cases
from .report import Report, duration
from .timing import race

# The paper's two cases, one with a row of its own, and the examples of tables and estimation.
OUTSIDE = {"circle", "tanh_ocp", "heat_equation", "fastest_climb"}
OUTSIDE |= {"perpetuity", "predator_prey_fit", "stiff_kinetics_fit"}
OUTSIDE |= {"fishing"}  # the peers know no discrete controls


def accuracy(report: Report) -> None:
    names = report.chosen(name for name in shipped() if name not in OUTSIDE)
    columns = {"case": 27, "status": 21, "error": 8, "estimate": 8, "elements": 8, "steps": 5}
    table = report.table("Accuracy with default settings", columns | {"time": 9})
    solved = false = 0
    for name in names:
        (run,) = race(partial(cases.solve, name))
        solution, unit = run.result, max(1, abs(cases.reference(name)))
        error = cases.error(name, solution.objective)
        solved += cases.reached(name, solution)
        false += solution.success and not error <= 10 * cases.TOLERANCE
        table.add(
            name,
            solution.status,
            f"{error:.1e}",
            f"{solution.error_estimate / unit:.1e}",
            cases.elements(solution),
            solution.iterations,
            duration(run.seconds),
        )
    report.add(
        f"{len(names)} cases with default settings",
        f"{solved} solved within 1e-6; {false} successes with an error over 1e-5",
        right=not false,
    )
