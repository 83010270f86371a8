"""Scales that follow the iterate."""

import numpy as np

from ..scales import Profile, Scales
from ..transcription import Transcription
from . import local
from .objective import Cost
from .shown import shown
from .sizes import relation_sizes
from .slopes import Slopes, fields_at, slopes_at

LEAST = 1e-50  # size: a loop at rest leaves less at every step, until its squares would underflow
RESTING = 1e-4  # of its size
# Multipliers grow with the stiffness and with the objective's parts. Past this product of the two
# the penalty would yield too much, and the states are tied so firmly that they move as one.
STIFF = 1e4


def rescale(program: Transcription, x: np.ndarray, sizes: np.ndarray) -> None:
    program.bind(program.instance, program.clocks, scales_at(program, x, sizes), program.penalty)


def scales_at(
    program: Transcription, x: np.ndarray, sizes: np.ndarray, y: np.ndarray | None = None
) -> Scales:
    """The scales that go with these sizes of the variables at x, and the program's multipliers."""
    instance, fields, cost = program.instance, fields_at(program, x, y), Cost(program, x)
    slopes, sizes = slopes_at(fields), np.maximum(sizes, LEAST)
    sizes[instance.slacks] = 1.0  # they are measured in their scaled relations
    floors = local.given_floors(program, x, sizes)
    floors = np.minimum(floors, max(program.penalty.depth, local.DEEPEST))
    overall = relation_sizes(slopes, _at_rest(program, x, sizes))
    variables, relations, densities = [], [], []
    for p, (phase, own) in enumerate(zip(fields.phases, slopes.phases, strict=True)):
        size, whole = sizes[phase.numbers, None], overall[instance.relations(p)]
        ceilings = local.affordable(cost, phase, p, own, size)
        shares = local.variable_shares(
            phase, size, np.minimum(ceilings, floors[phase.numbers, None])
        )
        rows = local.relation_sizes(program, fields, p, own, size * shares, whole[:, None])
        if (shares < 1).any():
            needed = local.needed_shares(phase, own, rows, size)
            shares = np.maximum(shares, np.minimum(needed, ceilings))
        densities.append(np.maximum(cost.densities(p, size * shares), local.pressure(phase, rows)))
        variables.append(shares)
        relations.append(rows)
    objective = cost.size(sizes, variables)
    least = cost.timeless(sizes, variables) / objective if cost.varies else 1.0
    importance = local.objective_shares(fields, [d / objective for d in densities], least)
    profiles = {}
    for p, (phase, shares) in enumerate(zip(fields.phases, variables, strict=True)):
        e, whole = phase.equations, overall[instance.relations(p)]
        rows = local.banded(relations[p] / whole[:, None])
        shares[e.slacks] = rows[e.inequality_rows]
        if any((part != 1).any() for part in (shares, rows, importance[p])):
            profiles[p] = Profile(phase.mesh.edges, shares, rows, importance[p])
    if (parts := cost.parts(sizes)) > 1:
        parts = max(min(parts, STIFF / _stiffness(slopes, sizes, overall)), 1.0)
    largest = sizes if (old := program.scales.largest) is None else np.maximum(sizes, old)
    return Scales(sizes, overall, objective / parts, profiles, parts=parts, largest=largest)


def _at_rest(program: Transcription, x: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The sizes, but the values of controls and unknowns that lie on a bound of zero. At a pole, as
    of 1/k, the slope times a size that k no longer has would excuse any residual."""
    instance, seen = program.instance, shown(program, x)
    resting = (seen < RESTING * sizes) & ((instance.lower == 0) | (instance.upper == 0))
    resting[program.with_ends] = resting[instance.durations] = False
    return np.where(resting, seen, sizes)


def _stiffness(slopes: Slopes, sizes: np.ndarray, relations: np.ndarray) -> float:
    """By how much a typical differential equation is larger than its rate."""
    rates = (slopes.by_rate > 0) & (slopes.size > 0)
    terms = slopes.size[rates] * sizes[slopes.variable[rates]]
    return float(np.median(relations[slopes.relation[rates]] / terms)) if len(terms) else 1.0


def difference(program: Transcription, new: Scales) -> float:
    """The largest factor by which a size, overall or local, differs from the program's."""
    old = program.scales
    ratios = [new.variables / old.variables, new.relations / old.relations]
    ratios.append(np.array([new.objective / old.objective]))
    for p in {*old.profiles, *new.profiles}:
        edges, numbers = program.meshes[p].edges, program.instance.numbers[p]
        rows = program.instance.relations(p)
        parts = [ratios[0][numbers, None], ratios[1][rows, None], ratios[2]]
        for scales, power in ((new, 1), (old, -1)):
            if p in scales.profiles:
                own = scales.profiles[p].on(edges)
                shares = own.variables, own.relations, own.objective
                parts = [part * share**power for part, share in zip(parts, shares, strict=True)]
        ratios += [part.ravel() for part in parts]
    joined = np.concatenate(ratios)
    return float(np.maximum(joined, 1 / joined).max(initial=1.0))
