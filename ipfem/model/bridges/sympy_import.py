"""Converts SymPy's expressions, matrices and relations."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.symbolic.derivatives import gradient
from ipfem.symbolic.elementwise import RULES
from ipfem.symbolic.expression import Expression, wrap
from ipfem.symbolic.operands import each, nodes_of, scope_of

from ..calculus import ModelGraph
from ..form import DECISION
from ..symbols import kind_of
from .sympy_coverage import is_covered

_NAMES = {
    "Add": "add", "Mul": "multiply", "Pow": "power", "Abs": "absolute", "Max": "maximum",
    "Min": "minimum", "Mod": "remainder", "ceiling": "ceil", "Heaviside": "heaviside",
    "And": "logical_and", "Or": "logical_or", "Not": "logical_not", "re": "positive",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}  # fmt: skip
_ASSOCIATIVE = ("add", "multiply", "maximum", "minimum", "logical_and", "logical_or")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "coth": "tanh"}
_RELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq, "!=": operator.ne, "<=": operator.le, ">=": operator.ge,
    "<": operator.lt, ">": operator.gt,
}  # fmt: skip


def from_sympy(expression: object, symbols: Mapping[Any, object]) -> Any:
    """A SymPy expression, matrix or relation, or a list of them, in a problem's own variables.

    `symbols` maps SymPy's symbols and functions of time to expressions or numbers; a key may be
    a tuple or an immutable matrix of them. A derivative by time becomes `.dot` unless it is mapped
    itself. A column matrix becomes a vector.

    >>> import sympy
    >>> s, x = sympy.Symbol("s"), ipfem.Problem(tf=1.0).state("x")
    >>> ipfem.from_sympy(sympy.Matrix([s, sympy.sin(s)]), {s: x}).shape
    (2,)
    """
    try:
        import sympy
    except ImportError:
        raise ImportError("from_sympy needs SymPy: pip install 'ipfem[sympy]'") from None
    return _Converter(sympy, symbols).whole(expression)


class _Converter:
    def __init__(self, sympy: Any, symbols: Mapping[Any, Any]) -> None:
        graph = scope_of(list(symbols.values())) if isinstance(symbols, Mapping) else None
        if not isinstance(graph, ModelGraph):
            raise ModelError("from_sympy needs a dict that maps symbols to a problem's variables")
        self.sympy, self.graph = sympy, graph
        self.known: dict[Any, Any] = {}
        for key, value in symbols.items():
            keys = list(key) if isinstance(key, tuple | sympy.MatrixBase) else [key]
            if (nodes := nodes_of(graph, value).ravel()).size != len(keys):
                raise ModelError(f"{key} needs {len(keys)} values, but is mapped to {nodes.size}")
            self.known.update(zip(keys, map(self._wrap, nodes), strict=True))
        self.given = {key: int(value._nodes) for key, value in self.known.items()}

    def _wrap(self, nodes: Any) -> Expression:
        return wrap(self.graph, np.asarray(nodes))

    def whole(self, item: Any) -> Any:
        sympy = self.sympy
        if isinstance(item, list | tuple):
            return [self.whole(part) for part in item]
        if isinstance(item, sympy.NDimArray):
            return self._wrap(nodes_of(self.graph, self.whole(item.tolist())))
        if isinstance(item, sympy.MatrixBase):
            nodes = nodes_of(self.graph, self.whole(item.tolist()))
            return self._wrap(nodes[:, 0] if item.cols == 1 else nodes)
        if isinstance(item, sympy.Rel):
            return _RELATIONS[item.rel_op](self.whole(item.lhs), self.whole(item.rhs))
        try:
            stack = [top := sympy.sympify(item, strict=True)]
        except sympy.SympifyError:
            raise ModelError(
                f"from_sympy takes SymPy's expressions, matrices and relations, not {item!r:.80}"
            ) from None
        while stack:
            if stack[-1] in self.known:
                stack.pop()
            elif missing := [part for part in self._parts(stack[-1]) if part not in self.known]:
                stack += missing
            else:
                self.known[stack[-1]] = self._converted(stack[-1])
        return self.known[top]

    def _parts(self, item: Any) -> list[Any]:
        sympy = self.sympy
        if shifted := self._shifted(item):
            return list(shifted)
        if isinstance(item, sympy.Symbol | sympy.core.function.AppliedUndef):
            raise ModelError(f"from_sympy has no value for {item}. Add it to the dict of symbols.")
        if isinstance(item, sympy.Derivative):
            earlier = item.variables[:-1]
            if not isinstance(item.expr, sympy.core.function.AppliedUndef):
                self._check_by_time(item)
            return [sympy.Derivative(item.expr, *earlier) if earlier else item.expr]
        if isinstance(item, sympy.Piecewise):
            return [part for pair in item.args for part in pair.args]
        return [] if item.is_number else list(item.args)

    def _shifted(self, item: Any) -> tuple[Any, Any] | None:
        """For x(t - tau): the x(t) that is mapped, and tau."""
        if isinstance(item, self.sympy.core.function.AppliedUndef) and len(item.args) == 1:
            for key in self.given:
                if key.func == item.func and len(key.args) == 1 and key.args[0].is_Symbol:
                    time, lag = key.args[0], self.sympy.expand(key.args[0] - item.args[0])
                    if not lag.has(time):
                        return key, lag / self._rate_of(time)
        return None

    def _rate_of(self, time: Any) -> Any:
        """Of SymPy's time by the problem's, which may have other units."""
        if time not in self.given:
            return 1
        if not (rate := self.graph.value(int(self._wrap(self.given[time]).dot._nodes))):
            raise ModelError(f"a shift of {time} is a delay only if {time} is mapped to the time")
        return rate

    def _converted(self, item: Any) -> Any:
        sympy, name = self.sympy, type(item).__name__
        parts = [self.known[part] for part in self._parts(item)]
        if self._shifted(item):
            return parts[0].delayed(parts[1])
        if item in (sympy.true, sympy.false):
            return self._wrap(self.graph.constant(bool(item)))
        if item.is_number:
            if not item.is_extended_real:
                raise ModelError(f"{item} is not a real number")
            return self._wrap(nodes_of(self.graph, float(item)))
        if isinstance(item, sympy.Derivative):
            return self._derivative(item, parts[0])
        if isinstance(item, sympy.Piecewise):
            rest = 0.0 if is_covered(sympy, item, self.graph, self.given) else np.nan
            return np.select(parts[1::2], parts[::2], self._wrap(self.graph.constant(rest)))
        if isinstance(item, sympy.Rel):
            return _RELATIONS[item.rel_op](*parts)
        if name in _RECIPROCALS:
            return 1 / self._apply(_RECIPROCALS[name], *parts)
        if isinstance(item, sympy.log) and len(parts) == 2:  # unevaluated, with its base
            return self._apply("log", parts[0]) / self._apply("log", parts[1])
        rule = _NAMES.get(name, name)
        if rule in _ASSOCIATIVE:
            return functools.reduce(functools.partial(self._apply, rule), parts)
        if rule not in RULES or len(parts) != getattr(getattr(np, rule, None), "nin", 1):
            raise ModelError(f"SymPy's {name} is not available for expressions, in {item}")
        return self._apply(rule, *parts)

    def _derivative(self, item: Any, of: Expression) -> Expression:
        """By the last of its variables, which is time unless the symbols say otherwise."""
        graph, by, node = self.graph, item.variables[-1], int(of._nodes)
        target = self.given.get(by)
        if target is not None and (graph.masks[target] & DECISION or not graph.varies(target)):
            return self._partial(item, node, target)
        self._check_by_time(item)
        if target is not None:  # time, perhaps in other units
            return of.dot / self._wrap(target).dot
        if not kind_of(graph, node) and (others := self._clocks(node) - {by}):
            raise ModelError(
                f"{item} is a derivative by {by}, but time seems to be {min(map(str, others))}. "
                f"Add {by}, or the derivative itself, to the dict of symbols."
            )
        return of.dot

    def _check_by_time(self, item: Any) -> None:
        if len({*item.variables, *item.expr.free_symbols}) > 1:
            raise ModelError(f"{item} is not a derivative by time alone. Evaluate it with doit().")

    def _clocks(self, node: int) -> set[Any]:
        """The symbols that may stand for the time with which the node varies."""
        graph, found = self.graph, set()
        phase = graph.phase_of(node)
        for key, value in self.given.items():
            if phase is not None and value == graph.spans[phase].time:
                found |= key.free_symbols
            elif kind_of(graph, value) and graph.varies(value) and graph.phase_of(value) == phase:
                found |= key.free_symbols - self.given.keys()
        return found

    def _partial(self, item: Any, node: int, target: int) -> Expression:
        """Sound only if the function is mapped to a formula in what its arguments are mapped to."""
        graph, by = self.graph, item.variables[-1]
        if not isinstance(item.expr, self.sympy.core.function.AppliedUndef):
            raise ModelError(f"{item} is not a derivative by time alone. Evaluate it with doit().")
        arguments = self._arguments(item.expr)
        others = graph.symbols(self.given[key] for key in arguments - {by})
        moving = {s for s in graph.symbols([node]) if graph.varies(s)}
        if not kind_of(graph, target) or target in others or moving - {target, *others}:
            raise ModelError(
                f"{item} is a derivative by {by}, which is not time. Map {by} to a variable and "
                f"{item.expr} to a formula in its arguments, or add the derivative itself to the "
                "dict of symbols."
            )
        return self._wrap(gradient(graph, node, [target])[0])

    def _arguments(self, item: Any) -> set[Any]:
        """The outermost mapped parts within the item."""
        return set().union(*({p} if p in self.given else self._arguments(p) for p in item.args))

    def _apply(self, rule: str, *parts: Any) -> Expression:
        return self._wrap(each(self.graph, RULES[rule], *(nodes_of(self.graph, p) for p in parts)))
