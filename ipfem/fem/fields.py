"""An iterate read as functions on its mesh, in the user's units."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache, cached_property
from typing import Any

import numpy as np

from ipfem.core.compiled.lanes import LANES, from_tiles, tile_count
from ipfem.solver.malm import Iterate
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.integrands import Integrand
from ipfem.transform.equations.phases import span

from .element import INSIDE
from .sampling import settings_of, time_data
from .scales import Profile
from .spaces.basis import Basis
from .spaces.quadrature import modes
from .spaces.space import Space
from .transcription import Part, Transcription


@cache
def sampler(basis: Basis, points: Basis, derivative: int) -> np.ndarray:
    """Takes values at the nodes of one basis to values, or slopes, at those of another."""
    return basis.at(points.nodes, derivative).T.copy()


@cache
def low_modes(space: Space, points: Basis) -> np.ndarray:
    """Takes an equation's rows to the values of its modes of small weight."""
    return modes(space.degree, points.nodes).T @ space.to_modes[: space.degree]


class Fields:
    """Holds none of the program's buffers, so that the program can be bound again or dropped."""

    def __init__(self, program: Transcription, point: Iterate) -> None:
        self.instance, self.scales, self.penalty = program.instance, program.scales, program.penalty
        self.point, self.weight, self.meshes = point, program.weight, program.meshes
        self.numbers, self.places = program.numbers, program.ends.index[:, 0]
        self.tight, self.relation, self.durations = (
            program.tight,
            program.relation,
            program.durations,
        )
        self.row_shares = program.row_shares
        self.unknowns = point.x[program.unknowns]
        self.first_condition = program.ends.block.first * LANES
        self.constants = program.constants.copy()  # sizes are sought with other cut-offs
        self.phases = [PhaseFields(self, part, p) for p, part in enumerate(program.phases)]

    @cached_property
    def clocks(self) -> list[Clock]:
        return [self.instance.clock(e, self.unknowns) for e in self.instance.equations.phases]

    @cached_property
    def multipliers(self) -> np.ndarray:
        """Of the conditions, in the Lagrangian objective - Σ multiplier · condition."""
        sizes = self.scales.relations[self.instance.relations(-1)]
        return self.point.y[self.first_condition :: LANES] * self.scales.objective / sizes

    def program(self) -> Transcription:
        """The one that they belong to, built anew."""
        program = Transcription(self.instance, self.meshes, self.clocks)
        program.bind(self.instance, self.clocks, self.scales, self.penalty)
        return program

    def with_point(self, point: Iterate) -> "Fields":
        """Another iterate of the same program."""

        def renewed(part: Any) -> Any:
            other = copy(part)
            other.point = point
            for name in vars(part):
                if isinstance(getattr(type(part), name, None), cached_property):
                    del vars(other)[name]
            return other

        other = renewed(self)
        other.unknowns = point.x[self.numbers[: len(self.unknowns)]]
        other.phases = [renewed(phase) for phase in self.phases]
        for phase in other.phases:
            phase._sampled = {}
        return other

    def without_duals(self) -> "Fields":
        point = Iterate(self.point.x, np.zeros(len(self.point.y)))

        def stripped(part: Any) -> Any:
            part = copy(part)
            part.point = point
            for cached in ("multipliers", "duals"):
                vars(part).pop(cached, None)
            return part

        other = stripped(self)
        other.phases = [stripped(phase) for phase in self.phases]
        return other

    def as_written(self) -> "Fields":
        """The same iterate, with every jump, kink and condition as the user stated it."""
        other = copy(self)
        other.constants = self.penalty.as_written().constants(self.instance, self.scales)
        other.phases = [copy(phase) for phase in self.phases]
        for phase in other.phases:
            phase.constants = other.constants
        return other

    def end_inputs(self) -> dict[int, Any]:
        """The values of the model's symbols that do not vary with time."""
        form, values = self.instance.form, self.point.x[self.places]
        unknowns = {u.symbol: value for u, value in zip(form.unknowns, self.unknowns, strict=True)}
        ends = dict(zip(self.instance.equations.places, values, strict=False))
        return self.instance.parameters | unknowns | ends

    def probe_ends(self, derivatives: bool = False) -> np.ndarray:
        """The unscaled outputs of the end conditions without their slacks, as `Tape.results`."""
        integrand, count = self.instance.equations.ends, len(self.instance.equations.places)
        values = self.point.x[self.places] * (np.arange(len(self.places)) < count)
        known = {s: values[integrand.key(s)[1]] for s in integrand.symbols}
        known |= dict.fromkeys(integrand.data, 1.0)
        known |= settings_of(integrand, self.instance.parameters)
        tape = integrand.tape
        return tape.sample(tape.leaves(known), {}, (1, 1), tape.results(derivatives))[:, 0, 0]


