"""The reference element of a phase in one space, and the pseudo-element of the end conditions."""

from functools import cache, cached_property

import numpy as np

from ipfem.core.deadline import check_deadline
from ipfem.transform.equations.integrands import COST
from ipfem.transform.equations.phases import Equations, PhaseEquations, span

from .spaces.basis import Basis, nodal
from .spaces.quadrature import gauss
from .spaces.space import Space
from .terms import Layout, Rule, Table, Term

SAMPLE_SLOTS = 8  # samples per element that one pass of the tape takes
INSIDE = 1 - 1e-10  # time at an element's ends is read just inside, for data that jump there


@cache
def _on_gauss(basis: Basis, count: int, derivative: int) -> Table:
    return Table(basis.at(gauss(count)[0], derivative))


@cache
def _on_nodes(basis: Basis, other: Basis, derivative: int) -> Table:
    matrix = basis.at(other.nodes, derivative)
    return Table(np.where(np.abs(matrix) < 1e-13, 0.0, matrix))


@cache
def _outputs(space: Space, slacks: Basis) -> tuple[Table, Table, Table]:
    """For equations, integrals and inequalities."""
    weights = gauss(space.points)[1]
    return Table(space.rows), Table(weights[None]), Table(np.diag(np.sqrt(slacks.weights)))


@cache
def _selection(size: int, node: int, points: int) -> Table:
    return Table(np.outer(np.eye(size)[node], np.ones(points)))


class Element:
    """Its columns go variable by variable and its rows relation by relation."""

    def __init__(self, equations: PhaseEquations, space: Space) -> None:
        self.equations, self.space = equations, space
        e = equations
        # With more points than a control has nodes, it could not leave its limit near an edge.
        self.slacks = space.checks[not e.on_states[e.slacks].all()]
        # (variables, basis, whether neighbours share the end nodes)
        self.groups = [
            (e.states, space.states, True),
            (e.totals, nodal(2), True),
            (e.controls, space.controls, space.continuous),
            (e.slacks, self.slacks, False),
            (e.statics, nodal(1), False),
        ]
        self.bases = [basis for part, basis, _ in self.groups for _ in span(part)]
        joined = [shared for part, _, shared in self.groups for _ in span(part)]
        sizes = [len(basis) for basis in self.bases]
        heights = [space.points] * len(e.equalities) + [1] * len(e.phase.totals)
        heights += [len(self.slacks)] * len(e.inequalities)
        layout = Layout(sizes, heights)
        self.columns, self.rows = layout.columns, layout.rows
        self.terms = [layout.term(rule) for rule in self._rules()]

        self.variable = np.repeat(np.arange(len(sizes)), sizes)  # per column
        self.relation = np.repeat(np.arange(len(heights)), heights)  # per row
        self.nodes, self.shares, self.own = (
            np.concatenate([getattr(nodal(1), name)[:0], *(getattr(b, name) for b in self.bases)])
            for name in ("nodes", "weights", "own")
        )
        self.static = self.variable >= e.statics.start
        self.ends = np.repeat(np.array(joined, bool), sizes) & (self.nodes % 1 == 0)
        self.pattern = layout.pattern(~(self.ends | self.static), self.columns[e.statics.start])
        # Rows with the tiny weight: all but the equations' modes from the degree on.
        self.tight = np.ones(self.rows[-1], bool)
        self.relation_rows(self.tight, e.equation_rows)[:, space.degree :] = False

    def _rules(self) -> list[Rule]:
        e, space, bases = self.equations, self.space, self.bases
        residual, integral, pointwise = _outputs(space, self.slacks)
        rules = [
            Rule(
                e.dynamics,
                gauss(space.points)[0],
                lambda key: _on_gauss(bases[key[1]], space.points, key[0] == "slope"),
                lambda row: residual if row != COST and row < len(e.equalities) else integral,
            )
        ]
        if e.inequalities:
            rules += [
                Rule(
                    e.limits,
                    0.5 + INSIDE * (self.slacks.nodes - 0.5),
                    lambda key: _on_nodes(bases[key[1]], self.slacks, key[0] == "slope"),
                    lambda row: pointwise,
                )
            ]
        nodes = {"states": len(space.states), "controls": len(space.controls)}
        return rules + [
            Rule(
                e.summand(samples, relation, nodes),
                np.full(SAMPLE_SLOTS, 0.5),
                lambda key: _selection(len(bases[key[1]]), (*key, 0)[2], SAMPLE_SLOTS),
                lambda row: _selection(1, 0, SAMPLE_SLOTS),
            )
            for samples, relation in e.samples
        ]

    def variable_columns(self, array: np.ndarray, part: slice) -> np.ndarray:
        """A view (variables, nodes, ...) of a group's share of an array over the columns."""
        return _group(array, self.columns, part)

    def relation_rows(self, array: np.ndarray, part: slice) -> np.ndarray:
        """A view (relations, rows of each, ...) of a group's share of an array over the rows."""
        return _group(array, self.rows, part)

    @cached_property
    def end_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last column of each state and total."""
        columns = np.array(self.columns[: self.equations.totals.stop + 1])
        return columns[:-1], columns[1:] - 1

    @cached_property
    def numbering(self) -> tuple[np.ndarray, int, int]:
        """Per column: its number among the shared ones, where those of the right end follow those
        of the left; then how many are interior to an element, and how many shared at a node."""
        shared = int(self.ends.sum()) // 2
        at_node = (self.ends.cumsum() - 1) // 2 + shared * (self.nodes == 1)
        return at_node, int(self.pattern.interior.sum()), shared


def _group(array: np.ndarray, starts: list[int], part: slice) -> np.ndarray:
    count, first, last = part.stop - part.start, starts[part.start], starts[part.stop]
    return array[first:last].reshape(
        count, (last - first) // count if count else 1, *array.shape[1:]
    )


class EndElement:
    """The end conditions and end costs, as one element with one point."""

    def __init__(self, equations: Equations) -> None:
        count = len(equations.places) + len(equations.slack_rows)
        layout = Layout([1] * count, [1] * len(equations.form.conditions))
        unit = _selection(1, 0, 1)
        rule = Rule(equations.ends, np.zeros(1), lambda key: unit, lambda row: unit)
        self.terms: list[Term] = [layout.term(rule)]
        self.pattern = layout.pattern(np.arange(count) >= len(equations.places), count)


def element_for(equations: PhaseEquations, space: Space) -> Element:
    if space not in equations.elements:
        check_deadline()
        equations.elements[space] = Element(equations, space)
    return equations.elements[space]


def end_element_for(equations: Equations) -> EndElement:
    if equations.element is None:
        equations.element = EndElement(equations)
    return equations.element
