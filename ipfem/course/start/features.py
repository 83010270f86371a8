"""A first mesh that follows what is known of the motion: from samples, guesses and forcing.

On a mesh that cannot hold the motion, a solve settles on another one, and refinement then only
makes that one accurate.
"""

import numpy as np

from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import PhaseEquations

from .resolution import forcing

PER_SWING = 3  # elements from a crest to a trough
NOTABLE = 0.05  # of a curve's range, or of its strongest wave: less is no swing
PLACES = np.linspace(0, 1, 2048)  # at which curves are read; a prime number of steps aliases little
GLANCE = np.linspace(0, 1, 48) ** 1.2  # a cheap first look, uneven so that no period hides
FEW_SWINGS = 5  # the usual first mesh holds these
ABOVE_NOISE = 5.0  # times the median amplitude, which white noise exceeds once in 2^25
CROWDED, FEW_SAMPLES = 2.5, 3  # an element may hold so many times its share of samples, or so many
STEEPEST = 4.0  # the ratio of neighbouring widths around a cluster of samples
NARROWEST = 1e-10


def following(
    instance: Instance, e: PhaseEquations, clock: Clock, edges: np.ndarray, most: int
) -> np.ndarray:
    """The edges, with elements divided where more is known to happen, to about `most` in all."""
    if not 0 < clock.elapsed[-1] < np.inf:
        return edges
    swings = np.zeros(len(edges) - 1)  # in each element
    for curve in _known_curves(instance, e, clock):
        if len(marks := _reversals(curve)) > FEW_SWINGS:
            swings = np.maximum(swings, np.diff(np.interp(edges, marks, np.arange(len(marks)))))
    sampled = [(clock.positions(samples.times), samples.columns) for samples, _ in e.samples]
    for positions, columns in sampled:
        for column in columns.values():
            if rate := _swing_rate(positions, column):
                covered = np.diff(edges.clip(positions.min(), positions.max()))
                swings = np.maximum(swings, rate * covered)
    if swings.any():
        edges = divided(edges, np.round(swings * min(PER_SWING, most / swings.sum())))
    if sampled:
        positions = np.unique(np.concatenate([positions for positions, _ in sampled]))
        edges = _around_clusters(edges, positions)
    return edges


def divided(edges: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    """Each element in so many equal parts."""
    if np.max(parts) < 2:
        return edges
    counts = np.append(0, np.broadcast_to(np.maximum(parts, 1), len(edges) - 1).cumsum())
    return np.interp(np.arange(counts[-1] + 1), counts, edges)


def _known_curves(instance: Instance, e: PhaseEquations, clock: Clock) -> list[np.ndarray]:
    """The guesses and the functions of time that may swing, at equal steps over the phase."""
    guesses = [variable.guess for variable in (*e.phase.states, *e.phase.controls)]

    def functions(positions: np.ndarray) -> list[np.ndarray]:
        called = [np.ravel(guess(clock.times(positions))) for guess in guesses if callable(guess)]
        return _usable([*called, *forcing(instance, e, clock, positions)])

    lively = any(len(_reversals(curve)) > FEW_SWINGS for curve in functions(GLANCE))
    rows = _usable([guess for guess in guesses if isinstance(guess, np.ndarray)])
    return rows + functions(PLACES) if lively else rows


def _usable(curves: list[np.ndarray]) -> list[np.ndarray]:
    return [curve for curve in curves if len(curve) > FEW_SWINGS and np.isfinite(curve).all()]


def _reversals(curve: np.ndarray) -> np.ndarray:
    """The positions of a curve's notable crests and troughs, and of its ends."""
    rising = curve[1:] > curve[:-1]
    turns = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    if len(turns) + 2 <= FEW_SWINGS:
        return np.array([0.0, 1.0])
    least, kept, sense = NOTABLE * np.ptp(curve), [0], 0.0
    for turn in [*turns.tolist(), len(curve) - 1]:
        change = curve[turn] - curve[kept[-1]]
        if change * sense > 0:
            kept[-1] = turn
        elif abs(change) > least:
            kept.append(turn)
            sense = np.sign(change)
    return np.array(kept) / (len(curve) - 1)


def _swing_rate(positions: np.ndarray, values: np.ndarray) -> float:
    """The swings per phase of the fastest wave that stands out of the data's noise, or zero."""
    count, span = len(values), np.ptp(positions) if len(values) else 0.0
    if count <= 2 * FEW_SWINGS or not span > 0 or not np.isfinite(values).all():
        return 0.0
    share = (positions - positions.min()) / span
    # Empty bins keep the noise of uneven samples white; the window keeps a trend from leaking.
    windowed = (values - values.mean()) * np.sin(np.pi * share) ** 2
    binned = np.bincount(np.round(share * 4 * count).astype(int), windowed)
    amplitudes = np.abs(np.fft.rfft(binned[:-1]))[: count // 2 + 1]
    floor = max(ABOVE_NOISE * np.median(amplitudes), NOTABLE * amplitudes.max())
    swings = 2 * np.flatnonzero(amplitudes > floor).max(initial=0)
    return float(swings / span) if swings > FEW_SWINGS else 0.0


def _around_clusters(edges: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """With crowded elements split at their middle samples, and their neighbours graded."""
    given, most = edges, max(CROWDED * len(positions) / (len(edges) - 1), FEW_SAMPLES)
    while True:
        first, stop = positions.searchsorted(edges[:-1], "right"), positions.searchsorted(edges[1:])
        crowded = (stop - first > most) & (np.diff(edges) > NARROWEST)
        if not crowded.any():
            break
        edges = np.sort(np.append(edges, positions[(first + stop)[crowded] // 2]))
    while edges is not given:
        widths = np.diff(edges)
        beside = np.minimum(np.append(widths[1:], np.inf), np.append(np.inf, widths[:-1]))
        if not (steep := widths > STEEPEST * np.maximum(beside, NARROWEST)).any():
            break
        edges = divided(edges, 1 + steep)
    return edges
