"""States on which nothing depends, and whose multipliers must therefore vanish.

If such a state is unstable and should grow by over 1e7, the shift of the Newton steps charges for
that growth, and the controls are spent on holding it down. No residual shows it.
"""

import numpy as np

from ipfem.fem.fields import Fields, PhaseFields

from ..verify.outcome import Outcome, allowed_error

TOUCHING = 1e-3  # of its size: a state this near to a bound may be held by it
NOISE = 1e3  # times the allowed error, which the barrier and the tolerance can put there


def burden(outcome: Outcome, tol: float) -> float:
    """What their multipliers charge for a change by their sizes, over what noise explains."""
    fields, worst = outcome.fields, 0.0
    for p, phase in enumerate(fields.phases):
        if rows := _equations_of_passengers(fields, p, phase):
            element, e = phase.element, phase.equations
            low = element.relation_rows(phase.multipliers, e.equation_rows)[rows, 0]
            sizes = (phase.sizes[:, None] * phase.profile.relations)[rows]
            worst = max(worst, float((np.abs(low) * sizes).sum(0) @ phase.mesh.widths))
    return worst / (NOISE * allowed_error(outcome, tol))


def _equations_of_passengers(fields: Fields, p: int, phase: PhaseFields) -> list[int]:
    e, instance = phase.equations, fields.instance
    numbers = phase.numbers[e.states]
    values = phase.element.variable_columns(phase.values, e.states)
    gaps = np.minimum(
        values.min((1, 2), initial=np.inf) - instance.lower[numbers],
        instance.upper[numbers] - values.max((1, 2), initial=-np.inf),
    )
    free = np.isnan(instance.final[numbers]) & (gaps > TOUCHING * fields.scales.variables[numbers])
    passengers = set(free.nonzero()[0].tolist())
    passengers -= {state for own, state, _ in instance.equations.places.values() if own == p}
    if not passengers:
        return []
    graph, sums = e.form.graph, e.phase.all_totals
    nodes = [total.integrand for total in sums] + [samples.node for samples, _ in e.samples]
    used = set(graph.symbols(nodes + [relation.node for relation in e.inequalities]))
    passengers -= {i for i, x in enumerate(e.phase.states) if {x.symbol, x.rate} & used}
    _, relation, variable, by_rate = e.dynamics.entries
    while passengers:
        theirs = np.isin(variable, list(passengers))
        own = np.setdiff1d(relation[theirs & (by_rate > 0)], relation[~theirs & (by_rate > 0)])
        felt = set(variable[theirs & ~np.isin(relation, own)].tolist())
        if not felt:
            return own.tolist() if len(own) <= len(passengers) else []
        passengers -= felt
    return []
