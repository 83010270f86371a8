"""Everything that a release can save. Run by that release, this writes it to a folder:

    PYTHONPATH=checkout python tests/released/objects.py tests/data/COMMIT

`readings.json` then has what the release itself read from each object.
"""

import json
import math
import pickle
import sys
from pathlib import Path

import numpy as np

import ipfem

GRID = np.array([0.0, 1.0, 2.0, 4.0])
TIMES = [0.125, 0.5]
LATER = hasattr(ipfem, "Controller")  # the first release lacks it, and the features in `rich`


def plain():
    problem = ipfem.Problem("plain", tf=ipfem.Free(1.0, 0.6, 2.0))
    goal, gain = problem.parameter("goal", 1.0), ipfem.table(GRID, 1 + np.sqrt(GRID), name="gain")
    x = problem.state("x", initial=0.0, final=goal, guess=[0.0, 0.6, 1.0])
    u = problem.control("u", upper=5.0, guess=2 * problem.t)
    problem.subject_to(x.dot == u * gain(x), name="motion")
    problem.minimize(problem.tf + problem.integral(u**2) + problem.sum(x**2, at=TIMES))
    return problem, x, u


def phases():
    problem = ipfem.Problem("phases")
    first = problem.phase("first", tf=1.0)
    second = problem.phase("second", t0=first.tf, tf=2.0)
    x, y = first.state("x", initial=[1, 2], shape=2), second.state("x", shape=2, guess=np.sin)
    u, k = first.control("u", shape=2), problem.unknown("k", lower=0)
    first.subject_to(x.dot == u)
    second.subject_to(y.dot == -k, y.initial == x.final)
    problem.minimize(first.integral(u @ u + abs(u[0])) + y.final @ y.final + k**2)
    return problem


def rich():
    import casadi

    problem, a = ipfem.Problem("rich", tf=1.0), casadi.SX.sym("a")
    square = ipfem.from_casadi(casadi.Function("square", [a], [a * a]))
    wide = ipfem.table([GRID] * 3, np.add.outer(np.outer(GRID, GRID), GRID), name="wide")
    x, u = problem.state("x", initial=1.0), problem.control("u", hold=4)
    problem.subject_to(x.dot == u - x.delayed(0.25, history=1.0))
    box = ipfem.function(math.cosh)
    problem.minimize(problem.integral(square(u) + box(x) + wide(x, 1.0, problem.t)))
    return problem, {"casadi": square, "wide table": wide, "box": box}


def fit():
    problem = ipfem.Problem("fit", tf=4.0)
    x, k = problem.state("x", initial=1.0), problem.unknown("k")
    problem.subject_to(x.dot == -k * x)
    problem.minimize(problem.misfit(x, GRID, [1.0, 0.6, 0.35, 0.15], 0.1))
    return problem


def objects():
    problem, x, u = plain()
    solution = ipfem.solve(problem, N=4)
    failure = ipfem.solve(problem, N=4, max_iterations=1, check=False)
    found = {
        "problem": problem,
        "phases": phases(),
        "expressions": (problem, x**2 + u, x <= 0.9 + problem.t),
        "solution": solution,
        "solution of phases": ipfem.solve(phases(), N=3),
        "simulation": solution.simulate(),
        "sensitivity": solution.sensitivity("goal"),
        "solve error": ipfem.SolveError(failure),
        "model error": ipfem.ModelError("faulty"),
        "free": ipfem.Free(1.0, upper=2.0),
        "table": ipfem.table(GRID, GRID**2),
        "names": {name: getattr(ipfem, name) for name in ipfem.__all__},
    }
    if LATER:
        found["rich"], functions = rich()
        found |= functions | {
            "solution of a fit": ipfem.solve(fit(), N=4),
            "solution of many starts": ipfem.solve(problem, N=4, starts=2),
            "status": ipfem.Status.INFEASIBLE,
            "controller": ipfem.Controller(plain()[0], 0.1, N=4),
        }
    return found


def readings(name, value):
    """Numbers and text that stand for all that the object can do."""
    if isinstance(value, ipfem.Problem):
        return [ipfem.solve(value, tol=1e-8).objective]
    if isinstance(value, ipfem.Solution):
        found = [value.status, value.objective, value.iterations, *value.mesh]
        found += [*np.ravel(value("x", TIMES)), *np.ravel(value.costate("x", TIMES))]
        found += [*value.covariance().flat] if "fit" in name else []
        return found + [other.objective for other in getattr(value, "alternatives", [])]
    return READERS[name](value)


def _restated(problem, expression, relation):
    problem.subject_to(relation)
    return [str(expression), ipfem.solve(problem, tol=1e-8)(expression, 0.5)]


READERS = {
    "expressions": lambda parts: _restated(*pickle.loads(pickle.dumps(parts))),
    "simulation": lambda it: [it.deviation, *it.states["x"]],
    "sensitivity": lambda it: [it.objective, *it("x", TIMES)],
    "solve error": lambda it: [type(it) is ipfem.SolveError, str(it), it.solution.objective],
    "model error": lambda it: [type(it) is ipfem.ModelError, str(it)],
    "free": lambda it: [it == ipfem.Free(1.0, upper=2.0)],
    "table": lambda it: [it(1.5)],
    "names": lambda it: [value is getattr(ipfem, name) for name, value in it.items()],
    "casadi": lambda it: [it(3.0)],
    "wide table": lambda it: [it(0.5, 1.5, 2.5)],
    "box": lambda it: [it(0.5)],
    "status": lambda it: [it is ipfem.Status.INFEASIBLE],
    "controller": lambda it: [it.step().objective],
}


def sweep(folder):
    return ipfem.sweep(plain()[0], {"goal": [1, 2]}, N=4, workers=1, folder=folder)


if __name__ == "__main__":
    (target := Path(sys.argv[1])).mkdir()
    found = objects()
    read = {name: readings(name, value) for name, value in found.items() if name != "controller"}
    # After their use, so that they hold whatever they cache.
    pickles = {name: pickle.dumps(value) for name, value in found.items()}
    (target / "pickles.pickle").write_bytes(pickle.dumps(pickles))
    for name, value in found.items():
        if isinstance(value, ipfem.Solution):
            value.save(target / f"{name.replace(' ', '-')}.npz")
    if LATER:  # it can be pickled only before its first step
        read["controller"] = readings("controller", found["controller"])
    read["sweep"] = [solution.objective for solution in sweep(target / "sweep")]
    rows = (f"{json.dumps(name)}: {json.dumps(row)}" for name, row in read.items())
    (target / "readings.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
