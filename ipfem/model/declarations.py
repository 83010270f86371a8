"""Declares phases, variables and parameters, and reads their keywords."""

import math
from collections import ChainMap
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import numbers_of, refuse_dates, unmasked
from ipfem.symbolic.expression import Expression, wrap
from ipfem.symbolic.hints import Value
from ipfem.symbolic.operands import nodes_of, scope_of, shaped
from ipfem.symbolic.source import Site

from .calculus import ModelGraph, Span
from .form import DECISION, PARAMETER, PHASE, Declared, Limit, Relation, State, Variable
from .guesses import read_guesses
from .limits import check_limits, discrete_keywords
from .statement import Statement
from .symbols import INFINITY, Key, indexed, is_setting, key_of, qualified
from .text import Written

_SIGNS = {"lower": ">=", "upper": "<=", "initial": "==", "final": "=="}
_NO_LIMIT = {"lower": -math.inf, "upper": math.inf}
# Each entry is a Python object or several, so ten times as many would fill an ordinary memory.
MAX_VARIABLE_ENTRIES, MAX_PARAMETER_ENTRIES = 1_000_000, 10_000_000
LATER_THAN_ALL = 1e100  # stands for an infinite final time while the statement is checked


@dataclass(frozen=True)
class Free:
    """An end time to be optimised. All three values are optional.

    guess: where the search starts.
    lower, upper: its bounds, as numbers or expressions.

    >>> problem = ipfem.Problem(tf=ipfem.Free(guess=2.0, upper=10.0))
    """

    guess: Value | None = None
    lower: Value | None = None
    upper: Value | None = None


class _Keyword:
    """A keyword as the relation that it stands for, printed on demand."""

    def __init__(self, graph: ModelGraph, left: int, sign: str, right: int) -> None:
        self.graph, self.left, self.sign, self.right = graph, left, sign, right

    def __str__(self) -> str:
        return f"{self.graph.describe(self.left)} {self.sign} {self.graph.describe(self.right)}"


def check_name(name: Any) -> None:
    if not isinstance(name, str):
        raise ModelError(f"a name must be a string, not {name!r}")


def add_phase(statement: Statement, name: str, t0: Any, tf: Any) -> int:
    graph, phase = statement.graph, len(statement.graph.spans)
    if any(span.name == name for span in graph.spans):
        raise ModelError(f"the problem already has a phase named {name!r}")
    ends, free = [], []
    for end, value in (("t0", t0), ("tf", tf)):
        label = qualified(name, end)
        if isinstance(value, Free):
            ends.append(graph.symbol(Key(end, phase, end), DECISION))
            free.append((label, ends[-1], value))
            continue
        if end == "tf" and isinstance(value, float | np.floating) and value == math.inf:
            ends.append(_infinity(statement, label))
            continue
        refuse_dates(value, label)
        if value is None or isinstance(value, tuple | list | type):
            raise ModelError(f"{label} must be a number or ipfem.Free(...), not {value!r}")
        (node,) = _components(graph, value, (), label)
        if node is None or graph.masks[node] >= PHASE:
            raise ModelError(f"{label} must not vary with time, as `{value}` does")
        if statement.endless is not None and graph.spans[statement.endless].tf in graph.below(
            [node]
        ):
            raise ModelError(f"{label} is infinite: only the last phase may go on for ever")
        ends.append(node)
    variables: dict[int, Variable] = {}
    relations: list[Relation] = []
    graph.spans.append(Span(name, graph.symbol(Key("time", phase, "t"), PHASE << phase), *ends))
    try:
        for label, symbol, value in free:
            limits = {"lower": value.lower, "upper": value.upper}
            new, more = _variables(statement, label, [symbol], (), limits, value.guess, None)
            variables |= new
            relations += more
        _check_order(graph, name, ends, variables)
    except ModelError:
        graph.spans.pop()
        raise
    statement.keep(variables)
    statement.relations += relations
    statement.form = None
    if key_of(graph, ends[1]) == Key("parameter", None, INFINITY):
        statement.endless = phase
    return phase


def _infinity(statement: Statement, label: str) -> int:
    """A parameter, to which a solve gives larger and larger values."""
    if statement.endless is not None:
        raise ModelError(f"{label} is infinite, but only one phase may go on for ever")
    symbol = statement.graph.symbol(Key("parameter", None, INFINITY), PARAMETER)
    statement.graph.defaults[symbol] = LATER_THAN_ALL
    return symbol


