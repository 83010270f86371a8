"""A problem on its way to the standard form. Each step of the lowering edits it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ipfem.model.calculus import ModelGraph
from ipfem.model.form import Delay, Origin, Point, Relation, Rewrite, Total, Variable, rewritten
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operations import NEG


@dataclass(eq=False)
class PhaseDraft:
    t0: int
    tf: int
    cost: Total
    duration: int = ZERO
    variables: list[Variable] = field(default_factory=list)  # states and controls
    relations: list[Relation] = field(default_factory=list)
    totals: dict[int, Total] = field(default_factory=dict)
    points: list[Point] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)

    def nodes(self) -> list[int]:
        """All that is evaluated along the phase."""
        totals = [self.cost, *self.totals.values()]
        return [r.node for r in self.relations] + [n for total in totals for n in total.nodes]

    def rewrite(self, new: Rewrite) -> None:
        self.relations = rewritten(self.relations, new)
        self.cost = self.cost.rewritten(new)
        self.totals = {symbol: total.rewritten(new) for symbol, total in self.totals.items()}
        self.t0, self.tf, self.duration = map(new, (self.t0, self.tf, self.duration))


@dataclass(eq=False)
class Draft:
    graph: ModelGraph
    origin: Origin  # of the objective
    objective: int = ZERO
    phases: list[PhaseDraft] = field(default_factory=list)
    unknowns: dict[int, Variable] = field(default_factory=dict)
    conditions: list[Relation] = field(default_factory=list)
    premises: list[Relation] = field(default_factory=list)

    def nodes(self) -> list[int]:
        """All that is evaluated once."""
        return [self.objective, *(condition.node for condition in self.conditions)]

    def assume(self, settings: frozenset[int], weighed: int) -> None:
        """Record that the form relies on the signs that these were declared with."""
        graph = self.graph
        for setting in sorted(settings):
            positive = graph.default(setting) >= 0
            text = f"{graph.describe(setting)} {'>=' if positive else '<='} 0"
            origin = Origin(
                f"the sign declared for the weight of {graph.describe(weighed)}", (), text, ""
            )
            node = graph.apply(NEG, setting) if positive else setting
            self.premises.append(Relation(node, False, origin))

    def substitute(self, phases: Iterable[PhaseDraft], new: dict[int, int], ends: bool) -> None:
        """Replace symbols in these phases, and with `ends` in the objective and conditions."""
        phases = list(phases)
        nodes = self.nodes() * ends
        for phase in phases:
            nodes += [*phase.nodes(), phase.t0, phase.tf, phase.duration]
        result = dict(zip(nodes, self.graph.substitute(nodes, new), strict=True))
        for phase in phases:
            phase.rewrite(result.__getitem__)
        if ends:
            self.objective = result[self.objective]
            self.conditions = rewritten(self.conditions, result.__getitem__)
