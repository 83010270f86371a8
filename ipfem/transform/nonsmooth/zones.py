"""Limits that depend on a condition: in a zone, or after an event.

"Where the condition holds, g <= 0" is min(depth, g) <= 0, with the depth to which it holds. That
has no jump, and no large number where there is no limit. It has a corner, which is rounded.
"""

from collections.abc import Callable
from typing import NamedTuple

from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import ONE, ZERO, Graph

from .discontinuities import Discontinuity, can_stay
from .kinks import clearance

MOST_CONDITIONS = 8  # of one limit, whose cases may double with each
FAR = 1e100  # the square of a larger difference might overflow


class Zone(NamedTuple):
    """An inequality, with its cases as a tree."""

    node: int
    conditions: list[Discontinuity]
    splits: dict[int, tuple[int, int, int]]  # node: its condition, and itself if true and if false

    @property
    def key(self) -> tuple:
        """Of its corners' width among the settings, in the inequality's units."""
        return "zone", self.node

    def slope_key(self, condition: int) -> tuple:
        """Of the factor that takes a condition's depth to those units."""
        return "slope", self.node, condition

    @property
    def cases(self) -> list[int]:
        return [n for _, *both in self.splits.values() for n in both if n not in self.splits]


def find_zone(graph: Graph, node: int, jumps: list[Discontinuity]) -> Zone | None:
    """Given the inequality's own discontinuities, which must be comparisons of their own."""
    conditions = {jump.node for jump in jumps}
    if (
        not 0 < len(jumps) <= MOST_CONDITIONS
        or any(graph.entries[c][0] not in (o.LESS, o.LESS_EQUAL) for c in conditions)
        or can_stay(graph, (jump.offset for jump in jumps))
        or not conditions.isdisjoint(graph.below(jump.offset for jump in jumps))
    ):
        return None
    splits, waiting = {}, [node]
    while waiting:
        case = waiting.pop()
        if case not in splits and (left := conditions.intersection(graph.below([case]))):
            true, false = (graph.substitute([case], {min(left): v})[0] for v in (ONE, ZERO))
            splits[case] = min(left), true, false
            waiting += [true, false]
    return Zone(node, jumps, splits)


def cornered(
    source: Graph, zone: Zone, graph: Graph, rebuilt: Callable[[int], int],
    setting: Callable[[tuple], int],
) -> int:  # fmt: skip
    """The inequality in another graph, with rounded corners; unchanged if their width is zero."""
    apply, width = graph.apply, setting(zone.key)
    offsets = {jump.node: rebuilt(jump.offset) for jump in zone.conditions}

    def level(case: int) -> int | None:
        """Negative where the case is met. None if it always is."""
        if case not in zone.splits:
            value = source.value(case)
            return None if value is not None and value <= 0 else rebuilt(case)
        condition, *both = zone.splits[case]
        true, false = map(level, both)
        outside = apply(o.MUL, setting(zone.slope_key(condition)), offsets[condition])
        depths = [apply(o.NEG, outside), outside]
        # The threshold itself, where a solution may well rest, stays with the case that owns it.
        owner = source.entries[condition][0] == o.LESS
        depths[owner] = apply(o.ADD, depths[owner], width)
        pairs = [(depths[0], true), (depths[1], false), (true, false)]  # the last shuts the seam
        worst = None
        for a, b in pairs:
            if a is not None and b is not None:
                least = _least(graph, a, b, width)
                worst = least if worst is None else apply(o.MAX, worst, least)
        return worst

    relaxed = level(zone.node)
    relaxed = graph.constant(-1.0) if relaxed is None else relaxed
    return graph.where(apply(o.LESS, ZERO, width), relaxed, rebuilt(zone.node))


def _least(graph: Graph, a: int, b: int, width: int) -> int:
    """A smooth minimum, which is zero where a b = width². A case that is NaN counts as unmet."""
    apply = graph.apply
    a, b = (
        graph.where(apply(o.LESS, z, graph.constant(FAR)), z, graph.constant(FAR)) for z in (a, b)
    )
    first = apply(o.LESS, a, b)
    low, high = graph.where(first, a, b), graph.where(first, b, a)
    distance = apply(o.MIN, apply(o.SUB, high, low), graph.constant(FAR))
    return apply(o.SUB, low, clearance(graph, distance, width))
