"""Reads the order of events off a smoothed solution."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.model.form import DECISION, PARAMETER
from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import ONE, ZERO
from ipfem.transform.nonsmooth.complementarity import limits_on
from ipfem.transform.nonsmooth.discontinuities import Discontinuity, can_stay, centre
from ipfem.transform.nonsmooth.stages import Stage, Staging
from ipfem.transform.nonsmooth.zones import Zone

from .paths import POINTS, Path, limit_size

MOST_EVENTS = 40  # each is an unknown that every element of its phase depends on
MIXED = 0.62  # half widths from a ramp's middle, within which each side has a share of over 5%
NEAR = 3.0  # widths: a limit with more room does not bind
INSTANT = 1e-7  # of a phase: no stage is shorter
FAR = 30.0  # times a limit's size: a case with more room than this is no limit


class Modes(NamedTuple):
    """Of one condition or product, along a path."""

    numbers: np.ndarray
    mixed: np.ndarray  # where it is between two modes
    stages: dict[int, Stage]  # by number


def mixed_time(fields: Fields) -> float:
    """Passages take ever less as they narrow. A solution that slides along a threshold does not."""
    total = 0.0
    for p in range(len(fields.phases)):
        path = Path(fields, p)
        total += sum(np.trapezoid(1.0 * m.mixed, path.positions) for m in _modes(fields, path))
    return float(total)


def needs_stages(fields: Fields) -> bool:
    """A limit holds at nodes, and each node is caught on its own side of a corner. So narrowing
    alone may settle with an event on the wrong node."""
    paths = (Path(fields, p) for p in range(len(fields.phases)) if fields.penalty.zones)
    return bool(fields.penalty.products) or any(
        not path(zone.node).max() < -NEAR * fields.penalty.zones[zone.key]
        for path in paths
        for zone in path.phase.equations.zones
    )


def all_stagings(fields: Fields) -> list[list[Staging | None]]:
    """The one that the fields show. A smoothed crossing clings to a link between phases, so one
    that lies there is also tried on either side."""
    if not (shown := stagings(fields)):
        return []
    found = {_counts(shown): shown}
    for aside in (-NEAR, NEAR) if len(fields.phases) > 1 and fields.penalty.ramps else ():
        if (other := stagings(fields, aside)) and sum(_counts(other)) >= sum(_counts(shown)):
            found.setdefault(_counts(other), other)
    return list(found.values())


def _counts(found: list[Staging | None]) -> tuple[int, ...]:
    return tuple(len(staging.events) if staging else 0 for staging in found)


def stagings(fields: Fields, aside: float = 0.0) -> list[Staging | None] | None:
    """Per phase, with the ramps' thresholds so many widths aside. None if some phase cannot be
    staged, or none needs to be."""
    found: list[Staging | None] = []
    for p, phase in enumerate(fields.phases):
        path, e = Path(fields, p), phase.equations
        jumps = [jump for zone in e.zones for jump in zone.conditions]
        jumps += _ramped(path)
        if can_stay(path.graph, (_operand(path, jump) for jump in jumps)):
            return None
        modes = list(_modes(fields, path, aside))
        found.append(_staging(fields, p, path, modes) if modes else None)
        if modes and not found[-1]:
            return None
    return found if any(found) else None


def _staging(fields: Fields, p: int, path: Path, modes: list[Modes]) -> Staging | None:
    e, clock, positions = fields.phases[p].equations, fields.clocks[p], path.positions
    clear = (~np.any([m.mixed for m in modes], axis=0)).nonzero()[0]
    numbers = np.array([m.numbers[clear] for m in modes])
    changes = (numbers[:, 1:] != numbers[:, :-1]).any(0).nonzero()[0]
    if not len(clear) or len(changes) > MOST_EVENTS:
        return None
    events = (positions[clear[changes]] + positions[clear[changes + 1]]) / 2
    stages = [
        _joined(path, [m.stages[k] for m, k in zip(modes, numbers[:, first], strict=True)])
        for first in (0, *(changes + 1))
    ]
    room = {key: path.spread(node, 0.5) or 1.0 for s in stages for key, node in s.margins.items()}
    free = (path.graph.masks[e.phase.t0] | path.graph.masks[e.phase.duration]) & DECISION
    samples = np.concatenate([[], *(s.times for s, _ in e.samples)])
    undelayed = replace(clock, lags=())  # the echoes of kinks may move with the events
    fixed = np.append(fields.instance.nodes(e, undelayed, not free), clock.positions(samples))
    events = np.where(np.isin(events, fixed), events + 10 * INSTANT, events)
    used = path.graph.symbols(f for one in e.products for pair in one.factors for f in pair)
    times = {float(s): float(clock.times(s)) for s in (*clock.knots, *fixed)}
    staging = Staging(events, stages, room, clock.knots, times, {s: path.size(s) for s in used})
    return staging.without(np.diff([0.0, *events, 1.0]) < INSTANT)


def _joined(path: Path, parts: list[Stage]) -> Stage:
    """Also decides each conditional limit, with some room where it has no case to meet."""
    graph, e = path.graph, path.phase.equations
    values = {node: value for part in parts for node, value in part.values.items()}
    for jump in e.discontinuities:
        if graph.masks[case := graph.substitute([jump.node], values)[0]] <= PARAMETER:
            values[jump.node] = case
    sizes, cases = {zone.node: limit_size(path, zone.cases) for zone in e.zones}, {}
    products = {product.node for product in e.products}
    factors = {node: case for part in parts for node, case in part.cases.items()}
    for node in dict.fromkeys(r.node for r in e.inequalities):
        if node in products:
            (cases[node],) = graph.substitute([node], factors)
        elif (case := graph.substitute([node], values)[0]) != node:
            size = sizes.get(node) or limit_size(path, [case])
            if case == ZERO or (path(case) < -FAR * size).all():
                least = graph.constant(-size)
                case = least if case == ZERO else graph.apply(o.MAX, case, least)
            cases[node] = case
    # A limit that an equation now holds would leave a barrier no room, and its multiplier open.
    for factor in factors.values():
        for node in limits_on(graph, e.phase, factor):
            cases[node] = graph.constant(-limit_size(path, [node]))
    margins = {key: node for part in parts for key, node in part.margins.items()}
    return Stage(values, margins, cases)


def _ramped(path: Path) -> list[Discontinuity]:
    """Without those that only follow from others, as the comparison in sign(x) >= 1 does."""
    jumps = [j for j in path.phase.equations.discontinuities if j.node in path.phase.penalty.ramps]
    graph, fixed = path.graph, dict.fromkeys((jump.node for jump in jumps), ONE)
    operands = graph.substitute([_operand(path, jump) for jump in jumps], fixed)
    return [
        jump for jump, node in zip(jumps, operands, strict=True) if graph.masks[node] > PARAMETER
    ]


def _modes(fields: Fields, path: Path, aside: float = 0.0) -> Iterator[Modes]:
    graph, e, penalty = path.graph, path.phase.equations, fields.penalty
    ramped = _ramped(path)
    for jump in ramped:
        shift = penalty.ramps[jump.node] * (centre(graph.entries[jump.node][0]) + aside)
        mixed = np.abs(path(jump.offset) - shift) < MIXED * penalty.ramps[jump.node]
        yield _cells(path, jump, path(_operand(path, jump)) - shift, mixed)
    for zone in e.zones:
        yield from (
            _sides(fields, path, zone, jump) for jump in zone.conditions if jump not in ramped
        )
    for product in e.products:
        yield from (_vanishing(path, pair) for pair in product.factors)


def _vanishing(path: Path, factors: tuple[int, int]) -> Modes:
    """The factor that is the smaller for its size. That is judged by elements, as it rings."""
    graph, sizes = path.graph, [path.spread(factor, 1) or 1.0 for factor in factors]
    a, b = (
        np.repeat(np.abs(path(factor)).reshape(-1, POINTS).mean(1), POINTS) / size
        for factor, size in zip(factors, sizes, strict=True)
    )
    stages, product = {}, graph.apply(o.MUL, *factors)
    for k, factor in enumerate(factors):
        weight = graph.constant(np.copysign(sizes[1 - k], path(factors[1 - k]).sum()))
        stages[k] = Stage({}, {}, {product: graph.apply(o.MUL, weight, factor)})
    return Modes(1 * (b < a), np.zeros(len(a), bool), stages)


def _sides(fields: Fields, path: Path, zone: Zone, jump: Discontinuity) -> Modes:
    """A point belongs to the side whose threshold and limit it misses by less."""
    outside = fields.penalty.slopes[zone.slope_key(jump.node)] * path(jump.offset)
    true, false = (
        np.nan_to_num(path(path.graph.substitute([zone.node], {jump.node: value})[0]), nan=np.inf)
        for value in (ONE, ZERO)
    )
    misses = np.maximum(outside, true), np.maximum(-outside, false)
    return _cells(path, jump, misses[0] - misses[1], np.zeros(len(outside), bool))


def _operand(path: Path, jump: Discontinuity) -> int:
    op, *operands, _ = path.graph.entries[jump.node]
    return operands[jump.side] if op in (o.FLOOR, o.TABLE) else jump.offset


def _cells(path: Path, jump: Discontinuity, values: np.ndarray, mixed: np.ndarray) -> Modes:
    """By where these values of the operand lie among the thresholds."""
    graph, operand = path.graph, _operand(path, jump)
    op, *operands, spline = graph.entries[jump.node]
    if op == o.FLOOR:
        cells = np.unique(np.floor(values))
        thresholds = np.union1d(cells, cells + 1)
    elif op == o.TABLE:
        thresholds = (spline.xs, spline.ys)[jump.side][1:-1]
    else:
        thresholds, operands = np.zeros(1), [ZERO, ZERO]
    numbers, stages = thresholds.searchsorted(values, side="right"), {}
    edges = np.r_[-np.inf, thresholds, np.inf]
    for k in np.unique(numbers).tolist():
        low, high = edges[k : k + 2]
        inside = (low + high) / 2 if np.isfinite(high - low) else np.clip(0.0, low + 1, high - 1)
        operands[jump.side] = graph.constant(inside)
        margins = {}
        for side, edge in enumerate((low, high)):
            if np.isfinite(edge):
                above = graph.apply(o.SUB, operand, graph.constant(edge))
                margins[jump.node, side] = above if side else graph.apply(o.NEG, above)
        stages[k] = Stage(
            {jump.node: graph.apply(op, operands[0], operands[1], spline)}, margins, {}
        )
    return Modes(numbers, mixed, stages)
