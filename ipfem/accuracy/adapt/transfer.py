"""Carries primal and dual values to another program, so that its solve starts warm."""

import numpy as np

from ipfem.core.compiled.arrays import Floats, Floats3
from ipfem.core.compiled.jit import kernel
from ipfem.core.compiled.lanes import LANES, to_tiles
from ipfem.fem.assembly import ROOT
from ipfem.fem.fields import Fields, PhaseFields, sampler
from ipfem.fem.slacks import settle
from ipfem.fem.spaces.basis import Basis, nodal, on_gauss
from ipfem.fem.spaces.mesh import Mesh
from ipfem.fem.transcription import Part, Transcription

from .angles import unwound

SLIDE = 0.1  # of an element


@kernel
def interpolate(
    values: Floats3, nodes: Floats, edges: Floats, points: Floats, new_edges: Floats,
    broken_line: bool, out: Floats3,
) -> None:  # fmt: skip
    """out[v, q, e] += function v, given at the old elements' `nodes`, at point q of element e.

    A point on an old edge takes the side that its new element lies on.
    """
    old, count = 0, len(nodes)
    for e in range(len(new_edges) - 1):
        for q in range(len(points)):
            width = new_edges[e + 1] - new_edges[e]
            position = new_edges[e] + points[q] * width
            while (
                old < len(edges) - 2
                and edges[old + 1] <= position + 1e-9 * (0.5 - points[q]) * width
            ):
                old += 1
            at = (position - edges[old]) / (edges[old + 1] - edges[old])
            first, last = 0, count
            if broken_line and count > 2:
                while first < count - 2 and nodes[first + 1] < at:
                    first += 1
                last = first + 2
            for k in range(first, last):
                share = 1.0
                for other in range(first, last):
                    if other != k:
                        share *= (at - nodes[other]) / (nodes[k] - nodes[other])
                for v in range(len(values)):
                    out[v, q, e] += share * values[v, k, old]


def resampled(
    values: np.ndarray, basis: Basis, old: Mesh, points: Basis, new: Mesh, broken_line: bool = False
) -> np.ndarray:
    out = np.zeros((len(values), len(points), len(new)))
    values = np.ascontiguousarray(values)
    interpolate(values, basis.nodes, old.edges, points.nodes, new.edges, broken_line, out)
    return out


def differences(fields: Fields, other: Fields) -> np.ndarray:
    """Each variable's largest difference from a solution on other meshes."""
    found = np.zeros(len(fields.instance.variables))
    found[fields.instance.unknowns] = np.abs(fields.unknowns - other.unknowns)
    for phase, twin in zip(fields.phases, other.phases, strict=True):
        pairs = zip(phase.groups(phase.values), twin.groups(twin.values), strict=True)
        for (group, basis, values), (_, old, theirs) in pairs:
            points = nodal(len(basis) + 1)  # the nodes alone are too accurate
            values = sampler(basis, points, 0) @ values
            theirs = resampled(theirs, old, twin.mesh, points, phase.mesh)
            found[phase.numbers[group]] = np.abs(values - theirs).max((1, 2))
    return found


def transfer(old: Fields, program: Transcription) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and the bounds' duals in the program's scales. x may lie outside its bounds."""
    instance, scales = program.instance, program.scales
    x, y = np.zeros(len(program.mass)), np.zeros(program.row_count)
    dual = np.zeros((2, len(x)))
    for p, (phase, part) in enumerate(zip(old.phases, program.phases, strict=True)):
        sizes = scales.relations[instance.relations(p)]
        rows = _transfer_phase(phase, part, x, dual, sizes)
        units = sizes[part.element.relation, None] / scales.objective
        part.block.rows(y)[:] = to_tiles(rows * units) * part.data[:, ROOT, None]
    x[program.numbers] = old.point.x[old.numbers]
    sizes = scales.relations[instance.relations(-1)]
    y[program.ends.block.first * LANES :: LANES] = old.multipliers * sizes / scales.objective
    if old.point.dual is not None:
        dual[:, program.numbers] = old.point.dual[:, old.numbers]
        change = sizes / old.scales.relations[instance.relations(-1)]
        dual[:, program.slacks] *= change[instance.equations.slack_rows]
    dual *= program.weight * (old.scales.objective / scales.objective)
    fixed = program.lower == program.upper
    x[fixed] = program.lower[fixed]
    settle(program, x)
    return x, y, dual


def _slid(old: Mesh, new: Mesh) -> Mesh:
    """The old mesh, with each edge that has only slid a little in its new place. A jump there
    should slide with it."""
    inner = old.edges[1:-1]
    right = new.edges.searchsorted(inner)
    nearest = new.edges[right - (inner - new.edges[right - 1] < new.edges[right] - inner)]
    near = np.abs(nearest - inner) < SLIDE * np.minimum(old.widths[1:], old.widths[:-1])
    return Mesh(np.concatenate([[0.0], np.where(near, nearest, inner), [1.0]]), old.space)


def _transfer_phase(
    old: PhaseFields, new: Part, x: np.ndarray, dual: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Fill in x and the duals' densities, and return the rows of the multiplier functions."""
    e, element, space = old.equations, new.element, new.mesh.space
    rows = np.zeros((element.pattern.rows, len(new.mesh)))
    duals, slid = old.duals.swapaxes(0, 1), _slid(old.mesh, new.mesh)
    for part, basis, values in old.groups(old.values):
        places, points = element.variable_columns(new.index, part), element.bases[part.start]
        if part is e.controls:
            for k, period in e.periods.items():
                values = values.copy()
                values[k] = unwound(values[k], period, basis)
        x[places] = resampled(
            values, basis, slid if part is e.controls else old.mesh, points, new.mesh
        )
        sides = old.element.variable_columns(duals, part).transpose(2, 0, 1, 3)
        if sides.any():
            moved = resampled(
                sides.reshape(-1, *values.shape[1:]), basis, slid, points, new.mesh, True
            )
            dual[:, places] = moved = np.maximum(moved, 0.0).reshape(2, *places.shape)
            if part is e.slacks:
                units = (sizes / old.sizes)[e.inequality_rows, None, None]
                dual[:, places] *= units
                density = moved[0] * old.scales.objective / old.sizes[e.inequality_rows, None, None]
                element.relation_rows(rows, e.inequality_rows)[:] = (
                    -density * np.sqrt(points.weights)[:, None]
                )
    if e.equalities:
        basis = on_gauss(old.mesh.space.degree)
        moved = resampled(
            old.multiplier_functions(basis)[e.equation_rows],
            basis,
            old.mesh,
            on_gauss(space.points),
            new.mesh,
        )
        element.relation_rows(rows, e.equation_rows)[:] = space.rows @ moved
    if e.phase.totals:
        constant = old.element.relation_rows(old.multipliers, e.total_rows)
        element.relation_rows(rows, e.total_rows)[:] = resampled(
            constant, on_gauss(1), old.mesh, on_gauss(1), new.mesh
        )
    return rows
