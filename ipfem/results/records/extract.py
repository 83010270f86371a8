"""The curves and numbers of a record, from the fields of an iterate."""

import math
from functools import partial
from typing import Any

import numpy as np

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.compiled.lanes import LANES
from ipfem.course.plan import Earlier
from ipfem.fem.fields import Fields, PhaseFields
from ipfem.fem.spaces.mesh import Mesh
from ipfem.fem.spaces.space import space_for
from ipfem.model.form import Declared, Form
from ipfem.transform.equations.instance import Instance

from .curves import Places
from .record import Curve, Record


def numbers_of(instance: Instance) -> list[tuple[Declared, np.ndarray]]:
    """Each declared variable with the numbers of its entries, in its own shape."""
    cache = instance.form.cache
    if "numbers" not in cache:
        number = {v.symbol: i for i, v in enumerate(instance.variables) if v}
        cache["numbers"] = [
            (d, np.array([number[s] for s in d.symbols.flat], int).reshape(d.symbols.shape))
            for d in instance.form.declared
            if d.kind != "parameter"
        ]
    return cache["numbers"]


def _by_phase(instance: Instance) -> dict[int | None, list[tuple[Declared, np.ndarray]]]:
    cache = instance.form.cache
    if "numbers by phase" not in cache:
        found: dict[int | None, list[tuple[Declared, np.ndarray]]] = {}
        for declared, numbers in numbers_of(instance):
            found.setdefault(declared.phase, []).append((declared, numbers))
        cache["numbers by phase"] = found
    return cache["numbers by phase"]


def curves(
    instance: Instance, p: int, group: slice, coefficients: np.ndarray, bounded: bool
) -> dict[str, Curve]:
    """By name, from a group's Legendre coefficients (variables, modes, elements) in phase p."""
    first, found = instance.first_variable[p] + group.start, {}
    by_element = coefficients.transpose(2, 1, 0)
    for declared, numbers in _by_phase(instance).get(p, ()):
        if numbers.size and 0 <= (number := numbers.item(0)) - first < len(coefficients):
            if bounded and not numbers.ndim:  # views, as a control loop asks at every step
                limits = instance.lower[number, ...], instance.upper[number, ...]
                found[declared.name] = Curve(by_element[:, :, number - first], *limits)
                continue
            if bounded:
                lower, upper = (
                    np.asarray(instance.lower[numbers]),
                    np.asarray(instance.upper[numbers]),
                )
            else:
                lower, upper = np.full(numbers.shape, -np.inf), np.full(numbers.shape, np.inf)
            found[declared.name] = Curve(by_element[:, :, numbers - first], lower, upper)
    return found


def trajectory(phase: PhaseFields, p: int, bounded: bool = True) -> list[dict[str, Curve]]:
    """The states and the controls."""
    return [group_curves(phase, p, controls, bounded) for controls in (False, True)]


@np.errstate(all="ignore")
def group_curves(
    phase: PhaseFields, p: int, controls: bool, bounded: bool = True
) -> dict[str, Curve]:
    e, space = phase.equations, phase.mesh.space
    group, basis = (e.controls, space.controls) if controls else (e.states, space.states)
    if group.stop == group.start:
        return {}
    values = phase.point.x[phase.element.variable_columns(phase.index, group)]
    return curves(phase.instance, p, group, basis.to_legendre @ values, bounded)


def full_name(form: Form, declared: Declared) -> str:
    phase = "" if declared.phase is None else form.phases[declared.phase].name
    return f"{phase}.{declared.name}" if phase else declared.name


def unknowns(fields: Fields) -> dict[str, np.ndarray]:
    instance = fields.instance
    return {
        full_name(instance.form, declared): np.asarray(
            fields.unknowns[numbers - instance.unknowns.start]
        )
        for declared, numbers in numbers_of(instance)
        if declared.kind == "unknown"
    }


def parameters(form: Form, values: dict[int, float]) -> dict[str, np.ndarray]:
    return {
        name: np.array([values[s] for s in symbols.flat]).reshape(symbols.shape)
        for name, symbols in form.parameters.items()
    }


