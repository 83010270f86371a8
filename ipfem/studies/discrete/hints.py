"""Points to `values=` where an equation such as `u * (1 - u) == 0` is meant to do its job."""

import numpy as np

from ipfem.model.form import RATE, Form

# Dense near zero and reaching to ±1000. None is a round number, as roots tend to be.
PROBES = np.sinh(np.linspace(-7.6, 7.7, 2000))


def hint(form: Form) -> str:
    """A sentence to end a message with; empty for nearly every model."""
    if "discrete hint" not in form.cache:
        form.cache["discrete hint"] = _hint(form)
    return form.cache["discrete hint"]


def _hint(form: Form) -> str:
    graph = form.graph
    names = {s: d.name for d in form.declared if d.kind == "control" for s in d.symbols.flat}
    for phase in form.phases:
        continuous = {u.symbol for u in phase.controls if not u.values} & names.keys()
        for r in (r for r in phase.relations if r.equality and not graph.masks[r.node] & RATE):
            if len(used := graph.symbols([r.node])) == 1 and used[0] in continuous:
                signs = np.sign(graph.evaluate([r.node], {used[0]: PROBES})[0])
                if (signs[1:] * signs[:-1] < 0).sum() > 1:
                    return (
                        f"\nUnder {r.origin}, the solver cannot move {names[used[0]]} from one "
                        "root to another. In its place, list the allowed values, as in "
                        f'control("{names[used[0]]}", values=[0, 1]).'
                    )
    return ""
