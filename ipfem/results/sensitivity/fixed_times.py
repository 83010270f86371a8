"""The times to which a mesh is tied: waypoints, samples, and where the model jumps or kinks.

When a parameter moves them, or moves the horizon beneath them, the mesh has to follow.
"""

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.transform.equations.breakpoints import breakpoint_times
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance

BEYOND = 1e-9  # of the horizon: a fixed time this far outside is on its end
MARGIN = 1.234e-3  # breakpoints are sought this far outside. Not round, lest one lie just there.


class FixedTimes:
    """Those of one phase. Positions are in the mesh's coordinate."""

    def __init__(self, fields: Fields, p: int) -> None:
        self.equations, self.unknowns = fields.phases[p].equations, fields.unknowns.tolist()
        self.edges, clock = fields.meshes[p].edges, fields.clocks[p]
        length = clock.elapsed[-1]
        self.window = Clock(
            clock.knots, clock.t0 - MARGIN * length, clock.elapsed * (1 + 2 * MARGIN)
        )
        elapsed = self._times(fields.instance) - clock.t0
        self.inside = abs(elapsed - length / 2) <= (0.5 + BEYOND) * length
        positions = self._positions(fields.instance)
        self.order = positions.argsort()
        self.positions = positions[self.order]

    def shifts(self, instance: Instance) -> np.ndarray:
        """How far other parameters move each. NaN if they change their number."""
        return self._positions(instance)[self.order] - self.positions

    def keep_apart(self, instance: Instance) -> bool:
        """Whether no two come much nearer, and none part that coincide."""
        return bool(
            (abs(np.diff(self.shifts(instance))) <= np.diff(self.positions) / 2 + 1e-11).all()
        )

    def moved_edges(self, instance: Instance) -> np.ndarray:
        shifts = np.interp(self.edges, self.positions, self.shifts(instance))
        shifts[[0, -1]] = 0.0
        return self.edges + shifts

    def _positions(self, instance: Instance) -> np.ndarray:
        clock, times = instance.clock(self.equations, self.unknowns), self._times(instance)
        if len(times) != len(self.inside):
            times = np.full(len(self.inside), np.nan)
        return np.append(clock.knots, clock.positions(times[self.inside]))

    def _times(self, instance: Instance) -> np.ndarray:
        e = self.equations
        times = [point.time for point in e.phase.points]
        times += breakpoint_times(e.form, e.phase, instance.parameters, self.window)
        return np.concatenate([times, *(samples.times for samples, _ in e.samples)])
