"""Finds the discontinuities at which a solution's model really jumps, and where their ramps lie."""

from dataclasses import replace

import numpy as np

from ipfem.fem.fields import Fields, PhaseFields
from ipfem.fem.penalty import Penalty
from ipfem.model.form import DECISION, PARAMETER
from ipfem.symbolic.derivatives import gradient
from ipfem.transform.nonsmooth.discontinuities import Discontinuity, beside, centre

from .interface import Continuation, narrower
from .paths import FIRST_WIDTH, RESTING, Path, passing

LEVELS = np.array([-3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3])  # in half widths
PROJECTIONS, ARRIVED = 8, 1e-10  # Newton steps onto a threshold, and the share of the range left
CONTINUOUS = 1e-6  # a jump is none if the two branches elsewhere differ by this much more


class Ramps(Continuation):
    name = "ramps"
    advice = (
        "The jump in {} could not be made sharp. Give each side of it a phase of its own, or use"
        " ipfem.smooth_sign."
    )

    def relaxed(self, penalty: Penalty, fields: Fields, failed: bool) -> Penalty:
        new = unramped(fields)
        return replace(penalty, ramps={**penalty.ramps, **new}) if new else penalty

    def narrowed(self, penalty: Penalty, factor: float) -> Penalty:
        return replace(penalty, ramps=narrower(penalty.ramps, factor))

    def nodes(self, fields: Fields, p: int) -> np.ndarray:
        """They divide each ramp, and its surroundings, into a few elements."""
        graph, found = fields.instance.form.graph, [np.zeros(0)]
        for jump in fields.phases[p].equations.discontinuities:
            if width := fields.penalty.ramps.get(jump.node):
                levels = width * (LEVELS + centre(graph.entries[jump.node][0]))
                found.append(Path(fields, p).nodes(jump.offset, levels, jump.spacing))
        return np.concatenate(found)

    def constructs(self, penalty: Penalty) -> list[int]:
        return list(penalty.ramps)


def unramped(fields: Fields) -> dict[int, float]:
    """A first width for each discontinuity that is crossed with a jump, and has no ramp yet."""
    graph, widths = fields.instance.form.graph, {}
    for p, phase in enumerate(fields.phases):
        discontinuities = [
            jump
            for jump in phase.equations.discontinuities
            if jump.node not in fields.penalty.ramps
        ]
        if not discontinuities:
            continue
        path, found = Path(fields, p), []
        for jump in discontinuities:
            operand = graph.entries[jump.node][1 + jump.side]
            values, offset = path(jump.node), path(jump.offset)
            spread = path.spread(jump.offset if jump.spacing == np.inf else operand)
            # Resting on a threshold counts too: which side the iterate is on is then an accident.
            resting = np.abs(offset) < RESTING * spread
            crossed = ((values[1:] != values[:-1]) | (resting[1:] & resting[:-1])).nonzero()[0]
            # A crossing that another phase has must be able to move into this one.
            beside = np.abs(offset[[0, -1]])[_free_ends(phase)] < LEVELS[-1] * FIRST_WIDTH * spread
            beside &= bool(fields.penalty.ramps) and len(fields.phases) > 1
            if (len(crossed) or beside.any()) and spread > 0 and jumps_at(path, jump, spread):
                found.append((jump, offset, spread, passing(offset, jump.spacing, 0.0)))
        # A ramp wider than the window that it opens would hide that window.
        passings = np.concatenate([[], *(at for *_, at in found)])
        for jump, offset, spread, _ in found:
            slopes = gradient(graph, jump.offset, graph.symbols([jump.offset]))
            turns = any(graph.masks[slope] > PARAMETER for slope in slopes)
            extremes = [offset.min(), offset.max()] if turns else []
            room = np.abs([*extremes, *np.interp(passings, range(len(offset)), offset)])
            room = room[room > RESTING * spread].min(initial=jump.spacing)
            widths[jump.node] = min(FIRST_WIDTH * spread, min(room, jump.spacing) / 5)
    return widths


def _free_ends(phase: PhaseFields) -> list[bool]:
    states = phase.equations.phase.states
    return [not any(getattr(x, end) for x in states) for end in ("initial", "final")]


def jumps_at(path: Path, jump: Discontinuity, spread: float) -> bool:
    """Whether the branches differ on the threshold. One that is NaN marks a guard, such as
    where(x > 0, √x, 0), which a ramp would undo."""
    if jump.spacing < np.inf:
        return True
    graph, count = path.graph, len(path.positions)
    on, arrived = projected(path, jump.offset, spread)
    at = {symbol: np.append(values, on[symbol][arrived]) for symbol, values in path.inputs.items()}
    branches = []
    for shift in (graph.constant(-np.inf), graph.constant(np.inf)):
        forced = {jump.node: beside(graph, graph.entries[jump.node], jump.side, shift)}
        branches.append(graph.evaluate(graph.substitute(path.phase.equations.unzoned, forced), at))
    for one, other in zip(*branches, strict=True):
        gap = np.abs(one - other) + np.zeros(count + arrived.sum())
        there = np.nan_to_num(gap[count:]) if arrived.any() else gap
        if there.max() > CONTINUOUS * gap[:count].max():
            return True
    return False


def projected(path: Path, offset: int, spread: float) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """The path's points, taken to the threshold by Newton's method; and which have arrived."""
    graph, inputs = path.graph, dict(path.inputs)
    symbols = graph.symbols([offset])
    symbols = [s for s in symbols if graph.masks[s] & DECISION] or [path.phase.equations.phase.time]
    normal = gradient(graph, offset, symbols)
    with np.errstate(all="ignore"):
        for _ in range(PROJECTIONS):
            value, *slopes = graph.evaluate([offset, *normal], inputs)
            length = np.nan_to_num(np.divide(value, sum(np.square(s) for s in slopes)))
            inputs |= {
                s: inputs[s] - length * slope for s, slope in zip(symbols, slopes, strict=True)
            }
    arrived = np.abs(graph.evaluate([offset], inputs)[0]) < ARRIVED * spread
    arrived &= path(offset) != 0  # a clipped operand is zero far from its threshold too
    return inputs, arrived
