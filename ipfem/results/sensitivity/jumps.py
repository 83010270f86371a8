"""Where the controls of a phase jump: cleanly at a node, or by a ramp within an element or two."""

from collections.abc import Iterator

import numpy as np

from ipfem.fem.fields import PhaseFields

LEAST = 0.05  # the smallest jump, of the control's range
# How many times steeper than beside it a jump must be, if a side is on a bound and if none is.
STEEP_AT_BOUND, STEEP = 2.0, 20.0
CLEAN = 0.8  # with this share of the jump at one node, there is no ramp
ON, NEAR = 0.01, 0.1  # an element's mean within this share of the jump is on a bound, or near it
REACH = 2  # elements beside a jump in which the bound may hold only weakly


def find_jumps(phase: PhaseFields, limits: np.ndarray) -> tuple[list[range], np.ndarray]:
    """The nodes of each jump, in order, and the places in x that only give a jump its shape.

    `limits` has the lower and the upper bounds of x.
    """
    group, columns = phase.equations.controls, phase.element.variable_columns
    spans, shaping = [], [np.zeros(0, int)]
    if group.stop > group.start:
        modes = phase.mesh.space.controls.to_legendre @ columns(phase.values, group)
        sizes = phase.scales.variables[phase.numbers[group]]
        for own, places, size in zip(modes, columns(phase.index, group), sizes, strict=True):
            clearance = abs(own[0] - limits[:, places[0]]).min(0)
            for first, last, elements in _of_control(own, phase.mesh.widths, clearance, size):
                spans.append((first, last))
                shaping.append(places[:, elements].ravel())
    jumps: list[range] = []
    for first, last in sorted(spans):  # jumps that share a node are one
        if jumps and first < jumps[-1].stop:
            first, last = jumps[-1].start, max(last, jumps.pop()[-1])
        jumps.append(range(first, last + 1))
    return jumps, np.concatenate(shaping)


def _of_control(
    modes: np.ndarray, widths: np.ndarray, clearance: np.ndarray, size: float
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each jump's first and last node, and the elements of its ramp and on the bounds beside it."""
    starts, ends = (-1.0) ** np.arange(len(modes)) @ modes, modes.sum(0)
    mean, linear = modes[0], modes[1:2].sum(0)
    # The levels beside each element come from straight lines, as the end values may ring.
    before, after = (
        np.append(starts[0], (mean + linear)[:-1]),
        np.append((mean - linear)[1:], ends[-1]),
    )
    slopes, beside = (
        np.pad(2 * abs(linear) / widths, 1),
        np.pad(clearance, 1, constant_values=np.inf),
    )
    least = max(LEAST * np.ptp(mean), 1e-6 * max(abs(mean).max(), size))
    numbers, edges = np.arange(len(widths)), np.append(0.0, widths.cumsum())
    sizes = np.zeros(len(widths))  # of the jump that an element is part of
    for extra in (0, 1):  # a ramp around a node shows only across both its elements
        low, high = numbers[: len(numbers) - extra], numbers[extra:]
        rise, length = abs(after[high] - before[low]), edges[high + 1] - edges[low]
        bound = np.minimum(beside[low], beside[high + 2]) < ON * rise
        smooth = np.maximum(slopes[low], slopes[high + 2]) * length
        new = rise > np.maximum(np.where(bound, STEEP_AT_BOUND, STEEP) * smooth, least)
        new &= sizes[low] + sizes[high] == 0
        sizes[low[new]] = sizes[high[new]] = rise[new]
    at_nodes = np.pad(abs(starts[1:] - ends[:-1]), 1)
    for first, last in np.flatnonzero(np.diff(np.pad(sizes > 0, 1))).reshape(-1, 2).tolist():
        size, nodes = sizes[first:last].max(), np.arange(first, last + 1)
        clean = nodes[at_nodes[nodes] > CLEAN * size].tolist()
        for left, right in [(node, node) for node in clean] or [(first, last)]:
            near = numbers[max(left - REACH, 0) : right + REACH]
            shaping = (clearance[near] < NEAR * size) | (left <= near) & (near < right)
            yield left, right, near[shaping & (clearance[near].min() < ON * size)]
