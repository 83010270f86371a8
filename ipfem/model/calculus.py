"""The graph of one problem: rates, values at given times, integrals and sums of expressions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import numbers_of
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.graph import ONE, ZERO
from ipfem.symbolic.operands import Operand, Scope, flat, nodes_of, shaped
from ipfem.symbolic.operations import ABS, GATE, MAX, MIN, MUL, NORM, SUB

from .data.observations import MEASURED, WEIGHT, observed
from .data.samples import grouped
from .delays import delayed
from .form import DECISION, PHASE, RATE, Samples
from .habits import ADVICE, misreading
from .symbols import Key, key_of, kind_of, phases_of
from .text import describe
from .undefined import mirrored, skipping_nan

ROUNDING = 1e-12  # relative: a time this close to a fixed end is that end
CHEAP_SIDE = {ABS: 1, MAX: 1, NORM: 1, MIN: -1}  # by kink: 1 if pushing it down leads into it
MOST_AT_ENDS = 300  # kinks in one time-invariant expression: each widens the linear system's border
MOST_PERIODS = 20_000  # of a held control: each needs an element of its own


class Span(NamedTuple):
    """A phase's name, and the nodes of its time and of its ends."""

    name: str
    time: int
    t0: int
    tf: int


class ModelGraph(Scope):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.spans: list[Span] = []
        self.companions: dict[int, tuple[int, int, int]] = {}  # state: rate, start, end
        self.defaults: dict[int, float] = {}  # parameter: value
        self.bounds: dict[int, tuple[float, float]] = {}  # of symbols, where they are numbers
        self.signed: dict[int, int] = {}  # setting whose declared sign is relied on: its product
        # Node with a guard of fmax or fmin: an earlier one without it, as old sweep folders have.
        self.plain: dict[int, int] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"bounds": {}, "signed": {}, "plain": {}} | state)  # for old pickles

    def describe(self, node: int) -> str:
        return describe(self, node)

    def varies(self, node: int) -> bool:
        return self.masks[node] >= PHASE

    def doubt(self, function: str, node: int) -> str:
        suspect = function in ADVICE and self.varies(node)
        return misreading(function, self.describe(node)) if suspect else ""

    def skipping_nan(self, extreme: Callable[..., int], a: int, b: int) -> int:
        return skipping_nan(self, extreme, a, b)

    def default(self, setting: int) -> float:
        """The value under the parameters as they were declared."""
        value = self.value(setting)
        return float(self.evaluate([setting], self.defaults)[0]) if value is None else value

    def phase_of(self, node: int) -> int | None:
        phases = phases_of(self, node)
        if len(phases) > 1:
            first, second = (self.spans[phase].name for phase in phases[:2])
            raise ModelError(
                f"`{self.describe(node)}` mixes the phases {first!r} and {second!r}, which have "
                "different times. Link phases by end values, as in `a.final == b.initial`."
            )
        return phases[0] if phases else None

    def _varying(self, node: int) -> list[int]:
        return [symbol for symbol in self.symbols([node]) if self.masks[symbol] >= PHASE]

    def kinks(self, outputs: list[int]) -> list[int]:
        """The kinks below the outputs that depend on variables."""
        nodes = self.below(outputs)
        return [n for n in nodes if self.entries[n][0] in CHEAP_SIDE and self.masks[n] & DECISION]

    def _rough(self, node: int) -> int | None:
        """A control or rate in the node, if it has any."""
        kinds = ("control", "rate", "delayed")
        return next((s for s in self._varying(node) if kind_of(self, s) in kinds), None)

    @mirrored
    def rates(self, nodes: np.ndarray) -> np.ndarray:
        try:
            return shaped([self._rate(node) for node in flat(nodes)], nodes.shape)
        except ModelError as error:
            hint = " For a scalar or matrix product, write `a @ b`." * bool(nodes.ndim)
            raise ModelError(f"{error}{hint}") from None

    def _rate(self, node: int) -> int:
        if node in self.companions:
            return self.companions[node][0]
        if self.phase_of(node) is None:
            if kind_of(self, node):
                raise ModelError(
                    f"`{self.describe(node)}` does not vary with time, so it has no .dot. "
                    "To let it vary, declare a state."
                )
            return ZERO
        if (rough := self._rough(node)) is not None:
            name = self.describe(rough)
            if kind_of(self, rough) == "rate":
                raise ModelError(
                    f"`{name}` has no .dot. For a second derivative, add a state v with "
                    f"`{name} == v`, and use v.dot."
                )
            if kind_of(self, rough) == "delayed":
                raise ModelError(
                    f"`{name}` has no .dot. Delay the rate, as in x.dot.delayed(tau, history=0)."
                )
            raise ModelError(
                f"`{name}` is a control, which may jump, so it has no .dot. Declare it as a "
                "state, and its rate as a control if that is to be bounded."
            )
        symbols = self._varying(node)
        rates = [self.companions.get(symbol, (ONE,))[0] for symbol in symbols]
        slopes = gradient(self, node, symbols)
        return self.total(self.apply(GATE, *pair) for pair in zip(slopes, rates, strict=True))

    @mirrored
    def ends(self, nodes: np.ndarray, final: bool) -> np.ndarray:
        return shaped([self._end(node, final) for node in flat(nodes)], nodes.shape)

    def _end(self, node: int, final: bool) -> int:
        if node in self.companions:
            return self.companions[node][1 + final]
        if (phase := self.phase_of(node)) is None:
            return node
        if (rough := self._rough(node)) is not None:
            raise ModelError(
                f"`{self.describe(rough)}` may jump, so it has no {('initial', 'final')[final]} "
                "value: only states do. Declare a state for it, or use .at(time)."
            )
        span = self.spans[phase]
        new = {s: self._end(s, final) for s in self._varying(node) if s != span.time}
        return self.substitute([node], new | {span.time: span.tf if final else span.t0})[0]

    @mirrored
    def at(self, nodes: np.ndarray, times: Any) -> np.ndarray:
        if isinstance(times, Operand):
            given = nodes_of(self, times)
            if any(self.masks[time] for time in flat(given)):
                ends = [self._at_end(node, time) for time in flat(given) for node in flat(nodes)]
                return shaped(ends, given.shape + nodes.shape)
        moments = numbers_of(times, "the times")
        columns = [self._at(node, moments.ravel()) for node in flat(nodes)]
        return np.array(columns, int).T.reshape(moments.shape + nodes.shape)

    @mirrored
    def delayed(self, nodes: np.ndarray, tau: Any, history: Any) -> np.ndarray:
        return delayed(self, nodes, tau, history)

    def _at_end(self, node: int, time: int) -> int:
        if (phase := self.phase_of(node)) is None:
            return node
        span = self.spans[phase]
        if time not in (span.t0, span.tf):
            raise ModelError(
                f".at takes numbers, t0 or tf, not `{self.describe(time)}`. For an event at a "
                "time that may move, end one phase there and start another."
                + " For x(t - tau), write x.delayed(tau)."
                * self.varies(time)
            )
        return self._end(node, time == span.tf)

    def _at(self, node: int, times: np.ndarray) -> list[int]:
        if (phase := self.phase_of(node)) is None:
            return [node] * len(times)
        span, moments = self.spans[phase], self._within(phase, times).tolist()
        if not self.masks[node] & DECISION:
            return [self.substitute([node], {span.time: self.constant(t)})[0] for t in moments]
        if len(moments) <= MOST_AT_ENDS and self.kinks([node]):  # kept in sight of the lowering
            symbols = self._varying(node)
            rows = zip(*(self._at(symbol, times) for symbol in symbols), strict=True)
            return [self.substitute([node], dict(zip(symbols, r, strict=True)))[0] for r in rows]
        ends = {self.value(span.t0): False, self.value(span.tf): True}
        return [
            self._end(node, ends[time])
            if time in ends and self._rough(node) is None
            else self.symbol(Key("at", phase, "", (), node, time), DECISION)
            for time in moments
        ]

    def _within(self, phase: int, times: np.ndarray) -> np.ndarray:
        span = self.spans[phase]
        t0, tf = self.value(span.t0), self.value(span.tf)
        slack = ROUNDING * max(abs(t0 or 0.0), abs(tf or 0.0))
        inside = np.clip(times, -np.inf if t0 is None else t0, np.inf if tf is None else tf)
        if (outside := abs(inside - times) > slack).any():
            raise ModelError(
                f"the time {times[outside.argmax()]:.12g} lies outside the horizon "
                f"[{self.describe(span.t0)}, {self.describe(span.tf)}]"
                + f" of phase {span.name!r}"
                * bool(span.name)
            )
        return inside

    def _check_own(self, phase: int, node: int) -> None:
        if (owner := self.phase_of(node)) is not None and owner != phase:
            raise ModelError(
                f"`{self.describe(node)}` belongs to phase {self.spans[owner].name!r}, so phase "
                f"{self.spans[phase].name!r} cannot integrate or sum it, nor find its extremes"
            )

    def integral(self, phase: int, node: int) -> int:
        self._check_own(phase, node)
        return ZERO if node == ZERO else self.symbol(Key("integral", phase, node=node), DECISION)

    def extreme(self, phase: int, node: int, kind: str) -> int:
        """The "max" or "min" over the phase."""
        self._check_own(phase, node)
        return self.symbol(Key(kind, phase, node=node), DECISION) if self.varies(node) else node

    def changes(self, phase: int, hold: Any, name: str) -> tuple[float, ...]:
        """The times within the phase at which a held control may change."""
        span, what = self.spans[phase], f"the hold of {name}"
        t0, tf = self.value(span.t0), self.value(span.tf)
        if isinstance(hold, bool | Operand) or (times := numbers_of(hold, what)).ndim > 1:
            raise ModelError(f"{what} must be a number, or a list of the times of change")
        if not times.ndim:
            if t0 is None or tf is None:
                raise ModelError(
                    f"{what} is a period, so t0 and tf must be finite numbers. "
                    "Give the times of change instead, as in hold=[0.1, 0.2]."
                )
            if not times * MOST_PERIODS >= tf - t0:
                raise ModelError(
                    f"{what} must be positive and give at most {MOST_PERIODS:,} periods, "
                    f"but is {times:g}"
                )
            times = t0 + times * np.arange(np.ceil((tf - t0) / times))
        elif (np.diff(times) <= 0).any():
            raise ModelError(f"the times in {what} must increase")
        times = self._within(phase, times)
        for end in (end for end in (t0, tf) if end is not None):
            times = times[abs(times - end) > ROUNDING * abs(end)]
        return tuple(times.tolist())

    def state(self, key: Key, mask: int) -> int:
        """The symbol of a state, which gets its companions."""
        symbol = self.symbol(key, mask)
        self.companions[symbol] = (
            self.symbol(key._replace(kind="rate"), mask | RATE),
            self.symbol(key._replace(kind="start"), DECISION),
            self.symbol(key._replace(kind="end"), DECISION),
        )
        return symbol

    @mirrored
    def sum(self, phase: int, nodes: np.ndarray, times: Any) -> int:
        moments = numbers_of(times, "the times")
        if nodes.ndim and nodes.shape[: max(moments.ndim, 1)] != moments.shape:
            raise ModelError(
                f"sum takes a scalar, or one entry or row per time, but its expression has shape "
                f"{nodes.shape} and its times {moments.shape}. Add up components with np.sum first."
            )
        for node in {self.masks[node]: node for node in flat(nodes)}.values():
            self._check_own(phase, node)
        moments = self._within(phase, moments.ravel())
        if not moments.size:
            return ZERO
        moments = moments.repeat(nodes.size // moments.size if nodes.ndim else 1)
        if len(moments) <= MOST_AT_ENDS and self.kinks(flat(nodes)):
            terms = flat(np.broadcast_to(nodes.ravel(), moments.shape))
            return self.total(self._at(n, moments[k : k + 1])[0] for k, n in enumerate(terms))
        if nodes.ndim:
            return self.summed(phase, grouped(self, phase, nodes.ravel(), moments))
        return self.summed(phase, [Samples(int(nodes), moments, {})])

    def misfit(self, phase: int, nodes: np.ndarray, times: Any, data: Any, sigma: Any) -> int:
        """A sum with one formula for each entry. Its columns' names mark it as a misfit."""
        measured, weight = (
            self.symbol(Key("column", phase, name), PHASE << phase) for name in (MEASURED, WEIGHT)
        )
        samples = []
        for node, rows in zip(flat(nodes), observed(nodes.shape, times, data, sigma), strict=True):
            self._check_own(phase, node)
            if not self.masks[node] & DECISION:
                raise ModelError(f"`{self.describe(node)}` has no variable, so it cannot be fitted")
            if rows.size:
                residual = self.apply(MUL, self.apply(SUB, node, measured), weight)
                square, moments = self.apply(MUL, residual, residual), self._within(phase, rows[0])
                samples.append(Samples(square, moments, {measured: rows[1], weight: 1 / rows[2]}))
        return self.summed(phase, samples)

    def summed(self, phase: int, samples: list[Samples]) -> int:
        return self.symbol(Key("sum", phase, samples=tuple(samples)), DECISION)

    def hidden(self, name: str, node: int, phase: int | None = None) -> int:
        """An unknown, or with a phase a control, that lowering adds on behalf of a node."""
        mask = DECISION if phase is None else DECISION | PHASE << phase
        return self.symbol(Key("hidden", phase, name, node=node), mask)

    def state_of(self, symbol: int) -> int:
        """The state to which a rate, start or end belongs."""
        return self.symbol(key_of(self, symbol)._replace(kind="state"))