def _check_order(graph: ModelGraph, name: str, ends: list[int], free: dict[int, Variable]) -> None:
    t0, tf = ends
    starts = [limit.value for limit in free[t0].lower] if t0 in free else [t0]
    stops = [limit.value for limit in free[tf].upper] if tf in free else [tf]
    if starts and stops and is_setting(graph, starts[0]) and is_setting(graph, stops[0]):
        earliest, latest = graph.default(starts[0]), graph.default(stops[0])
        if latest <= earliest:
            raise ModelError(
                f"{qualified(name, 'tf')} must come after t0, but t0 is "
                f"{'at least ' * (t0 in free)}{earliest:g} and tf is "
                f"{'at most ' * (tf in free)}{latest:g}"
            )


def add_parameter(statement: Statement, name: str, value: Any, shape: Any) -> Expression:
    graph, label = statement.graph, _claim(statement, name, None)
    _check_size(getattr(value, "shape", ()), name, MAX_PARAMETER_ENTRIES)
    values = numbers_of(value, f"the value of {name}")
    if shape is not None:
        values = _fitted(values, _shape(shape, name, MAX_PARAMETER_ENTRIES), f"the value of {name}")
    _check_size(values.shape, name, MAX_PARAMETER_ENTRIES)
    symbols = [
        graph.symbol(Key("parameter", None, name, i), PARAMETER) for i in _entries(values.shape)
    ]
    graph.defaults.update(zip(symbols, values.ravel().tolist(), strict=True))
    return _record(
        statement, label, Declared("parameter", name, None, shaped(symbols, values.shape))
    )


def add_variable(
    statement: Statement, kind: str, phase: int | None, name: str, keywords: dict[str, Any]
) -> Expression:
    graph, label = statement.graph, _claim(statement, name, phase)
    shape, guess, scale = (
        _shape(keywords.pop("shape"), label, MAX_VARIABLE_ENTRIES),
        *map(keywords.pop, ("guess", "scale")),
    )
    discrete = discrete_keywords(label, keywords.pop("values", None), keywords.pop("dwell", None))
    if discrete and keywords["hold"] is not None:
        raise ModelError(
            f"{label} cannot have both values and hold, as the times of its switches are "
            "optimised. For a least time between them, give dwell in place of hold."
        )
    for word, end in (("lower", 0), ("upper", -1)) if discrete else ():
        keywords[word] = discrete["values"][end] if keywords[word] is None else keywords[word]
    mask = DECISION if phase is None else DECISION | PHASE << phase
    role, symbols = "control" if kind == "algebraic" else kind, []
    for entry in _entries(shape):
        make = graph.state if kind == "state" else graph.symbol
        symbols.append(make(Key(role, phase, name, entry), mask))
    hold = keywords.pop("hold", None)
    variables, relations = _variables(statement, label, symbols, shape, keywords, guess, scale)
    if hold is not None and phase is not None:
        changes = graph.changes(phase, hold, label)
        variables = {symbol: replace(v, hold=changes) for symbol, v in variables.items()}
    if discrete:
        variables = {symbol: replace(v, **discrete) for symbol, v in variables.items()}
    statement.keep(variables)
    statement.relations += relations
    return _record(statement, label, Declared(kind, name, phase, shaped(symbols, shape)))


