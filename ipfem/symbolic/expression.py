"""Scalars, arrays and comparisons that record arithmetic in a graph instead of doing it."""

import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, Generic, NoReturn, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ipfem.core.errors import ModelError
from ipfem.core.numbers import unmasked

from .arrays import FUNCTIONS, is_sparse
from .conditions import COMPARISONS
from .elementwise import RULES, SIGNS, UNBOUNDED
from .hints import ArrayMembers, SparseMatrix, Unknown, Value
from .operands import Operand, Scope, broadcast, each, flat, nodes_of, scope_of
from .source import Site, warn

MAX_DEPTH = 500_000  # operations in a chain; a loop makes that many within seconds
_FOLDS = {"add": "sum", "multiply": "prod", "maximum": "max", "minimum": "min"}
# Code for any number of components calls these on scalars too, so only a limit on them is suspect.
_OFTEN_MEANT = ("sum", "nansum", "prod", "nanprod")
_NO_NUMBER = "is an expression and has no numerical value"
_NO_TRUTH = "is neither true nor false before the problem is solved"
_Operator: TypeAlias = Callable[["Expression", Value], "Expression"]


def wrap(graph: Scope, nodes: np.ndarray) -> "Expression":
    return Array(graph, nodes) if nodes.ndim else Scalar(graph, int(nodes))


def _made(graph: Scope, nodes: Any) -> "Expression":
    """The result of one of the user's operations: a node, or an array of them."""
    single = isinstance(nodes, int)
    if (
        max(map(graph.depths.__getitem__, [nodes] if single else flat(nodes)), default=0)
        > MAX_DEPTH
    ):
        raise ModelError(
            f"this expression is more than {MAX_DEPTH:,} operations deep, which is the limit. "
            "Add up many terms with np.sum(np.stack(terms)) or problem.sum, and state a recurrence "
            "over time as a state with an equation."
        )
    return Scalar(graph, nodes) if single else wrap(graph, nodes)


def _call(graph: Scope, name: str, *arguments: Any, **keywords: Any) -> "Expression":
    """An array function, by NumPy's name for it."""
    with graph.reducing():
        return _made(graph, FUNCTIONS[name](graph, *arguments, **keywords))


def _apply(graph: Scope, name: str, *operands: Any) -> Any:
    """An elementwise function, by NumPy's name for it."""
    nodes = []
    for operand in operands:
        if type(operand) is Scalar and operand._graph is graph:
            nodes.append(operand._nodes)
        elif isinstance(operand, float | int) and math.isfinite(operand):
            nodes.append(graph.constant(operand))
        elif is_sparse(operand):
            raise ModelError("a sparse matrix combines with an expression only by `@`")
        else:
            if name == "multiply" and _is_matrix_product(*operands):
                raise ModelError("`*` with an np.matrix is ambiguous. Write `@`, or np.asarray it.")
            arrays = [nodes_of(graph, operand, name in UNBOUNDED) for operand in operands]
            result = _made(graph, each(graph, RULES[name], *arrays))
            return _still_summed(result, operands) if name in ("multiply", "divide") else result
    return _made(graph, RULES[name](graph, *nodes))


def _still_summed(result: "Expression", operands: tuple[Any, ...]) -> "Expression":
    """As in `np.sum(u) * dt <= budget`."""
    sums = [operand for operand in operands if isinstance(operand, _Summed)]
    return _Summed(result, sums[0]._doubt) if sums and not result.shape else result


def _is_matrix_product(a: Any, b: Any) -> bool:
    return {type(a), type(b)} in ({np.matrix, Array}, {np.matrix, _Rates})


def _unary(name: str) -> Callable[["Expression"], "Expression"]:
    return lambda self: _apply(self._graph, name, self)


def _binary(name: str) -> tuple[_Operator, _Operator]:
    return (
        lambda self, other: _apply(self._graph, name, self, other),
        lambda self, other: _apply(self._graph, name, other, self),
    )


def _comparison(sign: str) -> Callable[["Expression", Value], "Relation"]:
    def compare(self: "Expression", other: Any) -> Any:
        if other is None or isinstance(other, str):
            return NotImplemented
        return Relation(self._graph, self, sign, other)

    return compare


def _in_place(name: str) -> Callable[[Any, Value], Any]:
    """As in NumPy, other names for the array see the change. A variable itself never changes."""

    def update(self: "Array", other: Any) -> Any:
        result = _apply(self._graph, name, self, other)
        if not self._nodes.flags.writeable or result.shape != self.shape:
            return result
        self._nodes[...] = result._nodes
        return self

    return update


