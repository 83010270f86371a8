"""The record of a solve with discrete controls: exact values, their switches, and the bound."""

from dataclasses import replace

import numpy as np

from ipfem.model.form import Form
from ipfem.results.records.record import Curve, Primal, Record

from .search import Answer


def recorded(record: Record, form: Form, answer: Answer) -> Record:
    phases = record.phases
    if answer.rounded:
        phases = tuple(_exact(primal, form, p) for p, primal in enumerate(phases))
    message = answer.verdict or answer.remark + record.message
    return replace(record, phases=phases, message=message, relaxed_objective=answer.bound)


def _exact(primal: Primal, form: Form, p: int) -> Primal:
    """The equation that ties a control to its sequence holds only to roundoff."""
    allowed = {u.symbol: np.array(u.values) for u in form.phases[p].controls if u.values}
    controls, switches = dict(primal.controls), [primal.switches]
    for declared in form.declared:
        if (values := allowed.get(declared.symbols.item(0))) is None:
            continue
        old = controls[declared.name].coefficients
        new = np.zeros_like(old)
        new[:, 0] = values[np.abs(old[:, 0, ..., None] - values).argmin(-1)]
        bounds = (np.full(declared.symbols.shape, value) for value in values[[0, -1]])
        controls[declared.name] = Curve(new, *bounds)
        jumps = np.diff(new[:, 0], axis=0).any(axis=tuple(range(1, old.ndim - 1)))
        switches.append(primal.edges[1:-1][jumps])
    return replace(primal, controls=controls, switches=np.unique(np.concatenate(switches)))
