"""The backward sweep, and the gains that follow from it.

It carries a basis of the changes (y, λ) from which the future is optimal. That is Riccati's
equation, for λ = P y, in a form that stays finite where end conditions make P infinite.
"""

from typing import Any

import numpy as np
from scipy.linalg import expm

from ipfem.core.numbers import floats
from ipfem.fem.fields import Fields

from ..records.curves import LINK, distribute
from ..records.record import Evidence, Record
from .arc import Arc
from .ends import final_frame
from .obstacles import check_future, check_model, refusal
from .quadratic import ACTIVE

# The Magnus rule of order four without commutators, which would grow with the stiffness.
GAUSS, BLEND = (middle + np.array([-1, 1]) / np.sqrt(12) for middle in (0.5, 0.25))
# Steps in a phase. They follow M, for the mesh was chosen for the solution and not its neighbours.
LEAST_STEPS, MOST_STEPS, PER_ELEMENT = 100, 1000, 4
REACH = 0.5  # the step that is aimed at, times the fastest rate
GROWTH = 12.0  # an exponent: a step is taken in parts, lest fast columns drown the slow ones
MOST_PARTS = 1_000_000  # in a phase
BLOCK = 1 << 21  # entries of matrices held at once
UNBOUNDED = 1e12  # a condition number at which the gain is rounding


def feedback(record: Record, evidence: Evidence, fields: Fields, times: Any) -> np.ndarray:
    times = floats(times, "the times")
    if record.status != "solved":
        raise ValueError(f"feedback() needs an optimum, but the status is {record.status!r}")
    if not record.phases or not np.size(times):
        raise ValueError("feedback() needs a problem with a horizon, and at least one time")
    check_model(fields)
    flat, parts = times.ravel(), []
    for p, share in enumerate(distribute(record.phases, flat, "the solution")):
        if flat[share].size:
            parts.append((share, _in_phase(record, evidence, fields, p, flat[share])))
    if len(shapes := {gains.shape[1:] for _, gains in parts}) > 1:
        raise ValueError("the phases differ in their controls or states: ask for each one's times")
    result = np.empty((len(flat), *shapes.pop()))
    for share, gains in parts:
        result[share] = gains
    return result.reshape(times.shape + result.shape[1:])


def _in_phase(
    record: Record, evidence: Evidence, fields: Fields, p: int, times: np.ndarray
) -> np.ndarray:
    form = fields.instance.form
    own = [d for d in form.declared if d.phase == p and d.kind == "control"]
    symbols = [u.symbol for u in form.phases[p].controls]
    rows = [symbols.index(symbol) for declared in own for symbol in declared.symbols.flat]
    if not (rows and form.phases[p].states and form.sense):
        raise ValueError("feedback() needs states, controls and an objective")
    future = _future(record, p)
    free = _free_times(fields, future)
    arcs = [Arc(fields, evidence.phases[k], k, free, k == p) for k in future]
    arc = arcs[0]
    times = times.clip(*arc.edges[[0, -1]])
    moves = arc.linearised(times)[1][:, rows]
    gains = moves[..., : arc.count].copy()
    # A control that its limits determine needs no look at the future.
    steered = abs(moves[..., arc.size :]).max((1, 2)) > 1 / UNBOUNDED
    if steered.any():
        frame = np.zeros((0, 0))
        for k in reversed(range(len(arcs))):
            wanted = arcs[k].edges[:1] if k else times[steered]
            check_future(fields, future[k], wanted.min())
            frames = _swept(arcs[k], final_frame(arcs[k], arcs[k + 1 :], frame), wanted)
            frame = frames[0]
        gains[steered] = moves[steered] @ _per_state(arc, frames, times[steered])
    return gains * arc.control_sizes[rows, None] / arc.state_sizes + 0.0  # no negative zeros


