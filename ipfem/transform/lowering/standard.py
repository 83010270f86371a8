"""From the problem as stated to its standard form."""

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.model.form import (
    Form,
    Origin,
    Phase,
    Point,
    Relation,
    Samples,
    State,
    Total,
    Variable,
    rewritten,
)
from ipfem.model.problem import Problem
from ipfem.model.statement import Statement
from ipfem.model.symbols import key_of, kind_of
from ipfem.symbolic.graph import ZERO
from ipfem.symbolic.operations import NEG, SUB

from .breakpoints import find_breakpoints
from .delays import lower_delays
from .domains import with_domains
from .draft import Draft, PhaseDraft
from .extrema import lower_extrema
from .holds import lower_holds
from .horizon import lower_times
from .kinks import has_kinks, relax_ends, relax_phases
from .parameters import check_settings
from .terms import Terms, with_sums

_FUNCTIONALS = ("start", "end", "at", "integral", "sum")  # one number from a whole trajectory


def standard_form(problem: Problem) -> Form:
    """The same object each time, until the problem is modified."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected an ipfem.Problem, not {problem!r:.80}")
    statement = problem._statement
    if statement.form is None:
        statement.form = _lower(statement)
    return statement.form


def _lower(statement: Statement) -> Form:
    graph = statement.graph
    if not statement.variables:
        raise ModelError(f"the problem {graph.name!r} has no variables")
    draft = _begin(statement)
    lower_extrema(draft)
    lower_holds(draft)
    lower_delays(draft, lambda symbol: _lift(draft, symbol))
    if kinked := has_kinks(draft):
        relax_ends(draft)
    _share_objective(draft)
    _resolve(draft)
    if kinked:
        relax_phases(draft)
    lower_times(draft)
    ends = set(graph.below(draft.nodes()))
    form = Form(
        graph.name,
        graph,
        statement.objective[0] if statement.objective else 0,
        draft.objective,
        tuple(draft.conditions),
        tuple(_finish(statement, index, phase, ends) for index, phase in enumerate(draft.phases)),
        tuple(draft.unknowns.values()),
        tuple(statement.declared),
        dict(graph.defaults),
        tuple(draft.premises),
    )
    check_settings(form, form.defaults)
    return with_domains(form)


def _begin(statement: Statement) -> Draft:
    """Sort the variables and the relations into their phases."""
    graph = statement.graph
    sense, node, origin = statement.objective or (0, ZERO, Origin("objective", (), "0", ""))
    draft = Draft(graph, origin, graph.apply(NEG, node) if sense < 0 else node)
    draft.phases = [PhaseDraft(span.t0, span.tf, Total(ZERO, (), origin)) for span in graph.spans]
    for setting, product in graph.signed.items():
        draft.assume(frozenset([setting]), product)
    for symbol, variable in statement.variables.items():
        if (owner := graph.phase_of(symbol)) is None:
            draft.unknowns[symbol] = variable
        else:
            draft.phases[owner].variables.append(variable)
    for relation in statement.relations:
        owner = graph.phase_of(relation.node)
        (draft.conditions if owner is None else draft.phases[owner].relations).append(relation)
    return draft


def _share_objective(draft: Draft) -> None:
    """Give the phases their costs, and gather the long sums of samples in what is left."""
    graph = draft.graph
    draft.objective, integrands, samples = Terms(graph, [draft.objective]).split(draft.objective)
    for index, phase in enumerate(draft.phases):
        phase.cost = Total(integrands.get(index, ZERO), tuple(samples.get(index, ())), draft.origin)
    nodes = draft.nodes()
    summed = dict(zip(nodes, with_sums(graph, nodes), strict=True))
    draft.objective = summed[draft.objective]
    draft.conditions = rewritten(draft.conditions, summed.__getitem__)


def _resolve(draft: Draft) -> None:
    """Register the points and totals in use. A phase sees those, and end values, as unknowns."""
    graph, done = draft.graph, 0
    registered: set[int] = set()
    users = [(draft.objective, draft.origin)]
    while True:
        users += [(condition.node, condition.origin) for condition in draft.conditions[done:]]
        for node, origin in users:
            for symbol in graph.symbols([node]):
                if symbol not in registered:
                    registered.add(symbol)
                    _register(draft, symbol, origin)
        users, done = [], len(draft.conditions)
        for phase in draft.phases:
            symbols = graph.symbols([*phase.nodes(), phase.t0, phase.tf])
            if new := {s: _lift(draft, s) for s in symbols if kind_of(graph, s) in _FUNCTIONALS}:
                draft.substitute([phase], new, ends=False)
        if done == len(draft.conditions):
            return


def _register(draft: Draft, symbol: int, origin: Origin) -> None:
    key = key_of(draft.graph, symbol)
    if key.phase is None or key.kind not in ("at", "integral", "sum"):
        return
    phase = draft.phases[key.phase]
    if key.kind != "at":
        phase.totals[symbol] = Total(key.node, key.samples, origin)
    elif key.node in draft.graph.companions:
        states = [variable.symbol for variable in phase.variables if isinstance(variable, State)]
        phase.points.append(Point(symbol, states.index(key.node), key.time))
    else:
        phase.totals[symbol] = Total(ZERO, (Samples(key.node, np.array([key.time]), {}),), origin)


def _lift(draft: Draft, symbol: int) -> int:
    """A hidden unknown that equals the symbol."""
    graph, name = draft.graph, draft.graph.describe(symbol)
    unknown = graph.hidden(name, symbol)
    if unknown not in draft.unknowns:
        draft.unknowns[unknown] = Variable(name, unknown, (), (), _end_guess(draft, symbol), None)
        origin = Origin(f"value {len(draft.unknowns)}", (), name, "")
        draft.conditions.append(Relation(graph.apply(SUB, unknown, symbol), True, origin))
    return unknown


def _end_guess(draft: Draft, symbol: int) -> np.ndarray | None:
    for state in (variable for phase in draft.phases for variable in phase.variables):
        if isinstance(state, State) and symbol in (state.start, state.end):
            final = symbol == state.end
            if limit := state.final if final else state.initial:
                return np.array([draft.graph.default(limit.value)])
            if isinstance(state.guess, np.ndarray):
                return state.guess[[-final]]
    return None


def _finish(statement: Statement, index: int, phase: PhaseDraft, ends: set[int]) -> Phase:
    graph, span = statement.graph, statement.graph.spans[index]
    states = tuple(variable for variable in phase.variables if isinstance(variable, State))
    nodes = graph.below(phase.nodes())
    used = {*nodes, *ends, *(states[point.state].symbol for point in phase.points)}
    for state in states:
        if used.isdisjoint((state.symbol, state.rate, state.start, state.end)):
            place = f" ({place})" if (place := state.site.read()[0]) else ""
            raise ModelError(
                f"the state {state.name}{place} appears in no equation and not in the objective. "
                f"Give subject_to an equation for it, such as `{state.name}.dot == ...`."
            )
    return Phase(
        span.name,
        span.time,
        phase.t0,
        phase.duration,
        states,
        tuple(variable for variable in phase.variables if not isinstance(variable, State)),
        tuple(phase.relations),
        phase.cost,
        phase.totals,
        tuple(phase.points),
        find_breakpoints(graph, span.time, nodes + graph.below(d.history for d in phase.delays)),
        delays=tuple(phase.delays),
    )
