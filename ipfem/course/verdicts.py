"""What to conclude from the results of several starts."""

from dataclasses import replace

import numpy as np

from ipfem.core.status import Status

from .plan import Result
from .solves import INCONSISTENT

NEAR = 1e-3  # with this tolerance met, another start would not do better
FAR = 1e6  # times the least of the objectives' magnitudes
VOTES = {Status.INFEASIBLE: 3, Status.UNBOUNDED: 2, Status.INVALID_NUMBER: 2}


def is_final(result: Result) -> bool:
    good = result.status == Status.SOLVED or result.tolerance_met < NEAR
    return result.status == Status.INTERRUPTED or (good and not _collapsed(result))


def agreed(results: list[Result]) -> Result | None:
    """A local method can be misled, so other starts must agree with a verdict, and none differ."""
    for status, votes in VOTES.items():
        same = [result for result in results if result.status == status]
        differing = [result for result in results if result.estimate]
        if status == Status.INFEASIBLE:
            differing += [
                result
                for result in results
                if result.status != status and result.outcome.infeasibility < INCONSISTENT
            ]
        if status == Status.UNBOUNDED:
            differing = [result for result in differing if not _collapsed(result)]
        if len(same) >= votes and not differing:
            return best(same) if status == Status.INFEASIBLE else same[0]
    return None


def last_word(results: list[Result]) -> Result:
    """The best, once no start is left. A verdict that no other start shares is only a failure."""
    found = best(results)
    alone = 1 == sum(result.status == found.status for result in results) < len(results)
    if alone and found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return replace(found, status=Status.TOLERANCE_NOT_REACHED)
    return found


def best(results: list[Result]) -> Result:
    """A success; else the most accurate; else the one nearest to a solution."""

    def rank(result: Result) -> tuple[bool, float, bool, float, float]:
        if result.status == Status.SOLVED:
            return False, 0.0, False, 0.0, result.outcome.objective
        outcome = result.outcome
        f, off = np.nan_to_num([outcome.f, outcome.infeasibility], nan=np.inf).tolist()
        # In its own sizes, an iterate that has run away can look as feasible as any.
        return True, result.tolerance_met, abs(f) > far, max(off, INCONSISTENT), f

    sizes = np.abs([result.outcome.f for result in results])
    far = FAR * max(1.0, sizes[np.isfinite(sizes)].min(initial=np.inf))
    return min(results, key=rank)


def _collapsed(result: Result) -> bool:
    """Whether the horizon has shrunk to nothing, which is stationary for many a wrong reason."""
    fields = result.outcome.fields
    instance, dual = fields.instance, fields.point.dual
    if dual is None or not len(instance.durations) == len(fields.phases) > 0:
        return False
    places, sizes = fields.durations, fields.scales.variables[instance.durations]
    pressed = dual[0, places] * sizes > fields.point.x[places] / sizes
    return bool((pressed & (instance.lower[instance.durations] == 0)).all())