class PhaseFields:
    """Its arrays have the element as their last axis."""

    def __init__(self, fields: Fields, part: Part, number: int) -> None:
        self.element, self.mesh, self.index = part.element, part.mesh, part.index
        self.equations, self.first = part.element.equations, part.block.first * LANES
        self.instance, self.scales, self.penalty = fields.instance, fields.scales, fields.penalty
        self.point, self.weight = fields.point, fields.weight
        self.numbers, self.constants = self.instance.numbers[number], fields.constants
        self.sizes = self.scales.relations[self.instance.relations(number)]
        self.delays, self._unknowns = part.delays, fields.numbers[: len(fields.unknowns)]
        self._profile = self.scales.profiles.get(number)
        self._sampled: dict[tuple[Basis, int], list[np.ndarray]] = {}

    @cached_property
    def profile(self) -> Profile:
        """Where it is flat, one column stands for all elements."""
        if self._profile:
            return self._profile.on(self.mesh.edges)
        flat = np.ones((len(self.numbers), 1)), np.ones((len(self.sizes), 1))
        return Profile(self.mesh.edges, *flat, np.ones(1))

    @cached_property
    def local_sizes(self) -> np.ndarray:
        """(variables, elements or 1)."""
        return self.scales.variables[self.numbers, None] * self.profile.variables

    def tiled(self, vector: np.ndarray) -> np.ndarray:
        """The phase's share of a vector like c."""
        shape = (tile_count(len(self.mesh)), self.element.pattern.rows, LANES)
        return vector[self.first : self.first + shape[0] * shape[1] * LANES].reshape(shape)

    def rows(self, vector: np.ndarray) -> np.ndarray:
        """That share as (rows, elements)."""
        return from_tiles(self.tiled(vector), len(self.mesh))

    @cached_property
    def values(self) -> np.ndarray:
        return self.point.x[self.index]

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The rows of the functions m(s) in the Lagrangian objective - Σ ∫ m · relation ds."""
        units = self.scales.objective / self.sizes[self.element.relation, None]
        return self.rows(self.point.y) * units / np.sqrt(self.mesh.widths)

    @cached_property
    def duals(self) -> np.ndarray:
        """(2, columns, elements): the bounds' multipliers per unit of s, for the scaled f."""
        if self.point.dual is None:
            return np.zeros((2, *self.index.shape))
        return self.point.dual[:, self.index] / self.weight[self.index]

    def groups(self, array: np.ndarray) -> Iterator[tuple[slice, Basis, np.ndarray]]:
        """The groups of variables that are functions, each with its share of the array."""
        for part, basis, _ in self.element.groups[:-1]:
            if part.stop > part.start:
                yield part, basis, self.element.variable_columns(array, part)

    def at(self, points: Basis, derivative: int = 0) -> list[np.ndarray]:
        """Each variable, or its d/dξ, as (points, elements). Slacks count as zero."""
        if (points, derivative) not in self._sampled:
            found: list[np.ndarray] = []
            for part, basis, _ in self.element.groups[: 2 if derivative else None]:
                if part.stop > part.start:
                    values = self.element.variable_columns(self.values, part)
                    values = 0 * values if part is self.equations.slacks else values
                    found += list(sampler(basis, points, derivative) @ values)
            self._sampled[points, derivative] = found
        return self._sampled[points, derivative]

    def probe(self, integrand: Integrand, points: Basis, derivatives: bool = False) -> np.ndarray:
        """(results, points, elements): the integrand unscaled and without √h, as `Tape.results`."""
        found = self.sample(integrand, points, integrand.tape.results(derivatives), {})
        for delay in self.delays if integrand is self.equations.dynamics else ():
            x, inside = self.point.x, 0.5 + INSIDE * (points.nodes - 0.5)
            found[delay.relation] = delay.residual(self.instance, x[self._unknowns], x, inside)
        return found

    def sample(
        self,
        integrand: Integrand,
        points: Basis,
        wanted: Sequence[int],
        weights: dict[int, np.ndarray],
    ) -> np.ndarray:
        shape, tape = (len(points), len(self.mesh)), integrand.tape
        settings = settings_of(integrand, self.constants)
        inputs = time_data(integrand, settings, self.mesh, 0.5 + INSIDE * (points.nodes - 0.5))
        for derivative, pairs in integrand.reads.items():
            values = self.at(points, derivative)
            inputs |= {symbol: values[variable] for symbol, variable in pairs}
        return tape.sample(tape.leaves(settings), inputs | weights, shape, wanted)

    def multiplier_functions(self, points: Basis) -> np.ndarray:
        """(equations and totals, points, elements), without the equations' higher modes, which are
        only their residuals over ω."""
        e, space, rows = self.equations, self.mesh.space, self.element.relation_rows
        functions = np.zeros((e.total_rows.stop, len(points), len(self.mesh)))
        if e.equalities:
            functions[e.equation_rows] = low_modes(space, points) @ rows(
                self.multipliers, e.equation_rows
            )
        functions[e.total_rows] = rows(self.multipliers, e.total_rows)
        return functions

    def lagrangian(self, points: Basis) -> tuple[np.ndarray, dict[tuple, np.ndarray]]:
        """The cost less the multipliers times the equations, per unit of s, and its derivatives by
        ("value", variable) and ("slope", variable)."""
        integrand, functions = self.equations.dynamics, self.multiplier_functions(points)
        weights = np.concatenate([-functions, np.ones((1, *functions.shape[1:]))])
        keys = [integrand.key(integrand.symbols[j]) for j, _ in integrand.tape.gradient]
        wanted = integrand.tape.values + [register for _, register in integrand.tape.gradient]
        found = self.sample(
            integrand, points, wanted, dict(zip(integrand.weights, weights, strict=True))
        )
        found[[delay.relation for delay in self.delays]] = 0.0  # they only stand for equations
        return (weights * found[: len(weights)]).sum(0), dict(
            zip(keys, found[len(weights) :], strict=True)
        )

    def lagrangian_with(
        self, points: Basis, own: np.ndarray, elements: np.ndarray, variables: np.ndarray,
        values: np.ndarray,
    ) -> np.ndarray:  # fmt: skip
        """(trials, places): the Lagrangian at the points `own` of these elements, if at each place
        one variable takes other `values`."""
        integrand, shape = self.equations.dynamics, (len(points), len(self.mesh))
        settings = settings_of(integrand, self.constants, np.ones(len(self.sizes)), 1.0)
        data = time_data(integrand, settings, self.mesh, 0.5 + INSIDE * (points.nodes - 0.5))
        inputs = {s: np.broadcast_to(v, shape)[own, elements] for s, v in data.items()}
        tape, moved = integrand.tape, set(variables.tolist())
        for symbol in integrand.symbols:
            kind, variable = integrand.key(symbol)
            inputs[symbol] = self.at(points, kind == "slope")[variable][own, elements]
            if variable in moved and kind == "value":
                inputs[symbol] = np.where(variables == variable, values, inputs[symbol])
        found = tape.sample(tape.leaves(settings), inputs, values.shape, tape.values)
        multipliers = self.multiplier_functions(points)[:, None, own, elements]
        return found[-1] - (multipliers * found[:-1]).sum(0)

    def inputs(self, points: Basis, clock: Clock) -> dict[int, np.ndarray]:
        """The values of the model's own symbols that vary with time, as (points, elements)."""
        e, values = self.equations, self.at(points)
        lengths = clock.stretch(self.mesh.edges) * self.mesh.widths
        known = {e.phase.time: clock.times(self.mesh.positions(points.nodes))}
        for i, state in enumerate(e.phase.states):
            known[state.symbol], known[state.rate] = values[i], self.at(points, 1)[i] / lengths
        return known | {
            u.symbol: values[i] for i, u in zip(span(e.controls), e.phase.controls, strict=True)
        }