def _method(function: Any) -> Callable[..., "Expression"]:
    return lambda self, *arguments, **keywords: function(self, *arguments, **keywords)


class Expression(Operand, ArrayMembers, Generic[Unknown]):
    """A formula in a problem's variables. It takes Python's arithmetic and NumPy's functions.

    It has NumPy's methods `sum`, `prod`, `mean`, `var`, `std`, `min`, `max`, `all`, `any` and
    `clip`, which work on its entries and not over time. An array of expressions can also be
    indexed, reshaped and transposed.

    >>> x = ipfem.Problem(tf=1.0).state("x", shape=2)
    >>> (np.eye(2) @ np.sin(x) + x.dot).shape
    (2,)
    """

    __slots__ = ()
    __array_priority__ = __pandas_priority__ = 10_000

    __add__, __radd__ = _binary("add")
    __sub__, __rsub__ = _binary("subtract")
    __mul__, __rmul__ = _binary("multiply")
    __truediv__, __rtruediv__ = _binary("divide")
    __floordiv__, __rfloordiv__ = _binary("floor_divide")
    __mod__, __rmod__ = _binary("remainder")
    __pow__, __rpow__ = _binary("power")
    __and__, __rand__ = _binary("logical_and")
    __or__, __ror__ = _binary("logical_or")
    __neg__, __pos__ = _unary("negative"), _unary("positive")
    __abs__, __invert__ = _unary("absolute"), _unary("logical_not")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __matmul__(self, other: Value | SparseMatrix) -> "Expression":
        return _call(self._graph, "matmul", self, other)

    def __rmatmul__(self, other: Value | SparseMatrix) -> "Expression":
        return _call(self._graph, "matmul", other, self)

    def __xor__(self, other: NoReturn) -> NoReturn:
        raise ModelError("`^` is not a power in Python. Write `**`.")

    sum, prod, mean, var, std = map(_method, (np.sum, np.prod, np.mean, np.var, np.std))
    min, max, all, any, clip = map(_method, (np.min, np.max, np.all, np.any, np.clip))
    round = _method(np.round)  # as `np.round`

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    def astype(self, dtype: DTypeLike) -> "Expression":
        """The same expression, for code written for arrays. Only floats and objects are allowed."""
        if np.dtype(dtype).kind not in "fO":
            raise ModelError(f"`{self}` is a real expression, and cannot become {np.dtype(dtype)}")
        return +self

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape at one time: `()` for a scalar."""
        return np.shape(self._nodes)

    @property
    def dot(self) -> "Expression":
        """The derivative by time."""
        rates = self._graph.rates(np.asarray(self._nodes))
        return _Rates(self._graph, rates) if rates.ndim else wrap(self._graph, rates)

    @property
    def initial(self) -> "Expression":
        """The value at the start of the phase."""
        return wrap(self._graph, self._graph.ends(np.asarray(self._nodes), final=False))

    @property
    def final(self) -> "Expression":
        """The value at the end of the phase."""
        return wrap(self._graph, self._graph.ends(np.asarray(self._nodes), final=True))

    def at(self, times: Value) -> "Expression":
        """The value at exactly this time, or at each of these: the axes of the times come first."""
        return wrap(self._graph, self._graph.at(np.asarray(self._nodes), times))

    def delayed(
        self, tau: Value, history: Value | Callable[[Any], Value] | None = None
    ) -> "Expression":
        """The value a time `tau` earlier: `x.delayed(1)` is x(t - 1).

        tau: a number, a parameter or an unknown, for all components or one each.
        history: the values before the start, as a number or a function of time. By default the
            states have always had their initial values. A control needs one.

        >>> x = ipfem.Problem(tf=3.0).state("x", initial=1.0)
        >>> x.delayed(1.0, history=np.cos)
        x.delayed(1)
        """
        return wrap(self._graph, self._graph.delayed(np.asarray(self._nodes), tau, history))

    def __repr__(self) -> str:
        return _text(self._graph, np.asarray(self._nodes))

    def _number(self) -> float | None:
        return None if self.shape else self._graph.value(int(self._nodes))

    def __float__(self) -> float:
        if (number := self._number()) is None:
            raise ModelError(
                f"`{self}` {_NO_NUMBER}. Use NumPy's functions, as "
                "in np.sin(x) instead of math.sin(x); ipfem.table to interpolate; and np.stack("
                "[x, y]) or np.zeros_like(x) instead of an array of floats. After a solve, "
                "solution(x) is the value. ipfem.function wraps a function that needs numbers."
            )
        return number

    def __int__(self) -> int:
        return int(float(self))

    def __round__(self, digits: int | None = None) -> Any:
        number = self._number()
        return self.round(digits or 0) if number is None else round(number, digits)

    def __format__(self, style: str) -> str:
        return format(float(self), style) if style else repr(self)

    def __bool__(self) -> bool:
        if (number := self._number()) is None:
            raise ModelError(
                f"`{self}` {_NO_TRUTH}. Instead of "
                "`a if x > 0 else b` write np.where(x > 0, a, b); instead of `0 <= x <= 1`, the "
                "two relations `0 <= x, x <= 1`; instead of max(x, y), np.maximum(x, y); instead "
                "of [x, y] or np.array([x, y]) in a comparison or np.max, np.stack([x, y])."
            )
        return bool(number)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        graph, name = self._graph, ufunc.__name__
        if method == "reduce" and name in _FOLDS and len(inputs) == 1:
            return getattr(np, _FOLDS[name])(*inputs, **{"axis": 0} | keywords)
        if method != "__call__":
            return _through_objects(graph, getattr(ufunc, method), inputs, keywords)
        if keywords:
            (target,) = keywords.pop("out", (None,))
            if keywords or not (isinstance(target, np.ndarray) and target.dtype == object):
                raise ModelError(
                    f"np.{name} of an expression takes no keywords, and an array of numbers "
                    "cannot hold its result. Instead of `a += x` write `a = a + x`."
                )
            target[...] = ufunc(*inputs)
            return target
        if name in RULES:
            return _apply(graph, name, *inputs)
        if name in SIGNS:
            return Relation(graph, inputs[0], SIGNS[name], inputs[1])
        if name in FUNCTIONS:
            return _call(graph, name, *inputs)
        raise ModelError(
            f"the function {name} is not available for expressions. Wrap it with ipfem.function."
        )

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        first = arguments[0] if arguments else keywords.get("a")
        scalar = isinstance(first, Expression) and not first.shape
        if not (doubt := scalar and first._graph.doubt(function.__name__, int(first._nodes))):
            return self._function(function, arguments, keywords)
        try:
            result = self._function(function, arguments, keywords)
        except (ModelError, IndexError):
            raise ModelError(doubt) from None
        if function.__name__ in _OFTEN_MEANT and isinstance(result, Scalar):
            return _Summed(result, doubt)
        warn(doubt)
        return result

    def _function(self, function: Any, arguments: Any, keywords: Any) -> Any:
        graph, name = self._graph, function.__name__
        if "dtype" in keywords and keywords["dtype"] in (float, None, np.float64):
            keywords = {word: value for word, value in keywords.items() if word != "dtype"}
        if name not in FUNCTIONS or not any(map(_is_symbolic, (*arguments, *keywords.values()))):
            return _through_objects(graph, function, arguments, keywords)
        try:
            return _call(graph, name, *arguments, **keywords)
        except TypeError as error:
            reason = str(error).rpartition("() ")[2]
            raise ModelError(f"np.{name} failed on these expressions: {reason}") from None


class Scalar(Expression):
    """It has no length, so that `np.array([x, y])` is an array of two objects."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        """On an array of objects, np.sin calls each entry's method `sin`."""
        if name not in RULES:
            raise AttributeError(f"an expression has no attribute {name!r}")
        return functools.partial(_apply, self._graph, name, self)


