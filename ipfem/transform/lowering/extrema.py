"""Replaces each maximum over time by an unknown that stays above the curve, and minima likewise.

That unknown may lie too high. So it is exact only if no part of the problem can gain from that,
and any other use is refused.
"""

from ipfem.core.errors import ModelError
from ipfem.model.form import Origin, Relation, Variable
from ipfem.model.inequalities import smooth_parts
from ipfem.model.symbols import Key, key_of, kind_of
from ipfem.symbolic.operations import SUB

from .draft import Draft
from .functionals import everything, functionals, inside, replace_functionals
from .kinks import known_signs
from .monotonicity import DOWN, UNKNOWN, Claim, directions, signs_of

SIDES = {"max": 1, "min": -1}  # the way in which each must be pushed
_ADVICE = {
    "max": "minimised or bounded from above",
    "min": "maximised or bounded from below",
}

Use = tuple[int, Claim, Origin | str]  # a node, how it is pushed, and what it is to the user


def lower_extrema(draft: Draft) -> None:
    graph = draft.graph
    if not any(kind_of(graph, node) in SIDES for node in range(len(graph.entries))):
        return
    symbols = functionals(graph, everything(draft))
    uses, signs = _uses(draft), _signs(draft, symbols)
    pushed = _pushed(draft, uses, signs)
    for symbol in symbols:
        if side := SIDES.get(kind_of(graph, symbol)):
            if pushed[symbol][0] != side:
                raise _refusal(draft, symbol, uses, signs)
            draft.assume(pushed[symbol][1], symbol)
    limits: list[tuple[int, Relation]] = []

    def stand_in(symbol: int, key: Key) -> int | None:
        if key.kind not in SIDES:
            return None
        assert key.phase is not None
        name = graph.describe(symbol)
        level, origin = graph.hidden(name, symbol), Origin(name, (), name, "")
        draft.unknowns[level] = Variable(name, level, (), (), None, None)
        for small, large in smooth_parts(graph, *(key.node, level)[:: SIDES[key.kind]]):
            limits.append((key.phase, Relation(graph.apply(SUB, small, large), False, origin)))
        return level

    replace_functionals(draft, stand_in)
    for phase, relation in limits:
        draft.phases[phase].relations.append(relation)


def _uses(draft: Draft) -> list[Use]:
    relations = [*draft.conditions, *(r for phase in draft.phases for r in phase.relations)]
    uses: list[Use] = [(draft.objective, DOWN, draft.origin)]
    uses += [(r.node, UNKNOWN if r.equality else DOWN, r.origin) for r in relations]
    return uses + [(end, UNKNOWN, "an end time") for p in draft.phases for end in (p.t0, p.tf)]


def _signs(draft: Draft, symbols: list[int]) -> dict[int, int]:
    """Those that hold for the stand-ins too, which may lie beyond the true values."""
    graph, signs = draft.graph, known_signs(draft)
    for span in graph.spans:
        if (t0 := graph.value(span.t0)) is None:
            t0 = signs.get(span.t0, 0) - 1.0
        if t0 >= 0 and kind_of(graph, span.tf):
            signs[span.tf] = 1
    for symbol in symbols:
        key = key_of(graph, symbol)
        if key.kind in ("integral", "at", *SIDES):
            sign, assumed = signs_of(graph, graph.below([key.node]), signs)[key.node]
            if not assumed and sign == SIDES.get(key.kind, sign):
                signs[symbol] = sign
    return signs


def _pushed(draft: Draft, uses: list[Use], signs: dict[int, int]) -> dict[int, Claim]:
    """Each functional rises with what it encloses, and so passes its push on."""
    graph, outputs = draft.graph, [use[:2] for use in uses]
    symbols = functionals(graph, [node for node, _ in outputs])
    inner: list[tuple[int, Claim]] = []
    while True:
        pushed = directions(graph, outputs + inner, signs, powers=True)
        passed = [(n, pushed[s]) for s in symbols if s in pushed for n in inside(key_of(graph, s))]
        if passed == inner:
            return pushed
        inner = passed


def _refusal(draft: Draft, symbol: int, uses: list[Use], signs: dict[int, int]) -> ModelError:
    kind, text = kind_of(draft.graph, symbol), draft.graph.describe(symbol)
    pushes = ((_pushed(draft, [use], signs).get(symbol), use[2]) for use in uses)
    culprit = next(origin for claim, origin in pushes if claim and claim[0] != SIDES[kind])
    return ModelError(
        f"`{text}` can only be {_ADVICE[kind]}, but {culprit} "
        f"may gain from a {'larger' if kind == 'max' else 'smaller'} one, or fixes it. To reach a "
        "level at some time, end a phase there, with tf=ipfem.Free(), and use the .final value. "
        "If a factor's sign is known, declare it, as with lower=0."
    )
