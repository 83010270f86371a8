"""Tells each black box the bounds of the variables that are its inputs.

Polynomials overshoot a bound between their nodes, and a function may well end there.
"""

from dataclasses import replace

from ipfem.model.form import Form
from ipfem.model.limits import plain_bounds
from ipfem.symbolic.boxes.box import Box
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operations import CALL
from ipfem.symbolic.ranges import WHOLE


def with_domains(form: Form) -> Form:
    graph = form.graph
    if not (calls := [node for node, entry in enumerate(graph.entries) if entry[0] == CALL]):
        return form
    variables = (*form.unknowns, *(v for p in form.phases for v in (*p.states, *p.controls)))
    bounds, new = plain_bounds(graph, variables), dict[int, int]()
    boxes: dict[tuple, Box] = {}
    for node in calls:
        _, pack, _, part = graph.entries[node]
        domain = tuple(bounds.get(operand, WHOLE) for operand in graph.packed(pack))
        if set(domain) != {WHOLE} and not part.box.domain:
            box = boxes.setdefault((part.box, domain), replace(part.box, domain=domain))
            (pack,) = graph.substitute([pack], new)
            new[node] = graph.apply(CALL, pack, ZERO, part._replace(box=box))
    return form.substituted(new)
