"""The changes (y, λ) at a phase's end that its end conditions and the next phase allow."""

import numpy as np

from ipfem.symbolic.graph import Graph

from .arc import Arc
from .obstacles import refusal
from .quadratic import Quadratic

RANK = 1e-9  # singular values below this share of the largest are rounding


def final_frame(arc: Arc, later: list[Arc], frame: np.ndarray) -> np.ndarray:
    """A basis of them, as columns. `frame` is that at the start of the first `later` phase."""
    fields, following = arc.fields, later[:1]
    instance, form = fields.instance, fields.instance.form
    ends = [x.end for x in arc.phase.states]
    starts = [x.start for other in following for x in other.phase.states]
    n, y, symbols = arc.count, arc.size, [*ends, *arc.free, *starts]
    beyond = {s for other in later for x in other.phase.states for s in (x.start, x.end)}
    beyond -= set(starts)
    # A condition on the times alone is met at the last end.
    own = {*ends, *starts} if later else set(symbols)
    conditions = [r for r in form.conditions if own & set(form.graph.symbols([r.node]))]
    for relation in conditions:
        if beyond & set(form.graph.symbols([relation.node])):
            raise refusal(f"{relation.origin} links more than one phase's end to the next's start")
    g, nodes = Graph(), [form.objective, *(r.node for r in conditions)]
    new = {s: g.symbol(s) for s in sorted({*form.graph.symbols(nodes), *symbols, *beyond})}
    cost, *constraints = form.graph.substitute(nodes, new, g)
    quadratic = Quadratic(g, cost, constraints, [new[s] for s in symbols])
    if {new[s] for s in beyond} & set(g.symbols(quadratic.first[0].tolist())):
        raise refusal("the objective couples the ends of different phases")
    known = fields.end_inputs()
    inputs = {node: known.get(symbol, 0.0) for symbol, node in new.items()}
    kept = n + len(arc.free)
    sizes = np.concatenate([arc.y_sizes[:kept], *(other.state_sizes for other in following)])
    equalities = np.array([r.equality for r in conditions], bool)
    slopes, jacobian, _ = quadratic.linear(inputs, equalities, sizes, 1)
    fixed = np.concatenate(
        [
            _given(arc, instance.final),
            np.zeros(len(arc.free), bool),
            *(_given(other, instance.initial) for other in following),
        ]
    )
    slopes[:, :n] -= arc.costates(arc.edges[-1:])
    for other in following:
        slopes[:, kept:] += other.costates(other.edges[:1])
    jacobian *= sizes
    balanced = ~fixed & ~np.isin(symbols, arc.free)
    hessian = quadratic.hessian(inputs, jacobian[..., balanced], (slopes * sizes)[:, balanced])[0]
    hessian *= np.outer(sizes, sizes) / fields.scales.objective
    rows = np.vstack([jacobian[0], np.eye(len(symbols))[fixed]])
    norms = np.linalg.norm(rows, axis=1)
    tangent = _null_space(rows[norms > 0] / norms[norms > 0, None]).T
    normal = _null_space(tangent).T

    # The unknowns are y, λ, and the weights of the next frame's columns.
    change, force = np.zeros((2, len(symbols), 2 * y + frame.shape[1]))
    change[:kept, :kept], force[:kept, y : y + kept] = np.eye(kept), -np.eye(kept)
    equations = [np.eye(change.shape[1])[y + kept : 2 * y]]  # nothing here depends on the shift
    if later:
        m, (values, costates) = len(starts), np.split(frame, 2)
        change[kept:, 2 * y :], force[kept:, 2 * y :] = values[:m], costates[:m]
        force[n:kept, 2 * y :] = costates[m:]
        equations.append(np.hstack([-change[n:kept, : 2 * y], values[m:]]))
    equations += [normal @ change, tangent @ (hessian @ change + force)]
    basis, singular, _ = np.linalg.svd(_null_space(np.vstack(equations))[: 2 * y])
    if (singular > RANK).sum() != y:
        raise refusal("the conditions at a phase's end leave the neighbouring optimum open")
    return basis[:, :y]


def _given(arc: Arc, values: np.ndarray) -> np.ndarray:
    phase = arc.fields.phases[arc.p]
    return ~np.isnan(values[phase.numbers[phase.equations.states]])


def _null_space(matrix: np.ndarray) -> np.ndarray:
    _, singular, vectors = np.linalg.svd(matrix)
    return vectors[(singular > RANK * singular.max(initial=0.0)).sum() :].T
