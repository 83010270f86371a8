"""Sweeps with `np.fmax` of what may be NaN. Run by a release, this writes their digests:

PYTHONPATH=checkout:tests python tests/released/fmax.py tests/data/COMMIT
"""

import json
import sys
from pathlib import Path

import numpy as np

import ipfem
from released.sweeps import GRID, manifest

LATER = hasattr(ipfem, "Controller")


def rooted(x, u):
    """It jumps to u where x turns negative."""
    return np.fmax(np.sqrt(x), u)


def limited(*relations):
    """The relations among plain bounds, whose order counts."""

    def term(p, x, u):
        p.subject_to(u <= 9)
        p.subject_to(*(relation(x, u) for relation in relations), u <= 8, x.final == 1)
        return p.state("y", initial=rooted(x, 0.5).final, upper=2 + rooted(x, u)) ** 2

    return term


TERMS = {
    "jump": lambda p, x, u: rooted(x, u),
    "kinks": lambda p, x, u: np.fmax(x**2.5, 0) + np.fmin(np.arcsin(x), -2),
    "nested": lambda p, x, u: np.fmin(np.log(1 + rooted(x, u)), 3) + rooted(x, u),
    "beside its twin": lambda p, x, u: np.maximum(np.sqrt(x), u) + rooted(x, u) * x,
    "beside infinity": lambda p, x, u: np.sum(np.fmin(np.sqrt(x), [2, np.inf])),
    "of time": lambda p, x, u: np.fmax(np.sqrt(p.t + 1), 1.25) * u,
    "of a sign": lambda p, x, u: np.fmax(np.sqrt(p.parameter("g", 2.0) * x**2), u),
    "of a parameter": lambda p, x, u: np.fmax(np.sqrt(p.parameter("g", 2.0)), u),
    "end": lambda p, x, u: np.fmin(np.log(1 + rooted(x, 0.5)), 3).final * u,
    "point": lambda p, x, u: rooted(x, u).at(0.5) * u,
    "rate": lambda p, x, u: rooted(x, 0.5).dot,
    "sum": lambda p, x, u: p.sum(rooted(x, u), at=GRID / 4),
    "long sum": lambda p, x, u: p.sum(
        rooted(x + np.linspace(1, 2, 400), u), at=np.linspace(0, 1, 400)
    ),
    "limits": limited(lambda x, u: rooted(x, u) <= 7, lambda x, u: np.fmin(np.log(x), u) >= -7),
    "limit of kinks": limited(lambda x, u: np.fmax(x**2.5, 0.5) <= u + 5),
}
if LATER:
    TERMS |= {
        "delay": lambda p, x, u: rooted(x, 0.5).delayed(0.25) * u,
        "history": lambda p, x, u: x.delayed(0.25, history=rooted(p.t, 0.125)) * u,
        "peak": lambda p, x, u: p.max(rooted(x, u)),
    }


def call(name, top=20):
    problem = ipfem.Problem("model", tf=1.0)
    guess = rooted(problem.t, 0.5)
    x, u = problem.state("x", initial=0.25, guess=guess), problem.control("u")
    problem.subject_to(x.dot == u, u <= top)
    problem.minimize(problem.integral(u**2 + TERMS[name](problem, x, u)))
    return {"problem": problem, "guesses": [{"u": guess}]}


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(manifest(call(name)))}" for name in TERMS)
    Path(sys.argv[1], "fmax.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
