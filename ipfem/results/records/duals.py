"""Costates, the Hamiltonian and multipliers, in the user's units and signs.

A costate is the derivative of the optimal objective, as written, by the state. A multiplier is the
objective's gain per unit by which an inequality is loosened or an equation's right side raised.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ipfem.core.compiled.lanes import from_tiles
from ipfem.fem.fields import Fields, PhaseFields
from ipfem.fem.spaces.basis import on_gauss
from ipfem.fem.transcription import Transcription
from ipfem.model.form import Limit, Origin
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import span

from .extract import curves, stretch_factors
from .record import Curve, Dual


def duals(fields: Fields) -> tuple[tuple[Dual, ...], dict[str, np.ndarray]]:
    """Those of each phase, and the multipliers of what holds once."""
    program, size = fields.program(), fields.scales.objective
    gradient = size * program.linearise(fields.point.x, fields.point.y)
    held = _between_equal_bounds(program, gradient)
    phases = [
        _phase_duals(
            phase, p, fields.clocks[p], size * from_tiles(part.block.work, len(part.mesh)), held
        )
        for p, (phase, part) in enumerate(zip(fields.phases, program.phases, strict=True))
    ]
    return tuple(phases), _gathered(once(fields, program, gradient))


def _between_equal_bounds(program: Transcription, gradient: np.ndarray) -> np.ndarray:
    """The solver fixes such a variable, so its bounds' multipliers are what is left of the
    gradient. They are per unit of s, and go to the side that it presses on."""
    instance = program.instance
    fixed = (instance.lower == instance.upper)[program.variable] & program.own
    density = np.where(fixed, gradient / program.weight, 0.0)
    return np.maximum([density, -density], 0.0)


def once(
    fields: Fields, program: Transcription, gradient: np.ndarray
) -> Iterator[tuple[Origin, Any]]:
    """The multipliers of conditions, fixed end values and the unknowns' bounds."""
    instance = fields.instance
    yield from zip((c.origin for c in instance.form.conditions), -fields.multipliers, strict=True)
    for number, first, last in zip(program.with_ends, program.firsts, program.lasts, strict=True):
        for end, place in (("initial", first), ("final", last)):
            if limit := getattr(instance.variables[number], end, None):
                yield limit.origin, gradient[place] * (1 if limit.flipped else -1)
    for number, place in enumerate(program.unknowns, instance.unknowns.start):
        yield from _of_bounds(
            instance, number, np.maximum([gradient[place], -gradient[place]], 0.0)
        )


def _of_bounds(instance: Instance, number: int, values: np.ndarray) -> Iterator[tuple[Origin, Any]]:
    """Of several bounds on one side, the tightest takes the multiplier."""
    variable = instance.variables[number]
    limits: tuple[Limit, ...]
    for side, limits in enumerate((variable.lower, variable.upper) if variable else ()):
        levels = np.array(instance.settings([limit.value for limit in limits])) * (1 - 2 * side)
        for k, limit in enumerate(limits):
            yield limit.origin, values[side] * (k == levels.argmax())


def _gathered(entries: Iterable[tuple[Origin, Any]]) -> dict[str, np.ndarray]:
    """Arrays by name, with the entries' own axes first and then the relation's shape."""
    groups: dict[str, list[tuple[tuple[int, ...], Any]]] = {}
    for origin, value in entries:
        if not origin.serves:
            groups.setdefault(origin.name, []).append((origin.index, value))
    found = {}
    for name, members in groups.items():
        rank = max(len(index) for index, _ in members)
        indices = np.array([index + (0,) * (rank - len(index)) for index, _ in members], int)
        found[name] = np.zeros((*np.shape(members[0][1]), *(indices.max(0) + 1)))
        for index, (_, value) in zip(indices, members, strict=True):
            found[name][..., *index] += value
    return found