def _future(record: Record, p: int) -> list[int]:
    """The phase, and those that follow it in time."""
    spans = np.array([phase.edges[[0, -1]] for phase in record.phases])
    order = np.argsort(spans[:, 0], kind="stable").tolist()
    if (abs(spans[order[1:], 0] - spans[order[:-1], 1]) > LINK * np.ptp(spans)).any():
        raise refusal("the phases do not follow one another in time")
    return order[order.index(p) :]


def _free_times(fields: Fields, future: list[int]) -> list[int]:
    """The unknowns that move an end still to come, and are not on a bound."""
    instance, form = fields.instance, fields.instance.form
    phases = [form.phases[k] for k in future]
    moving = set(form.graph.symbols([n for phase in phases for n in (phase.t0, phase.duration)]))
    past = [
        node
        for k, phase in enumerate(form.phases)
        if k not in future
        for node in (phase.t0, phase.duration)
    ]
    moving -= set(form.graph.symbols([phases[0].t0, *past]))
    limits = np.array([instance.lower, instance.upper])[:, instance.unknowns]
    room = abs(limits - fields.unknowns).min(0) / fields.scales.variables[instance.unknowns]
    pairs = zip(form.unknowns, room, strict=True)
    return [u.symbol for u, gap in pairs if u.symbol in moving and gap > ACTIVE]


def _swept(arc: Arc, frame: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The frame at each of the times, from that at the phase's end."""
    edges = np.union1d(arc.edges[arc.edges > times.min()], times)
    if len(edges) == 1:
        return np.array([frame] * len(times))
    widths = np.diff(edges)
    rates = abs(np.linalg.eigvals(arc.linearised(edges[:-1] + widths / 2)[0])).max(1)
    span = edges[-1] - edges[0]
    density = np.clip(rates / REACH, LEAST_STEPS / span, MOST_STEPS / span)
    counts = np.maximum(np.ceil(widths * density), PER_ELEMENT)
    if rates @ widths > GROWTH * MOST_PARTS:
        raise refusal("the neighbouring optima are too stiff to be followed")
    parts = np.ceil(rates * widths / counts / (2 * GROWTH)).clip(1).repeat(counts.astype(int))
    marks = np.append(0, counts.cumsum()).astype(int)
    grid = np.interp(np.arange(marks[-1] + 1), marks, edges)
    wanted = marks[edges.searchsorted(times)].tolist()
    found, block = dict.fromkeys(wanted, frame), max(1, BLOCK // len(arc.sizes) ** 2)
    for stop in range(len(grid) - 1, 0, -block):
        part = grid[(start := max(0, stop - block)) : stop + 1]
        steps = np.diff(part)
        shares = (steps / parts[start:stop])[:, None, None]
        a, b = (arc.linearised(part[:-1] + g * steps)[0] * shares for g in GAUSS)
        halves = [expm(-(near * a + far * b)) for near, far in (BLEND, BLEND[::-1])]
        for k in reversed(range(start, stop)):
            for half in halves:
                for _ in range(int(parts[k])):
                    frame = np.linalg.qr(half[k - start] @ frame)[0]
            if k in found:
                found[k] = frame
    return np.array([found[k] for k in wanted])


def _per_state(arc: Arc, frames: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The change of (y, λ) for a unit change of each state, with the free times optimal again."""
    n, y = arc.count, arc.size
    conditions = np.zeros((len(times), y, 2 * y))
    conditions[:, :n, :n] = np.eye(n)
    if arc.shifted:
        present = arc.present(times)
        conditions[:, n, n:y] = present
        conditions[:, n + 1 :, y + n :] = np.linalg.svd(present[:, None])[2][:, 1:]
    matrix = conditions @ frames
    if (infinite := np.linalg.svd(matrix)[1][:, -1] < 1 / UNBOUNDED).any():
        raise refusal(
            f"from t = {times[infinite].min():.6g} the controls cannot meet the end conditions "
            "after every small change of the states, so the gain is infinite"
        )
    return frames @ np.linalg.inv(matrix)[..., :n]
