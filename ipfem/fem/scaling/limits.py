"""How far a variable can go within the inequalities, which then size it as bounds would.

No slope tells that at the centre of a limit such as |u| ≤ 1, so they are probed at a distance.
"""

import numpy as np

from ..fields import Fields
from ..spaces.basis import on_gauss

LADDER = 10 ** np.arange(-9, 12.1, 0.25)  # the moves that are tried
TIMES = 4
MOST_PROBES = 20_000  # operations times variables; the rest keep the sizes that their slopes give


def limits_at(fields: Fields, seen: np.ndarray) -> np.ndarray:
    """How large its bounds, or else the inequalities, let each variable be. Infinite for none.

    An inequality gives way with an unknown, such as a peak, or with a variable of no `seen` size.
    """
    unsettled = seen == 0
    unsettled[fields.instance.unknowns], unsettled[fields.instance.durations] = True, False
    limits = np.maximum(np.abs(fields.instance.lower), np.abs(fields.instance.upper))
    limits = np.minimum(limits, _implied(fields, limits == np.inf, unsettled))
    return np.where(limits > 0, limits, np.inf)


def _implied(fields: Fields, wanted: np.ndarray, unsettled: np.ndarray) -> np.ndarray:
    """For each `wanted` variable: the move that breaks some inequality in either direction, by as
    much as that has to spare. Infinite where there is none, or where another variable that is
    `unsettled` can loosen that inequality without end."""
    graph, reach = fields.instance.form.graph, np.full((2, len(wanted)), np.inf)
    for phase, clock in zip(fields.phases, fields.clocks, strict=True):
        e, budget = phase.equations, MOST_PROBES
        variables = ((n, fields.instance.variables[n]) for n in phase.numbers.tolist())
        numbers = {v.symbol: n for n, v in variables if v and wanted[n]}
        if not (numbers and e.inequalities):
            continue
        elements = np.linspace(0, len(phase.mesh) - 1, TIMES).astype(int)
        along = {s: v[0, elements] for s, v in phase.inputs(on_gauss(1), clock).items()}
        inputs = fields.end_inputs() | along
        for relation in e.inequalities:
            nodes = graph.below([relation.node])
            if not (own := [s for s in nodes if s in numbers]):
                continue
            if (budget := budget - len(nodes) * len(own)) < 0:
                break
            moves = (
                np.eye(len(own))[:, None, :, None, None]
                * np.outer([-1, 1], LADDER)[:, None, :, None]
            )
            moved = {s: inputs[s] + move for s, move in zip(own, moves, strict=True)}
            (now,), (then,) = (graph.evaluate([relation.node], inputs | m) for m in ({}, moved))
            broken = then > np.maximum(2 * now, 0.0)
            broken = np.logical_and.accumulate(broken[:, :, ::-1], axis=2)[:, :, ::-1]  # for good
            first = np.where(broken & (now != 0), LADDER[:, None], np.inf).min(2).max(2)
            loosens = (then[:, :, -1] < 2 * np.minimum(then[:, :, -3], 0.0)).any((0, 2))
            places = [numbers[s] for s in own]
            loosens &= unsettled[places]
            first[:, loosens.sum() > loosens] = np.inf
            reach[:, places] = np.minimum(reach[:, places], first)
    return reach.max(0)
