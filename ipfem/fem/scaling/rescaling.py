"""Scales that follow the iterate."""

import numpy as np

from ..fields import Fields
from ..scales import Profile, Scales
from ..transcription import Transcription
from . import local
from .local import given_depth, least_magnitudes
from .objective import Cost
from .sizes import inferred, observed, relation_sizes
from .slopes import Slopes, fields_at, slopes_at

FAINT, RESTING = 1e-3, 1e-4  # of its former size
# Multipliers grow with the stiffness and with the objective's parts. Past this product of the two
# the penalty would yield too much, and the states are tied so firmly that they move as one.
STIFF = 1e4


def _resting(program: Transcription, seen: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The controls and unknowns that lie on a bound of zero, and so show no size of their own."""
    instance = program.instance
    resting = (seen < RESTING * sizes) & ((instance.lower == 0) | (instance.upper == 0))
    resting[program.with_ends] = resting[instance.durations] = False
    return resting


def sizes_at(program: Transcription, x: np.ndarray) -> np.ndarray:
    """The sizes that a solution shows. What is nearly zero throughout may be noise, so it is as
    large as it must be to matter in its relations."""
    old, seen = program.scales.variables, observed(program, x)
    seen = np.where(_resting(program, seen, old), old, seen)
    faint = seen < FAINT * old
    if not faint.any():
        return seen
    slopes = slopes_at(fields_at(program, x))
    slopes.residuals[:] = 0.0
    needed = inferred(program.instance, seen * ~faint, slopes, old)[0]
    return np.where(faint, np.clip(needed, np.maximum(seen, FAINT**2 * old), old), seen)


def rescale(program: Transcription, x: np.ndarray, sizes: np.ndarray) -> None:
    program.bind(program.instance, program.clocks, scales_at(program, x, sizes), program.penalty)


def scales_at(
    program: Transcription, x: np.ndarray, sizes: np.ndarray, y: np.ndarray | None = None
) -> Scales:
    """The scales that go with these sizes of the variables at x, and the program's multipliers."""
    instance, fields, cost = program.instance, fields_at(program, x, y), Cost(program, x)
    slopes, seen = slopes_at(fields), observed(program, x)
    depth = min(given_depth(instance, sizes, least_magnitudes(program, x)), program.penalty.depth)
    depth = max(
        min(depth, local.pole_depth(fields, sizes), local.adjoint_depth(fields)), local.DEEPEST
    )
    objective = cost.size(sizes, flat := [np.ones(own.shape) for own in cost.slopes])
    floors, ceilings = [np.full((len(own), 1), depth) for own in flat], flat
    if dear := objective > local.DEAR:
        sizes, floors, ceilings = _within_means(cost, fields, sizes, depth)
    # At a pole, as of 1/k, the slope times a size that k no longer has would excuse any residual.
    overall = relation_sizes(slopes, np.where(_resting(program, seen, sizes), seen, sizes))
    variables, relations, densities = [], [], []
    for p, (phase, own) in enumerate(zip(fields.phases, slopes.phases, strict=True)):
        size, whole = sizes[phase.numbers, None], overall[instance.relations(p)]
        shares = local.variable_shares(phase, size, floors[p])
        rows = local.relation_sizes(program, fields, p, own, size * shares, whole[:, None])
        if depth < 1:
            needed = local.needed_shares(phase, own, rows, size)
            shares = np.maximum(shares, np.minimum(needed, ceilings[p]))
        densities.append(np.maximum(cost.densities(p, size * shares), local.pressure(phase, rows)))
        variables.append(shares)
        relations.append(rows)
    objective = cost.size(sizes, variables) if dear or depth < 1 else objective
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
    return Scales(sizes, overall, objective / parts, profiles, parts=parts)


def _stiffness(slopes: Slopes, sizes: np.ndarray, relations: np.ndarray) -> float:
    """By how much a typical differential equation is larger than its rate."""
    rates = (slopes.by_rate > 0) & (slopes.size > 0)
    terms = slopes.size[rates] * sizes[slopes.variable[rates]]
    return float(np.median(relations[slopes.relation[rates]] / terms)) if len(terms) else 1.0


def _within_means(
    cost: Cost, fields: Fields, sizes: np.ndarray, depth: float
) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
    """The sizes, with none larger than the objective can afford unless it is seen to be; and
    per phase the least shares of them, and the largest that can be afforded."""
    sizes, floors, ceilings = sizes.copy(), [], []
    for p, phase in enumerate(fields.phases):
        size = sizes[phase.numbers, None]
        ceiling = local.affordable(cost, p, size, cost.value)
        most = local.variable_shares(phase, size, ceiling).max(1)
        sizes[phase.numbers] *= most
        ceilings.append(np.minimum(ceiling / most[:, None], 1.0))
        floors.append(np.minimum(ceilings[-1], depth))
    return sizes, floors, ceilings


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
