"""What a failed solve says of the constructs that it had to smooth."""

from ipfem.course.continuation.together import CONTINUATIONS
from ipfem.fem.fields import Fields
from ipfem.model.form import Origin

NAMED = 2  # constructs of each kind


def constructs_at_fault(fields: Fields) -> str:
    """A sentence for each kind, with what to write instead; empty if nothing is smoothed."""
    told = []
    for continuation in CONTINUATIONS:
        if users := _users(fields, set(continuation.constructs(fields.penalty))):
            more = f" and {len(users) - NAMED} more" if len(users) > NAMED else ""
            told.append(continuation.advice.format(", ".join(map(str, users[:NAMED])) + more))
    return " ".join(told)


def _users(fields: Fields, nodes: set[int]) -> list[Origin]:
    form, users = fields.instance.form, []
    for phase in form.phases if nodes else ():
        parts = [(relation.node, relation.origin) for relation in phase.relations]
        parts += [(total.integrand, total.origin) for total in phase.all_totals]
        users += [origin for top, origin in parts if not nodes.isdisjoint(form.graph.below([top]))]
    return list(dict.fromkeys(users))
