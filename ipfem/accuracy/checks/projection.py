"""The last check before a success: how far the nearest trajectory lies that obeys the dynamics.

A penalty can buy objective with a residual that looks small, if the dynamics amplify it. So the
residuals are carried through the linearised dynamics from the given initial values, with no weight
at all, while the controls correct as little as will do. An unstable model passes if its controls
can hold it. No multiplier enters, nor any size of a relation or of the objective.
"""

import math

import numpy as np

from ipfem.core.compiled.lanes import LANES
from ipfem.fem.fields import Fields, PhaseFields
from ipfem.fem.spaces.basis import on_gauss
from ipfem.fem.transcription import Transcription
from ipfem.solver.kkt import System
from ipfem.solver.program import Entries
from ipfem.transform.equations.instance import Instance

from ..verify.outcome import Outcome

NEAR = 1e-4  # no tolerance asks this check for a smaller distance
FAINT = 1e-3  # of its first size: a variable that moves less is measured by that
RELUCTANCE = 1e-2  # of a final value or a condition to give way; they may be redundant
HELD = 1e-10  # of an unknown to do so: within its rounding, no other value could be returned
EXACT = 1e-13  # the least weight that elimination can bear, per squared row norm
DROPPED = 1e150  # as a weight, this takes a row out
ROUNDS, REMOVED = 4, 1e-4  # so many rounds should leave at most this share of the residual
ROUNDING = 4e-15  # of a row's terms
INDEPENDENT = 1e-7  # the least share of an equation that the ones before it must not contain
VANISHING = 1e-3  # of its largest value: a smaller coefficient does not determine a control
BALANCE = 1e-8  # of the unknowns' block, so that LU pivots on the Jacobian
MOST_ENTRIES = 3_000_000  # of a Jacobian that is given to LU
LONG = 1e9  # its order times an element's, squared: LU may then take longer than starting a process


def distance(outcome: Outcome, system: System, tol: float) -> float:
    """The largest move of a state, over its range, or past a small bound, over that bound; as a
    share of what `tol` allows.

    The system must be the one that gave the outcome. Its linearisation is spoilt.
    """
    fields, program = outcome.fields, system.program
    assert isinstance(program, Transcription)
    if not len(program.with_ends):
        return 0.0
    x, sizes = fields.point.x, _ranges(program, fields.point.x)[program.variable]
    step = least_step(fields, system, x, outcome.c)[0]
    states = np.bincount(program.with_ends, minlength=len(fields.instance.variables)) > 0
    states = states[program.variable]
    worst = float((np.abs(step) / sizes)[states].max())
    for limit, sign in ((program.lower, -1), (program.upper, 1)):
        small = states & (limit != 0) & (np.abs(limit) < sizes) & (program.lower < program.upper)
        beyond = sign * (x + step - limit)[small] / np.abs(limit[small])
        worst = max(worst, float(beyond.max(initial=0.0)))
    return worst / max(math.sqrt(tol), NEAR) if worst == worst else math.inf


def _ranges(program: Transcription, x: np.ndarray) -> np.ndarray:
    high, low = np.full((2, len(program.instance.variables)), [[-np.inf], [np.inf]])
    np.maximum.at(high, program.variable, x)
    np.minimum.at(low, program.variable, x)
    ranges = np.maximum(high, -low)
    ranges[program.with_ends] = (high - low)[program.with_ends]
    return np.maximum(ranges, FAINT * program.scales.variables)


def held_unknowns(instance: Instance) -> np.ndarray:
    """Per variable: whether it is a free number of the user's that acts in a phase's equations."""
    form, held = instance.form, np.zeros(len(instance.variables), bool)
    named = {int(s) for d in form.declared if d.kind == "unknown" for s in d.symbols.flat}
    if named:
        named &= set(
            form.graph.symbols(r.node for e in instance.equations.phases for r in e.equalities)
        )
        held[instance.unknowns] = [u.symbol in named for u in form.unknowns]
    return held & (instance.lower < instance.upper)