def _variables(
    statement: Statement,
    label: str,
    symbols: list[int],
    shape: tuple[int, ...],
    limits: dict[str, Any],
    guess: Any,
    scale: Any,
) -> tuple[dict[int, Variable], list[Relation]]:
    """The components, and the relations for those keywords that are more than settings."""
    graph, site = statement.graph, Site()
    guesses = read_guesses(graph, label, guess, shape, graph.masks[symbols[0]] >= PHASE)
    scales = _scales(graph, scale, shape, label)
    given = {
        word: _components(graph, value, shape, f"{label}.{word}", _NO_LIMIT.get(word))
        for word, value in limits.items()
        if value is not None
    }
    variables: dict[int, Variable] = {}
    relations: list[Relation] = []
    for k, (symbol, entry) in enumerate(zip(symbols, _entries(shape), strict=True)):
        companions = graph.companions.get(symbol)
        found, general = {}, []
        for word, nodes in given.items():
            if (node := nodes[k]) is None:
                continue
            own = (
                companions[1 + (word == "final")]
                if companions and word not in _NO_LIMIT
                else symbol
            )
            origin = Written(
                f"{label}.{word}", entry, site, _Keyword(graph, own, _SIGNS[word], node)
            )
            if is_setting(graph, node):
                found[word] = Limit(node, origin)
            elif word not in _NO_LIMIT and graph.masks[node] >= PHASE:
                raise ModelError(f"{label}.{word} must not vary with time: {origin.text}")
            else:
                sides = (node, own) if word == "lower" else (own, node)
                general.append((*sides, word not in _NO_LIMIT, origin))
        lower, upper = ((found[word],) if word in found else () for word in _NO_LIMIT)
        common = indexed(label, entry), symbol, lower, upper, guesses[k], scales[k]
        variables[symbol] = (
            State(*common, *companions, found.get("initial"), found.get("final"), site)
            if companions
            else Variable(*common)
        )
        check_limits(variables[symbol], graph.default)
        for relation in general:
            relations += statement.classify(ChainMap(variables, statement.variables), *relation)
    return variables, relations


def _components(
    graph: ModelGraph, value: Any, shape: tuple[int, ...], what: str, absent: float | None = None
) -> list[int | None]:
    """One node per component. None, and the infinity `absent`, stand for no value."""
    if isinstance(value, float | int) and math.isfinite(value):
        return [graph.constant(value)] * math.prod(shape)
    if callable(value):
        raise ModelError(f"{what} must be a number or an expression, such as 1 + problem.t")
    refuse_dates(value, what)
    given = _fitted(np.array(unmasked(value), object), shape, what)
    nodes: list[int | None] = []
    for entry, item in zip(_entries(shape), given.flat, strict=True):
        if item is None or (isinstance(item, float) and item == absent):
            nodes.append(None)
            continue
        part = nodes_of(graph, item if scope_of(item) else numbers_of(item, indexed(what, entry)))
        nodes.append(int(_fitted(part, (), indexed(what, entry))))
    return nodes


def _scales(graph: ModelGraph, scale: Any, shape: tuple[int, ...], label: str) -> list[Any]:
    if scale is None:
        return [None] * math.prod(shape)
    nodes = _components(graph, scale, shape, f"{label}.scale")
    if any(n is not None and not (is_setting(graph, n) and graph.default(n) > 0) for n in nodes):
        raise ModelError(f"{label}.scale must be a positive number, not {scale!r}")
    return [node and graph.default(node) for node in nodes]


def _fitted(values: np.ndarray, shape: tuple[int, ...], what: str) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        hint = "" if shape else ". For a vector, give `shape=`."
        raise ModelError(f"{what} has shape {values.shape}, but must fit {shape}{hint}") from None


def _entries(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(np.ndindex(shape)) if shape else [()]


def _shape(shape: Any, label: str, most: int) -> tuple[int, ...]:
    sizes = () if shape is None else shape if isinstance(shape, tuple | list) else (shape,)
    if not all(isinstance(n, Integral) and not isinstance(n, bool) and int(n) > 0 for n in sizes):
        raise ModelError(f"the shape of {label} must be positive whole numbers, not {shape!r}")
    _check_size(sizes, label, most)
    return tuple(map(int, sizes))


def _check_size(shape: Any, label: str, most: int) -> None:
    if (size := math.prod(map(int, shape))) > most:
        raise ModelError(
            f"{label} would have {size:,} entries, and the limit is {most:,}. "
            "A shape counts components, not points in time: the solver chooses those."
        )


def _claim(statement: Statement, name: str, phase: int | None) -> str:
    """The qualified name. Phases may share names with each other, but not with the problem."""
    check_name(name)
    spans = statement.graph.spans
    label = name if phase is None else qualified(spans[phase].name, name)
    rivals = [qualified(span.name, name) for span in spans] if phase is None else [label]
    for rival in (name, *rivals):
        if rival in statement.sites:
            place = statement.sites[rival].read()[0]
            raise ModelError(
                f"the name {name!r} is already in use" + f", from {place}" * bool(place)
            )
    return label


def _record(statement: Statement, label: str, declared: Declared) -> Expression:
    declared.symbols.flags.writeable = False
    statement.declared.append(declared)
    statement.sites[label], statement.form = Site(), None
    return wrap(statement.graph, declared.symbols)