def stretch_factors(phase: PhaseFields, stretch: np.ndarray) -> np.ndarray:
    """(relations, elements): by which factor a row's function exceeds its relation as written."""
    e = phase.equations
    powers = np.full(e.relation_count, 0.5 * e.physical)
    powers[e.equation_rows] += e.differential * (not e.physical)
    powers[e.total_rows] = 1.0
    return stretch ** powers[:, None]


@np.errstate(all="ignore")
def residual_norm(outcome: Outcome) -> float:
    """The L² norm in time of the equations as written, together with the end conditions."""
    fields, instance = outcome.fields, outcome.fields.instance
    conditions = (
        outcome.c[fields.first_condition :: LANES] * fields.scales.relations[instance.relations(-1)]
    )
    conditions[instance.equations.slack_rows] = 0.0
    total = float(conditions @ conditions)
    for phase, clock in zip(fields.phases, fields.clocks, strict=True):
        rows, stretch = phase.equations.equation_rows, clock.stretch(phase.mesh.edges)
        c = phase.element.relation_rows(phase.rows(outcome.c), rows)
        units = phase.sizes[rows, None] / stretch_factors(phase, stretch)[rows]
        total += float((np.einsum("rke,rke->re", c, c) * units**2 @ stretch).sum())
    return math.sqrt(abs(total))


def as_earlier(instance: Instance, record: Record, fields: Fields | None) -> Earlier:
    """A solution as a guess: by name, with each phase stretched to its new length."""
    form = instance.form
    guesses: dict[int, Any] = {}
    by_name = {phase.name: phase for phase in record.phases}
    phases = [by_name.get(phase.name) for phase in form.phases]
    if len(phases) == len(record.phases) == 1:
        phases = [record.phases[0]]
    number = {u.symbol: instance.unknowns.start + i for i, u in enumerate(form.unknowns)}
    for own, old in zip(form.phases, phases, strict=True):
        if old:
            for node, value in (
                (own.t0, old.edges[0]),
                (own.duration, old.edges[-1] - old.edges[0]),
            ):
                if node in number:
                    guesses[number[node]] = partial(np.full_like, fill_value=value)
    matched = False
    for declared, numbers in numbers_of(instance):
        if declared.kind == "unknown":
            if (value := record.unknowns.get(full_name(form, declared))) is None:
                continue
            values, shape, sample = value, value.shape, partial(_constant, value)
        else:
            old = phases[declared.phase or 0]
            if not old or not (curve := (old.states | old.controls).get(declared.name)):
                continue
            values, shape = curve.coefficients, curve.coefficients.shape[2:]
            sample = partial(_along, old.edges, curve)
        matched = True
        if shape != numbers.shape:
            raise ValueError(
                f"{declared.name} has the shape {numbers.shape}, but {shape} in the guess"
            )
        if np.isfinite(values).all():
            guesses |= {int(entry): partial(sample, k) for k, entry in enumerate(numbers.flat)}
    if not matched:
        raise ValueError(
            f"the guess, a solution of {record.name!r}, has no variable of this problem"
        )
    if fields:
        return Earlier(guesses, fields.meshes, fields)
    usable = [old for old in phases if old and old.edges[-1] > old.edges[0]]
    if len(usable) < len(phases) or record.status != "solved":
        return Earlier(guesses)
    return Earlier(guesses, [_mesh(old.edges, old.degree) for old in usable])


def _constant(value: np.ndarray, entry: int, positions: np.ndarray) -> np.ndarray:
    return np.full_like(positions, value.flat[entry])


def _along(edges: np.ndarray, curve: Curve, entry: int, positions: np.ndarray) -> np.ndarray:
    times = edges[0] + (edges[-1] - edges[0]) * positions.ravel()
    shape, parts = curve.coefficients.shape, (curve.lower, curve.upper)
    limits = (np.broadcast_to(limit, shape[2:]).flat[entry] for limit in parts)
    own = Curve(curve.coefficients.reshape(*shape[:2], -1)[:, :, entry], *limits)
    return Places.at(edges, times).values(own).reshape(positions.shape)


def _mesh(times: np.ndarray, degree: int, most: int = 2000) -> Mesh:
    edges = np.unique(np.append(times[:: 1 + len(times) // most], times[-1]) - times[0])
    return Mesh(edges / edges[-1], space_for(max(degree, 3)))
