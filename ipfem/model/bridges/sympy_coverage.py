"""Whether a Piecewise has a value everywhere. Where no condition holds, SymPy gives NaN."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ipfem.symbolic.source import warn

from ..calculus import ModelGraph


def is_covered(sympy: Any, item: Any, graph: ModelGraph, given: Mapping[Any, int]) -> bool:
    """Single points may be left out, and so may times beyond the horizon. Warns of more."""
    stated = sympy.And(*(sympy.Not(pair.cond) for pair in item.args))
    if stated == sympy.false:
        return True
    reals = {node: sympy.Dummy(real=True) for node in given.values()}
    values = {key: graph.value(node) for key, node in given.items()}
    gap = stated.xreplace(
        {key: reals[given[key]] if v is None else sympy.Float(v) for key, v in values.items()}
    )
    for span in graph.spans:
        if (time := reals.get(span.time)) is not None and time in gap.free_symbols:
            t0, tf = graph.value(span.t0), graph.value(span.tf)
            gap = sympy.And(gap, t0 is None or time >= t0, tf is None or time <= tf)
    if not (covered := _is_negligible(sympy, gap)):
        warn(f"{item} has no value where {stated}, and is NaN there. End it with (value, True).")
    return covered


def _is_negligible(sympy: Any, gap: Any) -> bool:
    if len(gap.free_symbols) == 1:
        with suppress(NotImplementedError, TypeError, ValueError):  # SymPy cannot solve them all
            return bool(gap.as_set().measure == 0)
    # Without the borders, each comparison is a truth value, and its opposite is the negation.
    atoms: dict[Any, Any] = {}
    truths: dict[Any, Any] = {}
    for relation in gap.atoms(sympy.Rel):
        if relation.rel_op in ("==", "!="):
            truths[relation] = sympy.false if relation.rel_op == "==" else sympy.true
        elif -(margin := sympy.expand(relation.gts - relation.lts)) in atoms:
            truths[relation] = ~atoms[-margin]
        else:
            truths[relation] = atoms.setdefault(margin, sympy.Dummy())
    return not sympy.satisfiable(gap.xreplace(truths))