class _Summed(Scalar):
    """np.sum of a scalar that varies with time. It warns when it is compared."""

    __slots__ = ("_doubt",)

    def __init__(self, value: Expression, doubt: str) -> None:
        self._graph, self._nodes, self._doubt = value._graph, value._nodes, doubt


class Array(Expression):
    __slots__ = ()

    __iadd__, __isub__ = _in_place("add"), _in_place("subtract")
    __imul__, __itruediv__ = _in_place("multiply"), _in_place("divide")
    cumsum, cumprod, trace, diagonal = map(_method, (np.cumsum, np.cumprod, np.trace, np.diagonal))
    squeeze, swapaxes, repeat = map(_method, (np.squeeze, np.swapaxes, np.repeat))
    ravel = flatten = _method(np.ravel)
    copy = __copy__ = _method(np.copy)
    T = property(np.transpose)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def reshape(self, *shape: Any, order: Any = "C") -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, order=order)

    def tolist(self) -> list[Any]:
        return _objects(self._graph, self._nodes).tolist()

    def __len__(self) -> int:
        return len(self._nodes)

    def __iter__(self) -> Iterator[Any]:
        return (wrap(self._graph, nodes) for nodes in self._nodes)

    def __getitem__(self, index: Any) -> Any:
        return wrap(self._graph, self._nodes[_checked(index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        if not self._nodes.flags.writeable:
            raise ModelError(f"`{self}` is a variable. To constrain it, use `==` in subject_to.")
        self._nodes[_checked(index)] = nodes_of(self._graph, value)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        # SciPy leaves `sparse @ x` to x only if x looks like one opaque object.
        if str(sys._getframe(1).f_globals.get("__name__")).startswith("scipy.sparse"):
            return np.empty((), object)
        return np.asarray(_objects(self._graph, self._nodes), dtype)


class _Rates(Array):
    """What `.dot` gives on an array, where a user of NumPy may expect the product."""

    __slots__ = ()

    def __call__(self, *arguments: Any) -> Any:
        raise ModelError("`.dot` is the derivative by time. For a product, write `a @ b`.")


class Relation(Expression):
    """A relation for `subject_to`. Anywhere else it is 1 where it holds, and otherwise 0."""

    __slots__ = ("_left", "_right", "_sign", "_site")

    def __init__(self, graph: Scope, left: Any, sign: str, right: Any) -> None:
        self._graph, self._sign, self._site = graph, sign, Site()
        # Copies, since the user may assign to the arrays before imposing the relation.
        self._left, self._right = (nodes_of(graph, side, True).copy() for side in (left, right))
        broadcast(self._left, self._right)
        for side, other in ((left, self._right), (right, self._left)):
            if isinstance(side, _Summed) and not any(map(graph.varies, flat(other))):
                warn(side._doubt)

    def __getattr__(self, name: str) -> Any:
        """Most comparisons are relations, whose truth need never enter the graph."""
        if name != "_nodes":
            raise AttributeError(f"a relation has no attribute {name!r}")
        self._nodes = each(self._graph, COMPARISONS[self._sign], self._left, self._right)
        return self._nodes

    def __getitem__(self, index: Any) -> "Relation":
        if not (sides := broadcast(self._left, self._right))[0].ndim:
            raise TypeError(f"`{self}` is one relation, and has no entries")
        left, right = (Operand(self._graph, side[_checked(index)]) for side in sides)
        return Relation(self._graph, left, self._sign, right)

    def __repr__(self) -> str:
        return f"{_text(self._graph, self._left)} {self._sign} {_text(self._graph, self._right)}"


def _is_symbolic(value: Any) -> bool:
    """False for a fixed end time, with which NumPy can work as with any number."""
    return value._number() is None if isinstance(value, Scalar) else scope_of(value) is not None


def _checked(index: Any) -> Any:
    if scope_of(index):
        raise ModelError(
            f"`{index}` cannot be an index, as its value is not known before the solve. "
            "Choose with np.where(condition, a, b), or look up with ipfem.table. "
            "For x(t - tau), write x.delayed(tau)."
        )
    return index


def _text(graph: Scope, nodes: np.ndarray) -> str:
    if not nodes.ndim:
        return graph.describe(int(nodes))
    return f"[{', '.join(_text(graph, part) for part in nodes[:3])}{', ...' * (len(nodes) > 3)}]"


def _objects(graph: Scope, nodes: np.ndarray) -> np.ndarray:
    entries = (Scalar(graph, node) for node in flat(nodes))
    return np.fromiter(entries, object, nodes.size).reshape(nodes.shape)


def _through_objects(graph: Scope, function: Any, arguments: Any, keywords: Any) -> Any:
    """Let NumPy do the work, on arrays of scalar expressions."""

    def lowered(value: Any) -> Any:
        if isinstance(value, Scalar) and (number := value._number()) is not None:
            return number  # as in np.linspace(problem.t0, problem.tf)
        if isinstance(value, Expression):
            return _objects(graph, nodes_of(graph, value))
        if isinstance(value, list | tuple) and scope_of(value):
            return type(value)(map(lowered, value))
        return unmasked(value)

    def raised(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype == object:
            return _made(graph, nodes_of(graph, value))
        return type(value)(map(raised, value)) if type(value) in (list, tuple) else value

    try:
        with graph.reducing():
            named = {word: lowered(value) for word, value in keywords.items()}
            return raised(function(*lowered(arguments), **named))
    except ModelError as error:
        if _NO_NUMBER not in str(error) and _NO_TRUTH not in str(error):
            raise
        raise ModelError(
            f"np.{function.__name__} needs numerical values, and is not available for expressions"
        ) from None
    except (TypeError, ValueError, AttributeError) as error:
        raise ModelError(f"np.{function.__name__} failed on these expressions: {error}") from None
