"""An independent check: SciPy integrates the dynamics under the computed controls."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.integrate import DOP853, Radau

from ipfem.model.form import Form
from ipfem.model.symbols import qualified
from ipfem.symbolic.boxes.watch import Notes, told, watching

from ..records.record import Record
from .dynamics import Dynamics
from .result import Simulation

TOLERANCE = 1e-10
MAX_STEPS = 5000  # in one element
BLOW_UP = 1e8  # times the computed state's magnitude
STIFFNESS_CHECK = 25  # explicit steps between looks at the eigenvalues
STABLE_STEP = 2.0  # from this step times eigenvalue on, stability limits the step, not accuracy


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
        notes: Notes = {}
        with np.errstate(all="ignore"), watching(notes):
            simulated = _integrate(model, computed, notes)
        for name, curve in primal.states.items():
            key, shape = qualified(primal.name, name), curve.coefficients.shape[2:]
            own = slice(first, first := first + int(np.prod(shape)))
            errors = abs(simulated[:, own] - computed[:, own]).max(axis=0)
            relative.append((errors / np.maximum(1, abs(computed[:, own]).max(axis=0))).max())
            deviations[key], times[key] = float(errors.max()), primal.edges
            states[key] = simulated[:, own].reshape(-1, *shape)
    return Simulation(float(np.max(relative)), deviations, times, states)


def _integrate(model: Dynamics, computed: np.ndarray, notes: Notes) -> np.ndarray:
    """One run through the phase. The integrator restarts at each node, where controls may jump."""
    states, stiff = [computed[0]], False
    control = {"rtol": TOLERANCE, "atol": TOLERANCE * model.state_scales}
    limits = BLOW_UP * np.maximum(1, model.state_scales)
    for element in range(len(computed) - 1):
        slope, jacobian = partial(model.slope, element), partial(model.jacobian, element)
        control["max_step"] = model.past.shortest / model.halves[element]
        implicit = partial(Radau, jac=jacobian)
        run = (implicit if stiff else DOP853)(slope, -1, states[-1], 1, first_step=2, **control)
        for count in range(1, MAX_STEPS):
            run.step()
            if run.status != "failed":
                model.past.note(element, run)
            if run.status != "running" or (abs(run.y) > limits).any():
                break
            if not stiff and count % STIFFNESS_CHECK == 0:
                radius = abs(np.linalg.eigvals(jacobian(run.t, run.y))).max()
                if stiff := radius * run.step_size > STABLE_STEP:
                    run = implicit(slope, run.t, run.y, 1, **control)
        if run.status != "finished":
            time = model.primal.edges[element] + (run.t + 1) * model.halves[element]
            raise ValueError(
                f"cannot simulate beyond t = {time:.6g}: under the computed controls the states "
                "blow up, chatter, or leave the region where the equations can be solved for the "
                "rates" + ("." + found if (found := told(notes)) else "")
            )
        states.append(run.y)
    return np.array(states)
