"""From a smoothed solution to the exact model that has its order of events."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ipfem.core.status import Status
from ipfem.fem.fields import Fields
from ipfem.fem.spaces.mesh import Mesh, with_nodes
from ipfem.symbolic.graph import ONE, ZERO
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import Equations
from ipfem.transform.nonsmooth.stages import Staging, is_settled, staged

from .continuation.events import all_stagings
from .continuation.paths import RESTING, Path, limit_size
from .plan import FINAL, Earlier, Result
from .start.guess import Guesses

CLEARING = 0.1  # of the stage beside an event: so near to it, edges only served the smoothing
COLLAPSED = 1e-3  # of its first length: the solver wants no such stage
SLACK = 1e-3  # of a limit's size
MOST_REVISIONS = 4

Solve = Callable[[Instance, Earlier, bool], Result]  # to the tolerance, or else on one mesh


def exactly(solve: Solve, fields: Fields, plain: bool = False) -> Result | None:
    """The solution with the events of these fields, less those that turn out to be none. None
    unless it is also an optimum of the model itself, or the solve must end.

    Where both factors of a product vanish, only `plain` fields, hardly smoothed, can be trusted to
    have freed the right one.
    """
    if is_settled(fields.instance.form):
        return None
    best = None
    for found in all_stagings(fields):
        result = _in_order(solve, fields, found, plain)
        if result and result.status in FINAL:
            return result
        if result and not (best and best.outcome.objective <= result.outcome.objective):
            best = result
    return best


def _in_order(
    solve: Solve, fields: Fields, found: list[Staging | None], plain: bool
) -> Result | None:
    for _ in range(MOST_REVISIONS):
        start = _start(fields, found)
        result = solve(*start, False)
        if result.status in FINAL:
            return result
        if (revised := _revised(found, result.outcome.fields, fields)) is None:
            break
        found = revised
    else:
        return None
    result = solve(*start, True)
    if result.status != Status.SOLVED:
        return result if result.status in FINAL else None
    new = result.outcome.fields
    pressed = any(_collapsed(new, fields, p, c.knots).any() for p, c in enumerate(new.clocks))
    doubtful = pressed or _held_back(new, fields) or (not plain and _both_vanish(new, fields))
    return None if doubtful else result


def _revised(found: list[Staging | None], new: Fields, old: Fields) -> list[Staging | None] | None:
    """With other stages, or none, for those that have collapsed; None if none has."""
    revised = list(found)
    for p, staging in enumerate(found):
        if staging and (gone := _collapsed(new, old, p, np.r_[0.0, staging.events, 1.0])).any():
            revised[p] = staging.reordered(gone) or staging.without(gone)
    return None if revised == found else revised


def _collapsed(new: Fields, old: Fields, p: int, ends: np.ndarray) -> np.ndarray:
    now, then = (np.diff(fields.clocks[p].times(ends)) for fields in (new, old))
    return now / now.sum() < COLLAPSED * then / then.sum()


def _held_back(new: Fields, old: Fields) -> bool:
    """Whether, away from its events, the path touches a threshold that no limit keeps it from."""
    for p, e in enumerate(old.instance.equations.phases):
        path, knots = Path(new, p), new.clocks[p].knots
        away = _depths(path.positions, knots) > CLEARING
        away[[0, -1]] = [
            not any(getattr(x, end) for x in e.phase.states) for end in ("initial", "final")
        ]
        for zone in e.zones:
            size = limit_size(path, zone.cases)
            for jump in zone.conditions:
                touching = np.abs(path(jump.offset)) < RESTING * path.spread(jump.offset)
                both = [path.graph.substitute([zone.node], {jump.node: v})[0] for v in (ONE, ZERO)]
                if (away & touching & (np.maximum(*map(path, both)) < -SLACK * size)).any():
                    return True
    return False


def _both_vanish(new: Fields, old: Fields) -> bool:
    for p, e in enumerate(old.instance.equations.phases):
        path, before = Path(new, p), Path(old, p)
        away = _depths(path.positions, new.clocks[p].knots) > CLEARING
        for pair in (pair for product in e.products for pair in product.factors):
            a, b = (np.abs(path(factor)) < SLACK * before.spread(factor, 1) for factor in pair)
            if (a & b & away).any():
                return True
    return False


def _depths(positions: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """How far each is from the nearest knot, as a share of the way between the two around it."""
    shares = np.interp(positions, knots, range(len(knots))) % 1
    return np.minimum(shares, 1 - shares)


def _start(fields: Fields, found: Sequence[Staging | None]) -> tuple[Instance, Earlier]:
    old = fields.instance
    instance = Instance(Equations(staged(old.form, found), physical=False), old.parameters)
    pairs = zip(fields.meshes, instance.equations.phases, strict=True)
    return instance, Earlier(
        _guesses(fields, instance), [mesh_around(m, e.knots) for m, e in pairs]
    )


def _guesses(fields: Fields, instance: Instance) -> Guesses:
    """For an instance that has these variables, and maybe more."""
    numbers = {v.symbol: n for n, v in enumerate(instance.variables) if v}
    guesses: dict[int, Any] = {
        numbers[u.symbol]: partial(np.full_like, fill_value=value)
        for u, value in zip(fields.instance.form.unknowns, fields.unknowns, strict=True)
    }
    for p, phase in enumerate(fields.instance.form.phases):
        path = Path(fields, p)
        for v in (*phase.states, *phase.controls):
            guesses[numbers[v.symbol]] = partial(np.interp, xp=path.positions, fp=path(v.symbol))
    return guesses


def mesh_around(old: Mesh, knots: np.ndarray) -> Mesh:
    kept = old.edges[_depths(old.edges, knots) > CLEARING]
    return Mesh(with_nodes(np.r_[0.0, kept, 1.0], knots), old.space)
