"""The entries of an iterate that follow from the others."""

import numpy as np

from ipfem.core.compiled.lanes import LANES, from_tiles

from .transcription import Transcription


def settle(program: Transcription, x: np.ndarray) -> None:
    """Give the slacks and totals the values that their relations ask for."""
    equations = program.instance.equations
    if not (
        equations.slack_rows or any(e.phase.totals or e.inequalities for e in equations.phases)
    ):
        return
    c = np.nan_to_num(program.values(x)[1], posinf=0, neginf=0)
    for p, part in enumerate(program.phases):
        element, e, root = part.element, part.element.equations, np.sqrt(part.mesh.widths)
        rows = from_tiles(part.block.rows(c), len(part.mesh))
        weights = np.sqrt(element.slacks.weights)[:, None] * root
        if e.inequalities:
            x[element.variable_columns(part.index, e.slacks)] -= (
                element.relation_rows(rows, e.inequality_rows) / weights
            )
        if e.phase.totals:
            sizes = program.scales.relations[program.instance.relations(p)][e.total_rows, None]
            excess = element.relation_rows(rows, e.total_rows)[:, 0] * root * sizes
            x[element.variable_columns(part.index, e.totals)[:, 1]] -= excess.cumsum(1)
    if equations.slack_rows:
        if any(e.phase.totals for e in equations.phases):
            c = np.nan_to_num(program.values(x)[1], posinf=0, neginf=0)
        x[program.slacks] -= c[program.ends.block.first * LANES :: LANES][equations.slack_rows]
