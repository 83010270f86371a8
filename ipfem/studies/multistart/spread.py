"""Seeded guesses that are spread over the ranges of the variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipfem.model.form import State
from ipfem.results.records.extract import as_earlier, numbers_of
from ipfem.results.solution import Solution
from ipfem.transform.equations.instance import Instance

POSITIONS = np.linspace(0.0, 1.0, 49)  # of a guess's values in its phase
BLOCK = 8  # so many starts form a Latin hypercube; more starts only add blocks
PIECES = (1, 2, 3, 4, 2, 3, 6, 4)  # the levels of a control, for each start of a block
WIDE = 30.0  # bounds this many sizes apart may only be a precaution
REACH = 3.0  # without two bounds, a variable is moved by up to this many sizes
DECADE = 10.0  # and beside one bound, to this many times nearer or further


@dataclass(frozen=True, eq=False)
class Range:
    """Where one scalar variable may lie."""

    name: str
    kind: str  # "state", "control" or "unknown"
    lower: float
    upper: float
    usual: np.ndarray  # at POSITIONS: the first solution, or else the guess
    size: float
    held: tuple[bool, bool]  # whether the initial and the final value are fixed

    def at(self, shares: np.ndarray, near: bool) -> np.ndarray:
        """The values at shares from 0 to 1 of the range. If `near`, wide bounds are not filled."""
        lower, upper, centre = self.lower, self.upper, float(self.usual.mean())
        if upper - lower < (WIDE * self.size if near else np.inf):
            if lower > 0 and upper > DECADE**2 * lower:
                return lower * (upper / lower) ** shares
            return lower + (upper - lower) * shares
        swing = 2 * shares - 1
        bound, side = (lower, 1) if centre - lower <= upper - centre else (upper, -1)
        if (gap := abs(centre - bound)) < REACH * self.size:
            values = bound + side * max(gap, self.size) * DECADE**swing
        else:
            values = centre + REACH * self.size * swing
        return values.clip(lower, upper)


def ranges(instance: Instance, first: Solution) -> list[Range]:
    """Of the declared variables and the free times."""
    numbers = {int(n) for _, entries in numbers_of(instance) for n in entries.flat}
    numbers |= set(instance.durations)
    found = as_earlier(instance, first._record, None).guesses if first.success and numbers else {}
    fields = first._finished.fields
    pairs = zip(fields.instance.variables, fields.scales.variables, strict=True)
    scales = {v.name: float(scale) for v, scale in pairs if v and first.success}
    result = []
    for n in sorted(numbers | set(found)):
        variable, lower, upper = instance.variables[n], instance.lower[n], instance.upper[n]
        if variable is None or lower == upper:
            continue
        if n in found:
            usual = found[n](POSITIONS)
        else:
            ends = instance.likely_ends[:, n]
            known = variable.guess if isinstance(variable.guess, np.ndarray) else ends[ends == ends]
            known = known if len(known) else np.zeros(1)
            usual = np.interp(POSITIONS, np.linspace(0, 1, len(known)), known)
        usual = usual.clip(lower, upper)
        # A variable that rests at zero says nothing of its size.
        size, scale = float(np.abs(usual).max()), scales.get(variable.name, 0.0)
        size = variable.scale or (size if size > max(scale, 1e-3) / WIDE else max(scale, 1.0))
        kind = "state" if isinstance(variable, State) else "control"
        kind = "unknown" if n >= instance.unknowns.start else kind
        held = bool(np.isfinite(instance.initial[n])), bool(np.isfinite(instance.final[n]))
        result.append(Range(variable.name, kind, lower, upper, usual, size, held))
    return result


def guesses(variables: Sequence[Range], start: int, states: bool) -> dict[str, np.ndarray]:
    """Steps for each control, a value for each unknown and, with `states`, a detour for each."""
    block, row = divmod(start, BLOCK)
    random = np.random.RandomState(block)  # unlike a Generator's, its stream never changes
    shape = len(variables), max(PIECES), BLOCK
    strata = random.random_sample(shape).argsort(2)
    table = ((strata + random.random_sample(shape)) / BLOCK)[..., row]
    pieces, near = PIECES[(row + block) % BLOCK], bool((start // 2 + start // 4) % 2)
    piece = np.minimum(POSITIONS * pieces, pieces - 1).astype(int)
    found = {}
    for variable, shares in zip(variables, table, strict=True):
        if variable.kind == "unknown":
            found[variable.name] = variable.at(shares[:1], near)
        elif variable.kind == "control":
            found[variable.name] = variable.at(shares[piece], near)
        elif states:
            found[variable.name] = _detour(variable, shares[: (pieces + 1) // 2], near)
        elif not variable.held[0]:  # the integration sets out from here
            found[variable.name] = variable.at(shares[:1], near)
    return found


def _detour(state: Range, shares: np.ndarray, near: bool) -> np.ndarray:
    """A line through drawn points, between the ends that are fixed."""
    points = state.at(shares, near)
    first = state.usual[0] if state.held[0] else points[0]
    last = state.usual[-1] if state.held[1] else points[-1]
    return np.interp(POSITIONS, np.linspace(0, 1, len(points) + 2), [first, *points, last])
