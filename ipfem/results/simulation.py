"""An independent check: SciPy integrates the dynamics under the computed controls."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import DOP853, Radau

from ..model.form import Form
from ..model.symbols import qualified
from .dynamics import Dynamics
from .record import Record

TOLERANCE = 1e-10
# Methods in the order tried, with their most steps in one element. Stiffness exhausts the first.
METHODS = ((DOP853, 50), (Radau, 20_000))


@dataclass(frozen=True, eq=False)
class Simulation:
    """How far the simulated states are from the solution's, at the mesh nodes."""

    deviation: float  # the largest of `deviations`, each over max(1, its state's magnitude)
    deviations: dict[str, float]  # by state, in its own units
    times: dict[str, np.ndarray] = field(repr=False)  # by state: the nodes of its phase
    states: dict[str, np.ndarray] = field(repr=False)


def simulate(record: Record, form: Form, settings: Mapping[int, float]) -> Simulation:
    """`settings` has the values of the parameters and of all the form's unknowns."""
    models = [
        Dynamics(record, form, settings, index)
        for index, phase in enumerate(record.phases)
        if phase.states
    ]
    if not models:
        raise ValueError("cannot simulate: the problem has no states")
    relative, deviations, times, states = [], {}, {}, {}
    for model in models:
        primal, first = model.primal, 0
        computed = model.states_at_nodes()
        simulated = _integrate(model, computed)
        for name, curve in primal.states.items():
            key, shape = qualified(primal.name, name), curve.coefficients.shape[2:]
            own = slice(first, first := first + int(np.prod(shape)))
            errors = abs(simulated[:, own] - computed[:, own]).max(axis=0)
            relative.append((errors / np.maximum(1, abs(computed[:, own]).max(axis=0))).max())
            deviations[key], times[key] = float(errors.max()), primal.edges
            states[key] = simulated[:, own].reshape(-1, *shape)
    return Simulation(float(np.max(relative)), deviations, times, states)


def _integrate(model: Dynamics, computed: np.ndarray) -> np.ndarray:
    """One run through the phase. The integrator restarts at each node, where controls may jump."""
    states, methods = [computed[0]], list(METHODS)
    control = {"rtol": TOLERANCE, "atol": TOLERANCE * model.state_scales, "first_step": 2.0}
    while (element := len(states) - 1) < len(computed) - 1:
        method, limit = methods[0]
        with np.errstate(all="ignore"):
            run = method(model.on(element), -1.0, states[-1], 1.0, **control)
            for _ in range(limit):
                if run.status != "running":
                    break
                run.step()
        if run.status == "finished":
            states.append(run.y)
        elif run.status == "running" and len(methods) > 1:
            del methods[0]
        else:
            left, right = model.primal.edges[element : element + 2]
            raise ValueError(
                f"cannot simulate beyond t = {left + (run.t + 1) / 2 * (right - left):.6g}: "
                "under the computed controls the states blow up, chatter, or leave the region "
                "where the equations can be solved for the rates"
            )
    return np.array(states)