def least_step(
    fields: Fields, system: System, x: np.ndarray, c: np.ndarray, share: float = REMOVED
) -> tuple[np.ndarray, np.ndarray]:
    """The least step, in units of the ranges, that removes the residuals c of the dynamics, and
    its multipliers. The system's program is that of the fields, or of a richer space."""
    program = system.program
    assert isinstance(program, Transcription)
    hard, sizes = _dynamic_rows(fields, program), _ranges(program, x)[program.variable]
    fixed, mobility = program.lower == program.upper, sizes.copy()
    mobility[held_unknowns(program.instance)[program.variable]] *= HELD
    finals = program.lasts[(program.instance.lower < program.instance.upper)[program.with_ends]]
    mobility[finals[fixed[finals]]] *= RELUCTANCE
    fixed[finals] = False
    jacobian = program.jacobian()
    norms, terms = (
        np.sqrt(np.bincount(jacobian.row, (jacobian.data * v[jacobian.column]) ** 2, len(hard)))
        for v in (mobility * ~fixed, np.maximum(np.abs(x), sizes))
    )
    weights = np.where(hard, EXACT, np.inf)
    weights[program.ends.block.first * LANES :] = RELUCTANCE**2
    kept = (weights < np.inf) & (norms > 0)
    hard &= kept
    mu = np.where(kept, weights * norms**2, DROPPED)
    for block in program.blocks:
        block.hessian.fill(0.0)
    system.fixed, step, left = fixed.nonzero()[0], np.zeros(len(x)), c * kept
    y = np.zeros(len(c))
    allowed = share * np.abs(left[hard] / norms[hard]).max(initial=0.0) * norms + ROUNDING * terms
    for _ in range(ROUNDS if system.factor(mobility**-2.0, mu) else 0):
        dx, dy = system.solve(np.zeros(len(x)), left, np.inf)
        step, y = step + dx, y + dy
        moved = np.bincount(jacobian.row, jacobian.data * step[jacobian.column], len(hard))
        left = (c + moved) * hard
        if (np.abs(left) <= allowed).all():
            return step, y
    if len(jacobian.data) > MOST_ENTRIES:
        return step, y
    scale = np.where(kept, 1 / norms, 0.0)
    data = jacobian.data * scale[jacobian.row] * (mobility * ~fixed)[jacobian.column]
    soft = np.where(kept, weights * ~hard, 1.0)
    given = jacobian._replace(data=data), c * scale, soft, len(x), program.unknowns
    if (len(x) + len(hard)) * max(len(part.index) for part in program.parts) ** 2 > LONG:
        from ipfem.core.processes import breakable

        found = breakable(_by_pivoting, *given)
    else:
        found = _by_pivoting(*given)
    return mobility * found[: len(x)], scale * found[len(x) :]


def _by_pivoting(
    jacobian: Entries, c: np.ndarray, weights: np.ndarray, count: int, unknowns: np.ndarray
) -> np.ndarray:
    """Elimination squares the amplification, and so sees none above 1e6. LU does not."""
    from scipy import sparse

    from ipfem.solver.kkt.pivoting import lu_solver

    matrix = sparse.csc_array((jacobian.data, jacobian[1:]), (len(c), count))
    matrix.eliminate_zeros()
    blocks = [
        [BALANCE * sparse.identity(count), matrix.T],
        [matrix, -sparse.diags(weights / BALANCE)],
    ]
    try:
        solve = lu_solver(sparse.bmat(blocks, "csc"), unknowns)
    except RuntimeError:  # exactly singular
        return np.full(count + len(c), np.inf)
    return solve(np.append(np.zeros(count), -c))


def _dynamic_rows(fields: Fields, program: Transcription) -> np.ndarray:
    """The low modes of the equations that can always be solved for rates or controls. Others, of
    high index or redundant, have no exact solution on a mesh."""
    chosen = np.zeros(program.instance.relation_count, bool)
    for p, phase in enumerate(fields.phases):
        own = chosen[program.instance.relations(p)]
        own[_solvable(phase)] = own[phase.equations.total_rows] = True
    return chosen[program.relation] & program.tight


def _solvable(phase: PhaseFields) -> list[int]:
    e, integrand = phase.equations, phase.equations.dynamics
    _, relation, rate, _ = integrand.entries[:, integrand.entries[3] > 0]
    if len(set(relation)) == len(set(rate)) == len(relation) == e.total_rows.stop:
        return list(range(len(e.equalities)))  # each has a rate of its own
    slopes = phase.probe(integrand, on_gauss(1), derivatives=True)[len(integrand.relations) :, 0]
    magnitudes = np.abs(slopes)
    steady = magnitudes.min(1, initial=np.inf) > VANISHING * magnitudes.max(1, initial=0.0)
    rows: dict[int, dict[int, float]] = {}
    for (i, j, _), slope, firm in zip(integrand.tape.jacobian, slopes, steady, strict=True):
        kind, variable = integrand.key(integrand.symbols[j])
        if i >= len(e.equalities):
            continue
        control = e.controls.start <= variable < e.controls.stop and firm
        value = slope[len(slope) // 2] * phase.scales.variables[phase.numbers[variable]]
        if value and (kind == "slope" if e.differential[i] else control):
            rows.setdefault(i, {})[variable] = value
    pivots: dict[int, dict[int, float]] = {}  # sparse Gaussian elimination
    found = []
    for i in sorted(rows, key=lambda i: len(rows[i])):
        row, size = rows[i], max(map(abs, rows[i].values()))
        for column, pivot in pivots.items() if pivots.keys() & row.keys() else ():
            if factor := row.pop(column, 0.0):
                row |= {k: row.get(k, 0.0) - factor * value for k, value in pivot.items()}
        column = max(row, key=lambda k: abs(row[k]), default=-1)
        if abs(top := row.pop(column, 0.0)) > INDEPENDENT * size:
            pivots[column] = {k: value / top for k, value in row.items()}
            found.append(i)
    return found
