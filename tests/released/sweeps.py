"""Sweeps that the first release can state. Run by it, this writes their data to a folder."""

# ruff: noqa: SIM905

import json
import pickle
import sys
import tempfile
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from runpy import run_path
from unittest.mock import patch

import numpy as np
from scipy import special
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import ipfem

DATA = Path(__file__).resolve().parents[1] / "data"
GRID = np.array([0.0, 1.0, 2.0, 4.0])
UNARY = """negative sqrt cbrt exp expm1 log log1p sin cos tan arcsin arccos arctan sinh cosh tanh
    arcsinh arccosh arctanh absolute sign floor ceil rint trunc square reciprocal log2 log10 exp2
    deg2rad rad2deg sinc""".split()
BINARY = """add subtract multiply divide power arctan2 maximum minimum hypot logaddexp copysign fmod
    floor_divide remainder heaviside less less_equal greater greater_equal""".split()
# An unnamed table is called after the line that makes it, so that line is held still.
table = eval(compile("lambda *given: ipfem.table(*given)", "model.py", "eval"))
TERMS = {
    **{name: lambda p, x, u, name=name: getattr(np, name)(x) for name in UNARY},
    **{name: lambda p, x, u, name=name: getattr(np, name)(x, u) for name in BINARY},
    **{
        name: lambda p, x, u, name=name: getattr(special, name)(x)
        for name in ("erf", "erfc", "expit", "ndtr", "logit")
    },
    **{
        f"{kind} table": lambda p, x, u, kind=kind: table(GRID, GRID**2, kind)(p.t)
        for kind in ("linear", "step")
    },
    "table of two": lambda p, x, u: table((GRID, GRID), np.outer(GRID, GRID), "linear")(x, u),
    "interp": lambda p, x, u: np.interp(x, GRID, GRID**2),
    "interp of parameters": lambda p, x, u: np.interp(p.t, GRID, p.parameter("y", GRID)),
    "where": lambda p, x, u: np.where(p.t < p.parameter("on", 0.5), x, u),
    "clip": lambda p, x, u: np.clip(u, -np.inf, 1.0),
    "weighted kink": lambda p, x, u: p.parameter("w", 2.0) * abs(u),
    "smooth": lambda p, x, u: ipfem.smooth_maximum(x, u, 0.125),
    "point": lambda p, x, u: x.at(0.5) * u,
    "total": lambda p, x, u: p.integral(u**2) * x.final,
    "samples": lambda p, x, u: p.sum((x - GRID) ** 2, at=GRID / 4),
    "unknown": lambda p, x, u: p.unknown("k", lower=0, upper=np.inf, guess=1, scale=2) * x,
}
GUESSES = {
    "number": lambda p: 0.5,
    "values": lambda p: [0, 1, 0.5],
    "expression": lambda p: 2 * p.t,
    "spline": lambda p: CubicSpline(GRID, GRID**2),
    "table": lambda p: table(GRID, GRID, "linear"),
    "partial": lambda p: partial(np.multiply, 2.0),
    "ufunc": lambda p: np.sin,
    "method": lambda p: GRID.searchsorted,
    "code": lambda p: lambda t, a=2: np.sin(a * t),
    "code with cells": lambda p: (lambda a, b: lambda t: a * t + b[0])(2.0, [1.0]),
}


def model(term=None, guess=None, tf=1.0):
    problem = ipfem.Problem("model", tf=tf)
    start, goal = guess and guess(problem), problem.parameter("goal", 1.0)
    x, u = problem.state("x", initial=0.0, final=goal, guess=start), problem.control("u")
    problem.subject_to(x.dot == u, u <= 20)
    problem.minimize(problem.integral(u**2 + (term(problem, x, u) if term else 0)))
    return problem


def phases():
    problem = ipfem.Problem("phases")
    first = problem.phase("first", tf=ipfem.Free(1, 0.5, 2))
    second = problem.phase("second", t0=first.tf, tf=ipfem.Free())
    x, y = first.state("x", initial=0, shape=2), second.state("x", shape=2, guess=[[0, 1], [2, 3]])
    first.subject_to(x.dot == first.algebraic("z", shape=2, upper=1 + first.t), name="motion")
    second.subject_to(y.dot == 1, y.initial == x.final, np.max(abs(y)) <= 3, y.final[0] == 2)
    problem.maximize(-second.tf - abs(y.final[1]) - first.sum(x[0] ** 2, at=[0.125, 0.25]))
    return problem


def case(path):
    """Simulated data are rounded, as their last digits depend on the processor."""

    def rounded(*args, **keywords):
        found = solve_ivp(*args, **keywords)
        found.y = found.y.round(4)
        return found

    with patch("scipy.integrate.solve_ivp", rounded):
        return run_path(str(path))["problem"]


def with_guesses(guess):
    problem = model()
    return {"problem": problem, "guesses": [{"x": guess(problem)}]}


def calls():
    """For each name, a function that gives the arguments of `sweep`."""
    builds = {f"term {name}": partial(model, term) for name, term in TERMS.items()}
    builds |= {f"guess {name}": partial(model, guess=guess) for name, guess in GUESSES.items()}
    builds |= {"phases": phases, "free time": partial(model, tf=ipfem.Free(2.0, upper=3.0))}
    for path in sorted((DATA.parents[1] / "cases").glob("[!_]*.py")):
        builds[f"case {path.stem}"] = partial(case, path)
    found = {name: lambda b=b: {"problem": b(), "parameters": [{}]} for name, b in builds.items()}
    found |= {f"guesses {name}": partial(with_guesses, guess) for name, guess in GUESSES.items()}
    earlier = partial(ipfem.load, DATA / "bounce-version-1.npz")
    found["solution"] = lambda: {"problem": model(), "guesses": [earlier()]}
    return found | FOLDERS


FOLDERS = {
    "grid": lambda: {"problem": model(), "parameters": {"goal": [1, 2]}, "N": 2, "tol": 1e-5},
    "splines": lambda: with_guesses(GUESSES["spline"]) | {"mesh": [0, 0.5, 1]},
}


def manifest(call):
    """The `sweep.json` of a sweep, which is stopped before its first solve."""
    study = import_module(ipfem.sweep.__module__)
    with tempfile.TemporaryDirectory() as folder:
        with patch.object(study, "_results", side_effect=StopIteration), suppress(StopIteration):
            ipfem.sweep(**call, workers=1, folder=folder)
        return json.loads(Path(folder, "sweep.json").read_bytes())


def write_manifests(path):
    rows = (f"{json.dumps(n)}: {json.dumps(manifest(call()))}" for n, call in calls().items())
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    write_manifests(target / "sweep-digests-version-1.json")
    for name, call in FOLDERS.items():
        solutions = ipfem.sweep(**call(), workers=1, folder=target / f"sweep-version-1-{name}")
    (target / "solution-0.1.pickle").write_bytes(pickle.dumps(solutions[0]))