def _unbounded(coefficients: np.ndarray, lower: np.ndarray | float = -np.inf) -> Curve:
    shape = coefficients.shape[2:]
    return Curve(coefficients, np.full(shape, lower), np.full(shape, np.inf))


def _phase_duals(
    phase: PhaseFields, p: int, clock: Clock, gradient: np.ndarray, held: np.ndarray
) -> Dual:
    e, space = phase.equations, phase.mesh.space
    points, stretch = on_gauss(space.degree + 2), clock.stretch(phase.mesh.edges)
    sense, (lagrangian, by) = phase.instance.form.sense or 1, phase.lagrangian(points)
    costates = np.array([-by.get(("slope", i), 0 * lagrangian) for i in range(e.totals.stop)])
    costates = costates.reshape(-1, *lagrangian.shape) * phase.mesh.widths
    coefficients = points.to_legendre @ costates
    _match_ends(phase, coefficients[e.states], gradient)
    costates = np.linalg.solve(points.to_legendre, coefficients)
    slopes = np.reshape(phase.at(points, 1), costates.shape) / phase.mesh.widths
    hamiltonian = (lagrangian + (costates * slopes).sum(0)) / stretch
    return Dual(
        curves(phase.instance, p, e.states, sense * coefficients[e.states], bounded=False),
        _unbounded(sense * (points.to_legendre @ hamiltonian).T),
        _densities(phase, phase.multiplier_functions(points), stretch, held),
    )


def _match_ends(phase: PhaseFields, coefficients: np.ndarray, gradient: np.ndarray) -> None:
    """Set the top two modes from the costates at the nodes, which are far more accurate.

    They are each element's own share of the Lagrangian's gradient. Where a constraint on the states
    is active, it cannot be told from that constraint's point masses, so nothing is set.
    """
    e, element = phase.equations, phase.element
    if not len(coefficients):
        return
    sizes = phase.local_sizes[element.variable]
    pressed = (phase.duals.sum(0) * sizes)[e.on_states[element.variable]].max(0) > np.sqrt(
        phase.point.tau
    )
    own, signs = (
        element.variable_columns(gradient, e.states),
        (-1.0) ** np.arange(coefficients.shape[1]),
    )
    coefficients[:, -2:] = 0.0
    left, right = own[:, 0] - signs @ coefficients, -own[:, -1] - coefficients.sum(1)
    for k in (-2, -1):
        coefficients[:, k] = np.where(pressed, 0.0, (right + signs[k] * left) / 2)


def _densities(
    phase: PhaseFields, functions: np.ndarray, stretch: np.ndarray, held: np.ndarray
) -> dict[str, Curve]:
    """The multipliers, per unit of time, of the relations and bounds that hold throughout."""
    e, element = phase.equations, phase.element
    points, units = on_gauss(phase.mesh.space.degree + 2), stretch_factors(phase, stretch) / stretch
    entries = [(r.origin, -functions[i] * units[i]) for i, r in enumerate(e.equalities)]
    equations = len(entries)
    for row, relation in zip(span(e.inequality_rows), e.inequalities, strict=True):
        nodal = (
            phase.multipliers[element.rows[row] : element.rows[row + 1]]
            / np.sqrt(element.slacks.weights)[:, None]
        )
        entries.append((relation.origin, -element.slacks.at(points.nodes).T @ nodal * units[row]))
    bounds = phase.duals * phase.scales.objective + held[:, phase.index]
    for i, number in enumerate(phase.numbers[: e.statics.start]):
        nodal = bounds[:, element.columns[i] : element.columns[i + 1]]
        entries += _of_bounds(
            phase.instance, number, element.bases[i].at(points.nodes).T @ nodal / stretch
        )
    signed = _gathered((origin, k < equations) for k, (origin, _) in enumerate(entries))
    gathered = _gathered((origin, (points.to_legendre @ values).T) for origin, values in entries)
    return {
        name: _unbounded(c, np.where(signed[name], -np.inf, 0.0)) for name, c in gathered.items()
    }
