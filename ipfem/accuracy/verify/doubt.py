"""How the errors of black boxes' derivatives change the optimality conditions."""

from typing import NamedTuple

import numpy as np

from ipfem.fem.transcription import Transcription
from ipfem.symbolic.boxes.box import doubting


class Doubted(NamedTuple):
    """The Lagrangian, if those derivatives are off by their errors."""

    change: float  # of its value, where a model holds a derivative itself, as in `box(x).dot`
    gradient: np.ndarray


def with_doubt(program: Transcription, x: np.ndarray, y: np.ndarray) -> Doubted | None:
    """None without black boxes. The program is left with the doubted derivatives."""
    parts = (*program.phases, program.ends)
    if not any(term.integrand.tape.calls for part in parts for term in part.element.terms):
        return None

    def lagrangian() -> float:
        f, c = program.values(x)
        return f - float(y @ c)

    plain = lagrangian()
    with doubting():
        return Doubted(abs(lagrangian() - plain), program.linearise(x, y).copy())
