"""The penalty program of a model on given meshes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ipfem.core.compiled.arrays import Flags, Floats, Int32s, Ints, Ints2
from ipfem.core.compiled.jit import kernel
from ipfem.core.compiled.lanes import LANES, from_tiles, tile_count, to_tiles
from ipfem.core.compiled.threads import prepared
from ipfem.core.deadline import check_deadline
from ipfem.solver.program import Block, BlockProgram, Slacks
from ipfem.transform.equations.acting import acting
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance
from ipfem.transform.nonsmooth.stages import Knot

from . import assembly, sampling
from .delays.coupling import Coupling
from .delays.equation import DelayEquation
from .element import element_for, end_element_for
from .feeding import Feed
from .penalty import Penalty
from .scales import Scales
from .spaces.mesh import Mesh, switch_forces
from .spaces.space import space_for

_POINT = Mesh(np.array([0.0, 1.0]), space_for(1))  # the mesh of the end conditions


class Part:
    """The elements of one phase, or the end conditions, within the program."""

    def __init__(self, element: Any, mesh: Mesh, index: np.ndarray, first: int) -> None:
        self.element, self.mesh = element, mesh
        self.index = index  # (columns, elements): places in x
        tiles = tile_count(len(mesh))
        tiled = np.empty((tiles, len(index), LANES), np.uint32)
        self.data = np.empty((tiles, assembly.DATA, LANES))
        assembly.lay_out(index, np.ascontiguousarray(mesh.edges, float), tiled, self.data)
        self.block = Block(element.pattern, tiled, len(mesh), first)
        # Per term: its settings, and the kernel for its values and for its derivatives.
        self.delays: list[DelayEquation] = []
        self.calls: list[tuple[dict, Callable[..., float], Callable[..., float]]] = []

    def bind(
        self, parameters: dict[int, float], sizes: np.ndarray, objective: float, clock: Clock | None
    ) -> None:
        block, terms = self.block, self.element.terms
        sums = self.element.equations.samples if clock else []
        calls = self.calls[:0]
        for k, term in enumerate(terms, len(sums) - len(terms)):
            settings = sampling.settings_of(term.integrand, parameters, sizes, objective)
            if k < 0 and self.calls and self.calls[len(calls)][0] == settings:
                calls.append(self.calls[len(calls)])
                continue
            if clock and k >= 0:
                sampled, chunks = sampling.at_samples(term, settings, self.mesh, sums[k][0], clock)
            else:
                sampled, chunks = sampling.at_points(term, settings, self.mesh)
            feed = None
            if term.integrand.tape.calls:
                feed = Feed(term, settings, sampled, chunks, block.index, self.data)
                sampled = feed.sampled.reshape(len(feed.sampled), -1, LANES)
            arguments = (
                *term.arguments, term.integrand.tape.leaves(settings), sampled, chunks,
                block.index, self.data, block.first, block.pattern.rows,
                block.work, block.jacobian, block.hessian,
            )  # fmt: skip
            registers = term.integrand.tape.size * len(term.points)
            scratch = 1 + registers + assembly.DATA + len(self.index) + block.pattern.rows
            cost = term.cost * int(chunks[-1]) // block.tiles
            values, derivatives = (
                prepared(assembly.assemble, block.tiles, own, *arguments, scratch=scratch)
                for own in (cost // 4, cost)
            )
            if feed:
                values, derivatives = feed.before(values), feed.before(derivatives)
            calls.append((settings, values, derivatives))
        self.calls = calls

    def assemble(self, x: np.ndarray, rows: np.ndarray, derive: bool) -> float:
        total, clear = 0.0, True
        for _, values, derivatives in self.calls:
            total += (derivatives if derive else values)(x, rows, derive, clear)
            clear = False
        return total


@kernel
def number_columns(
    at_node: Ints, interior: Flags, first: int, shared: int, first_interior: int, index: Ints2
) -> None:
    """Interior unknowns go tile by tile, which keeps a tile's entries in one thread's cache."""
    columns, count = index.shape
    place = first_interior
    for start in range(0, count, LANES):
        for j in range(columns):
            for e in range(start, min(start + LANES, count)):
                index[j, e] = place if interior[j] else first + at_node[j] + shared * e
                place += interior[j]


@kernel
def describe_columns(
    index: Ints2, numbers: Ints, owned: Flags, shares: Floats, widths: Floats, variable: Int32s,
    own: Flags, weight: Floats,
) -> None:  # fmt: skip
    """Hand what is known of each column to its entries of x."""
    for j in range(len(index)):
        for e in range(len(widths)):
            place = index[j, e]
            variable[place], own[place] = numbers[j], owned[j]
            weight[place] += shares[j] * widths[e]


class Transcription(BlockProgram):
    """x holds, phase by phase, the values at the mesh nodes and then the unknowns that no later
    phase uses; then what is interior to elements; then the conditions' slacks. It is unscaled.
    """

    def __init__(self, instance: Instance, meshes: Sequence[Mesh], clocks: Sequence[Clock]) -> None:
        equations = instance.equations
        self.meshes, self.clocks = list(meshes), clocks
        self.elements = [
            element_for(e, m.space) for e, m in zip(equations.phases, meshes, strict=True)
        ]
        nodes = self._number_chain(instance)
        self.phases: list[Part] = []
        size, slots = self.chain, 0
        for element, mesh, first in zip(self.elements, meshes, nodes, strict=True):
            at_node, interior, shared = element.numbering
            index = np.empty((len(at_node), len(mesh)), np.int64)
            number_columns(at_node, element.pattern.interior, first, shared, size, index)
            if unknowns := element.equations.unknowns:
                index[element.static] = self.unknowns[unknowns, None]
            self.phases.append(part := Part(element, mesh, index, slots))
            if element.equations.unknowns:
                points = np.concatenate([term.points for term in element.terms])
                part.block.acting = acting(element.equations, mesh.edges, points)
            size += interior * len(mesh)
            slots += tile_count(len(mesh)) * element.pattern.rows
        self.slacks = np.arange(size, size + len(equations.slack_rows))
        places = [self._place(*place, clocks) for place in equations.places.values()]
        index = np.array([*places, *self.slacks], int)[:, None]
        self.ends = Part(end_element_for(equations), _POINT, index, slots)
        idle = not instance.form.conditions and not instance.form.objective
        self.parts = self.phases if idle else [*self.phases, self.ends]
        self.blocks = [part.block for part in self.parts]
        self.couplings: dict[int, Coupling] = {}  # by phase
        for p, part in enumerate(self.phases):
            if delays := part.element.equations.phase.delays:
                part.delays = [
                    DelayEquation(d, part.element, part.mesh, part.index) for d in delays
                ]
                self.couplings[p] = Coupling(part.delays, part.block, self.unknowns)
                self.blocks[p] = self.couplings[p].block
        self.row_count = (slots + len(instance.form.conditions)) * LANES
        self._describe(instance, size + len(self.slacks))
        self._weighed: tuple[Scales, Penalty] | None = None

    def _number_chain(self, instance: Instance) -> list[int]:
        """Place the unknowns, and return where each phase's nodes start."""
        last = dict.fromkeys(range(len(instance.form.unknowns)), len(self.elements) - 1)
        for p, element in enumerate(self.elements):
            last |= dict.fromkeys(element.equations.unknowns, p)
        after, places = defaultdict(list), list(last)
        for unknown, p in last.items():
            after[p].append(unknown)
        self.chain, nodes = 0 if self.elements else len(last), []
        for p, (element, mesh) in enumerate(zip(self.elements, self.meshes, strict=True)):
            nodes.append(self.chain)
            self.chain += element.numbering[2] * (len(mesh) + 1)
            for unknown in after[p]:
                places[unknown], self.chain = self.chain, self.chain + 1
        self.unknowns = np.array(places, int)
        return nodes

    def _place(self, phase: int, variable: int, time: float, clocks: Sequence[Clock]) -> int:
        if phase < 0:
            return self.unknowns[variable]
        part = self.phases[phase]
        if np.isinf(time):
            node = 0 if time < 0 else len(part.mesh)
        else:
            position = time if isinstance(time, Knot) else clocks[phase].positions(np.array(time))
            node = int(np.abs(part.mesh.edges - position).argmin())
        columns = part.element.columns
        return (
            part.index[columns[variable + 1] - 1, node - 1]
            if node
            else part.index[columns[variable], 0]
        )

    def _describe(self, instance: Instance, size: int) -> None:
        """What no parameter or scale changes: each entry's variable and weight, and each row's."""
        self.variable, self.own = np.empty(size, np.int32), np.ones(size, bool)
        self.weight, self.stiffness = np.zeros(size), np.ones(self.row_count)
        self.relation = np.empty(self.row_count, np.int32)
        self.tight = np.ones(self.row_count, bool)
        firsts, lasts, numbers = [], [], []
        for p, part in enumerate(self.phases):
            element, number = part.element, instance.numbers[p]
            known = number[element.variable], element.own, element.shares, part.mesh.widths
            describe_columns(part.index, *known, self.variable, self.own, self.weight)
            rows = part.block.rows
            rows(self.relation)[:] = instance.first_relation[p] + element.relation[:, None]
            rows(self.tight)[:] = element.tight[:, None]
            rows(self.stiffness)[:] = part.data[:, assembly.DENSITY, None]
            left, right = element.end_columns
            firsts.append(part.index[left, 0])
            lasts.append(part.index[right, -1])
            numbers.append(number[: len(left)])
        self.firsts, self.lasts, self.with_ends = (
            np.concatenate([np.zeros(0, int), *parts]) for parts in (firsts, lasts, numbers)
        )
        self.numbers = np.concatenate([self.unknowns, self.slacks])  # all that are no functions
        self.variable[self.numbers] = np.arange(instance.unknowns.start, len(instance.variables))
        self.weight[self.numbers] = 1.0
        self.durations = self.unknowns[np.array(instance.durations, int) - instance.unknowns.start]
        conditions = np.arange(instance.first_relation[-1], instance.relation_count)
        self.relation[self.ends.block.first * LANES :] = conditions.repeat(LANES)

    def bind(
        self, instance: Instance, clocks: Sequence[Clock], scales: Scales, penalty: Penalty
    ) -> None:
        """Set the parameters, scales and penalty weights. Clocks need be right only at samples."""
        check_deadline()
        self.instance, self.clocks = instance, clocks
        self.lower, self.upper = np.empty(len(self.own)), np.empty(len(self.own))
        limits = (instance.lower, instance.upper, instance.initial, instance.final)
        ends = (self.firsts, self.lasts, self.with_ends)
        assembly.place_limits(*limits, self.variable, self.own, *ends, self.lower, self.upper)
        if self._weighed != (scales, penalty):
            self._weigh(scales, penalty)
        self.switch_costs = []
        for part in self.phases:
            for place, force, limit in switch_forces(part.mesh, part.element.columns, part.index):
                if np.isfinite(self.upper[place] - self.lower[place]):  # as parameters move them
                    limit = (self.lower if force > 0 else self.upper)[place]
                self.switch_costs.append(
                    (place, force * self.weight[place] / scales.objective, limit)
                )
        constants = self.constants = penalty.constants(instance, scales)
        for p, part in enumerate(self.parts):
            p, clock = (p, clocks[p]) if part is not self.ends else (-1, None)
            part.bind(constants, scales.relations[instance.relations(p)], scales.objective, clock)
        for p, coupling in self.couplings.items():
            coupling.bind(instance, scales.relations[instance.relations(p)], scales.variables)

    def _weigh(self, scales: Scales, penalty: Penalty) -> None:
        self._weighed = None  # in case of Ctrl-C
        vars(self).pop("measures", None)
        self.scales, self.penalty = scales, penalty
        self.mass = self.weight / (scales.variables**2)[self.variable]
        self.omega = np.where(self.tight, penalty.low, penalty.high)
        if penalty.physical:
            self.omega *= (scales.objective / scales.relations**2)[self.relation]
        self._localise()
        self._weighed = scales, penalty

    def _localise(self) -> None:
        """Measure unknowns and rows by their local sizes, and weigh both by the objective's."""
        self.unit = self.row_shares = self.importance = np.ones(1)
        if not self.scales.profiles:
            return
        self.row_shares, self.unit = np.ones((2, self.row_count))
        shares, self.importance = np.ones((2, len(self.weight)))
        for p, profile in self.scales.profiles.items():
            part = self.phases[p]
            own, moving = profile.on(part.mesh.edges), ~part.element.static
            index, rows = part.index[moving], own.relations[part.element.relation]
            np.minimum.at(shares, index, (values := own.variables[part.element.variable[moving]]))
            slacks = values > 1  # those of distant limits
            shares[index[slacks]], self.importance[index] = values[slacks], own.objective
            part.block.rows(self.row_shares)[:] = to_tiles(rows)
            part.block.rows(self.unit)[:] = to_tiles(rows**2 / own.objective)
        self.mass *= self.importance / shares**2
        if not self.penalty.physical:
            self.omega *= self.unit

    def tied(self) -> Slacks | None:
        if not len(self.instance.slacks) or self.penalty.physical:
            return None
        numbers = np.arange(self.row_count)
        rows = numbers[self.ends.block.first * LANES :: LANES][self.instance.equations.slack_rows]
        found = [(rows, self.slacks)]
        for part in self.phases:
            element, e = part.element, part.element.equations
            own = from_tiles(part.block.rows(numbers), len(part.mesh))
            places = element.variable_columns(part.index, e.slacks)
            found.append((element.relation_rows(own, e.inequality_rows), places))
        rows, places = (np.concatenate(parts, axis=None) for parts in zip(*found, strict=True))
        return Slacks(rows, places, np.sqrt(self.weight[places]))

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        f, c = 0.0, np.empty(self.row_count)
        for part in self.parts:
            f += part.assemble(x, c, False)
        for coupling in self.couplings.values():
            coupling.correct(x, c)
        return self.switch_cost(x) + f if self.switch_costs else f, c

    def switch_cost(self, x: np.ndarray) -> float:
        return sum([force * (x[place] - limit) for place, force, limit in self.switch_costs], 0.0)

    def linearise(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        gradient, local = np.zeros(len(x)), y.copy() if self.couplings else y
        for coupling in self.couplings.values():
            coupling.plain.rows(local)[:, coupling.rows] = 0.0
        for part in self.parts:
            part.assemble(x, local, True)
            part.block.scatter(gradient)
        for p, coupling in self.couplings.items():
            coupling.linearise(x, y, gradient)
            self.blocks[p] = coupling.block
        for place, force, _ in self.switch_costs:
            gradient[place] += force
        return gradient
