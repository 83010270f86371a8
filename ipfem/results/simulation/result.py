"""What `Solution.simulate` returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Simulation:
    """How far the simulated states are from the solution's, at the mesh nodes."""

    deviation: float  # the largest of `deviations`, each over max(1, its state's magnitude)
    deviations: dict[str, float]  # by state, in its own units
    times: dict[str, np.ndarray] = field(repr=False)  # by state: the nodes of its phase
    states: dict[str, np.ndarray] = field(repr=False)  # by state: the simulated values at `times`
