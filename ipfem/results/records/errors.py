"""The estimated errors of the variables, by the user's names."""

import numpy as np

from ipfem.accuracy.verify.estimate import Estimate
from ipfem.accuracy.verify.paths import contact_jumps, yielding
from ipfem.course.continuation.together import required_nodes
from ipfem.fem.fields import Fields
from ipfem.model.symbols import qualified

from .extract import full_name, numbers_of


def by_number(fields: Fields, estimate: Estimate | None) -> np.ndarray:
    """Each variable's largest error. None exceeds the width between its bounds."""
    instance = fields.instance
    errors = np.full(len(instance.variables), np.inf)
    if estimate and estimate.unknowns is not None:
        errors[instance.unknowns], carried = estimate.unknowns, 0.0
        for p, (phase, paths, nodes) in enumerate(
            zip(fields.phases, estimate.paths, required_nodes(fields), strict=True)
        ):
            largest = np.max([paths.largest, contact_jumps(phase, nodes), yielding(fields, p)], 0)
            errors[phase.numbers[: len(largest)]] = largest
            # What a misplaced switch does to a state, all other variables integrate.
            states = phase.equations.states
            shares = (paths.switches[states] / paths.magnitudes[states, None]).max(0, initial=0.0)
            carried += shares @ phase.mesh.widths
        errors = np.maximum(errors, (carried + estimate.smoothing) * fields.scales.variables)
    return np.fmin(np.where(np.isnan(errors), np.inf, errors), instance.upper - instance.lower)


def by_name(fields: Fields, errors: np.ndarray) -> dict[str, np.ndarray]:
    form = fields.instance.form
    named = {
        full_name(form, declared): np.asarray(errors[numbers])
        for declared, numbers in numbers_of(fields.instance)
    }
    return _of_end_times(fields, errors[fields.instance.unknowns]) | named


def _of_end_times(fields: Fields, unknowns: np.ndarray) -> dict[str, np.ndarray]:
    """They are sums of unknown numbers, so each of those is moved in turn."""
    instance = fields.instance
    if not (phases := instance.form.phases):
        return {}
    nodes = [node for phase in phases for node in (phase.t0, phase.duration)]

    def ends(values: np.ndarray) -> np.ndarray:
        return np.reshape(instance.settings(nodes, values), (-1, 2)).cumsum(1)

    times, errors = ends(fields.unknowns), np.zeros((len(phases), 2))
    used = set(instance.form.graph.symbols(nodes))
    for k, unknown in enumerate(instance.form.unknowns):
        if unknown.symbol in used:
            moved = fields.unknowns.copy()
            moved[k] += (step := fields.scales.variables[instance.unknowns][k])
            slopes = np.abs(ends(moved) - times) / step
            errors += np.where(slopes > 0, slopes * unknowns[k], 0.0)
    named: dict[str, np.ndarray] = {}
    for phase, (start, end) in zip(phases, errors, strict=True):
        named |= {qualified(phase.name, "t0"): start, qualified(phase.name, "tf"): end}
    named |= {"t0": errors[times[:, 0].argmin(), 0], "tf": errors[times[:, 1].argmax(), 1]}
    return {name: np.asarray(error) for name, error in named.items()}
