"""The standard form of a problem: scalar, validated, and always a minimisation.

Every `int` called a node or a symbol belongs to `Form.graph`. A *setting* is a node that depends
on parameters alone, so that new parameter values need no new form.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ipfem.symbolic.graph import Graph
from ipfem.symbolic.source import Site

# Bits of `Graph.masks`. Phase i owns the bit PHASE << i, on every symbol that varies with its time.
PARAMETER, DECISION, RATE, PHASE = 1, 2, 4, 8

Rewrite = Callable[[int], int]  # gives the node that takes another's place


@dataclass(frozen=True)
class Origin:
    """Where one scalar relation or bound came from."""

    name: str  # the user's `name=`, else "relation 3"; for keywords "x.lower", "boost.m.final"
    index: tuple[int, ...]  # its place within a vector relation, or among those sharing the name
    text: str  # as written, or as near as can be told: "m * v.dot == thrust - drag"
    source: str  # "rocket.py:14"; empty if unknown
    # Of a relation that only serves a reformulation: the user's term for what it serves. Messages
    # show that instead, and the relation has no multiplier.
    serves: str = ""

    def __str__(self) -> str:
        if self.serves:
            return self.serves
        place = str(list(self.index)) if self.index else ""
        return f"{self.name}{place} (`{self.text}`{', ' if self.source else ''}{self.source})"


@dataclass(frozen=True)
class Relation:
    """`node == 0` or `node <= 0`. The node is left - right, or right - left for `>=`."""

    node: int
    equality: bool
    origin: Origin


def rewritten(relations: Iterable[Relation], new: Rewrite) -> list[Relation]:
    return [Relation(new(r.node), r.equality, r.origin) for r in relations]


@dataclass(frozen=True)
class Limit:
    """A bound or a fixed end value, from a keyword or from a relation such as `u <= 1`."""

    value: int  # a setting
    origin: Origin
    flipped: bool = False  # an end value written as `3 == x.final`


@dataclass(frozen=True, eq=False)
class Variable:
    """One scalar control or unknown. Equal bounds fix it."""

    name: str  # "x", "x[1]"; in a named phase "boost.x"
    symbol: int
    lower: tuple[Limit, ...]  # all hold; the tightest may depend on the parameters
    upper: tuple[Limit, ...]
    guess: np.ndarray | Callable[[np.ndarray], np.ndarray] | None  # evenly spaced, or of times
    scale: float | None
    # Of a held control, and the hidden states behind it: the times after t0 at which it may change.
    hold: tuple[float, ...] | None = field(default=None, kw_only=True)
    values: tuple[float, ...] = field(default=(), kw_only=True)  # sorted; of a discrete control
    dwell: float = field(default=0.0, kw_only=True)  # the least time between its switches


@dataclass(frozen=True, eq=False)
class State(Variable):
    rate: int  # symbols for x.dot, x.initial and x.final
    start: int
    end: int
    initial: Limit | None
    final: Limit | None
    site: Site  # of its declaration


@dataclass(frozen=True, eq=False)
class Samples:
    """Σ node over `times`, where each symbol in `columns` takes one value per time."""

    node: int
    times: np.ndarray
    columns: Mapping[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Total:
    """∫ integrand dt + Σ samples over one phase."""

    integrand: int
    samples: tuple[Samples, ...]
    origin: Origin

    @property
    def nodes(self) -> list[int]:
        return [self.integrand, *(part.node for part in self.samples)]

    def rewritten(self, new: Rewrite) -> "Total":
        samples = tuple(replace(part, node=new(part.node)) for part in self.samples)
        return Total(new(self.integrand), samples, self.origin)


@dataclass(frozen=True)
class Point:
    """The symbol for `x.at(time)`, where that cannot be written as a sum over samples."""

    symbol: int
    state: int  # position in `Phase.states`
    time: float


@dataclass(frozen=True)
class Delay:
    """symbol(t) = source(t - lag), or history(t) while t - lag lies before the phase."""

    symbol: int  # among the controls
    source: int  # a state or a control
    link: int  # the relation symbol - source, which stands for that equation
    lag: int  # a node in parameters and unknowns
    history: int  # and one in these and time


@dataclass(frozen=True, eq=False)
class Phase:
    """Its relations and totals use its own time, states, rates and controls, and any unknowns."""

    name: str  # empty in a problem without phases
    time: int
    t0: int  # nodes in unknowns and parameters; a free duration is an unknown with a lower bound
    duration: int
    states: tuple[State, ...]
    controls: tuple[Variable, ...]
    relations: tuple[Relation, ...]  # hold at all times
    cost: Total  # its share of the minimised objective
    totals: Mapping[int, Total]  # by symbol: those used in conditions, or nonlinearly in the cost
    points: tuple[Point, ...]
    # Where time makes the model jump or kink. Each is a setting that gives the time or, if there
    # is no formula for that, the switch itself: a node in time and parameters, to be searched.
    breakpoints: tuple[int, ...]
    delays: tuple[Delay, ...] = field(default=(), kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "breaks" in state:  # as older pickles call them
            state["breakpoints"] = state.pop("breaks")
        vars(self).update(state)

    @property
    def all_totals(self) -> tuple[Total, ...]:
        """The cost, and then the other totals."""
        return self.cost, *self.totals.values()

    @property
    def nodes(self) -> list[int]:
        """Those of the relations and the totals."""
        return [r.node for r in self.relations] + [n for t in self.all_totals for n in t.nodes]

    def rewritten(self, new: Rewrite) -> Self:
        return replace(
            self,
            relations=tuple(rewritten(self.relations, new)),
            cost=self.cost.rewritten(new),
            totals={symbol: total.rewritten(new) for symbol, total in self.totals.items()},
        )


@dataclass(frozen=True, eq=False)
class Declared:
    """A variable or parameter as the user declared it, with its shape."""

    kind: str  # "state", "control", "algebraic", "unknown" or "parameter"
    name: str  # without the phase's name
    phase: int | None
    symbols: np.ndarray  # of the user's shape


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise objective + Σ phase.cost subject to the relations, conditions and limits.

    The objective and conditions use unknowns, parameters, and the phases' starts, ends, points
    and totals. Variables that reformulations add (durations, parts of |u|) are not `declared`.
    """

    name: str
    graph: Graph
    sense: int  # the user's objective is sense times the minimised one; 0 if there is none
    objective: int
    conditions: tuple[Relation, ...]
    phases: tuple[Phase, ...]
    unknowns: tuple[Variable, ...]
    declared: tuple[Declared, ...]
    defaults: Mapping[int, float]  # parameter symbol: value
    # What later layers derive from the form. It is never pickled, nor passed to another form.
    cache: dict[Any, Any] = field(default_factory=dict, init=False)
    premises: tuple[Relation, ...] = ()  # inequalities in settings on which the form relies

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The symbols of each, by name."""
        return {entry.name: entry.symbols for entry in self.declared if entry.kind == "parameter"}

    @property
    def has_discrete(self) -> bool:
        return any(u.values for phase in self.phases for u in phase.controls)

    def changed(self, **parts: Any) -> "Form":
        """The one way to another form: these parts are new, and nothing is derived from it yet."""
        for name in parts.keys() & {"conditions", "phases", "unknowns"}:
            parts[name] = tuple(parts[name])
        return replace(self, **parts)

    def substituted(self, replacements: Mapping[int, int]) -> "Form":
        """With these nodes replaced in the objective, the relations and the totals."""
        nodes = [self.objective, *(condition.node for condition in self.conditions)]
        nodes += [node for phase in self.phases for node in phase.nodes]
        new = dict(zip(nodes, self.graph.substitute(nodes, replacements), strict=True)).__getitem__
        return self.changed(
            objective=new(self.objective),
            conditions=rewritten(self.conditions, new),
            phases=[phase.rewritten(new) for phase in self.phases],
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cache": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"cache": {}} | state)  # older pickles have none
