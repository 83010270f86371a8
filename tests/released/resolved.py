"""Sensitivities that solve again. Run by a release, this pickles them with what they give:

PYTHONPATH=checkout python tests/released/resolved.py tests/data/COMMIT
"""

import lzma
import pickle
import sys
from pathlib import Path

import numpy as np

import ipfem

TIMES = [0.25, 1.5]


def regulator(rate=None, cost=None, tf=2.0, **keywords):
    problem = ipfem.Problem("regulator", tf=tf)
    x = problem.state("x", initial=problem.parameter("start", 1.0))
    u = problem.control("u", **keywords)
    problem.subject_to(x.dot == u - (rate(x) if rate else 0))
    problem.minimize(problem.integral(x**2 + u**2 + (cost(x) if cost else 0)))
    return problem


def kink(x):
    return np.maximum(x, 0.5)


# A jump is solved again at once, and a kink only when a trajectory is asked for.
MODELS = {
    "jump": lambda: regulator(lambda x: np.where(x > 0.5, 1, 0.5)),
    "kink": lambda: regulator(kink),
    "kink in the cost": lambda: regulator(cost=lambda x: abs(x - 0.7) / 4),
}
if hasattr(ipfem, "Controller"):  # the first release lacks it, and these features
    MODELS |= {
        "discrete": lambda: regulator(values=[-0.5, 0], dwell=0.5),
        "endless": lambda: regulator(cost=lambda x: np.maximum(x - 0.7, 0) / 4, tf=np.inf),
        "delay": lambda: regulator(lambda x: kink(x) + x.delayed(0.5) / 4),
    }


def sensitivity(name):
    return ipfem.solve(MODELS[name]()).sensitivity("start")


def readings(slope):
    return [slope.objective, *slope("x", TIMES).tolist()]


if __name__ == "__main__":
    slopes = {name: sensitivity(name) for name in MODELS}
    saved = {name: (pickle.dumps(slope), readings(slope)) for name, slope in slopes.items()}
    Path(sys.argv[1], "resolved.pickle.xz").write_bytes(lzma.compress(pickle.dumps(saved)))
