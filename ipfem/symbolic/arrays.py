"""The array functions that NumPy cannot, or only slowly, run on arrays of objects.

Each takes a graph and then NumPy's own arguments, and returns an array of nodes.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ipfem.core.errors import ModelError
from ipfem.core.numbers import numbers_of

from .conditions import truth
from .elementwise import RULES, Rule, maximum, minimum, power, root, sinc
from .graph import ONE, ZERO, Graph
from .interpolation.spline import Spline
from .operands import Operand, Scope, broadcast, each, flat, nodes_of, shaped
from .operations import ADD, DIV, GATE, LESS, MUL, POW, SUB, TABLE

FAR = 1e300  # an edge that no argument reaches
MAX_ORDER = 10  # Cramer's rule needs no pivots, but its cost doubles with each row


def is_sparse(value: Any) -> bool:
    return type(value).__module__.startswith("scipy.sparse")


def _rows(g: Scope, matrix: Any) -> list[list[tuple[int, int]]]:
    """The column and node of each entry that is not zero."""
    if is_sparse(matrix):
        matrix = matrix.tocoo()
        places, nodes = (matrix.row, matrix.col), nodes_of(g, matrix.data)
    else:
        places = matrix.nonzero()
        nodes = matrix[places]
    rows: list[list[tuple[int, int]]] = [[] for _ in range(matrix.shape[0])]
    for i, j, node in zip(*map(flat, (*places, nodes)), strict=True):
        rows[i].append((j, node))
    return rows


def matmul(g: Scope, left: Any, right: Any) -> np.ndarray:
    a, b = (side if is_sparse(side) else nodes_of(g, side) for side in (left, right))
    if not (a.ndim and b.ndim and a.shape[-1] == b.shape[-min(b.ndim, 2)]):
        raise ModelError(f"the shapes {a.shape} and {b.shape} do not match in a matrix product")
    if max(a.ndim, b.ndim) > 2:  # stacks of matrices
        if b.ndim == 1:
            return _inner(g, a, b)
        stacked = b.swapaxes(-1, -2)[..., None, :, :] if a.ndim > 1 else b.swapaxes(-1, -2)
        return _inner(g, a[..., None, :] if a.ndim > 1 else a, stacked)
    shape, transposed = a.shape[:-1] + b.shape[1:], is_sparse(b)
    if transposed:
        a, b = b.T, a.T
    columns = np.atleast_2d(b.T).tolist()
    rows = _rows(g, a if a.ndim == 2 else a.reshape((1, -1)))
    product = [
        [g.total(g.apply(MUL, node, column[j]) for j, node in row) for column in columns]
        for row in rows
    ]
    return (np.array(product, int).T if transposed else np.array(product, int)).reshape(shape)


def _inner(g: Graph, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _fold(g, RULES["add"], each(g, RULES["multiply"], a, b), -1, False, 0)


def _dot(g: Scope, a: Any, b: Any) -> np.ndarray:
    left, right = nodes_of(g, a), nodes_of(g, b)
    if right.ndim > 2:
        raise ModelError(
            "np.dot takes no stack of matrices of expressions. Write `@` or np.einsum."
        )
    return matmul(g, a, b) if left.ndim and right.ndim else each(g, RULES["multiply"], left, right)


def _fold(g: Graph, rule: Rule, nodes: np.ndarray, axis: Any, keepdims: bool, unit: float) -> Any:
    axes = tuple(range(nodes.ndim)) if axis is None else tuple(np.atleast_1d(axis).tolist())
    shape = nodes.sum(axes, keepdims=keepdims).shape
    moved = np.moveaxis(nodes, axes, range(-len(axes), 0))
    rows = moved.reshape(math.prod(shape), math.prod(nodes.shape[k] for k in axes)).tolist()
    step = functools.partial(rule, g)
    return shaped([functools.reduce(step, row, g.constant(unit)) for row in rows], shape)


def _reduction(rule: Rule, unit: float) -> Callable[..., np.ndarray]:
    def reduce(g: Scope, a: Any, axis: Any = None, *, keepdims: bool = False) -> np.ndarray:
        return _fold(g, rule, nodes_of(g, a), axis, keepdims, unit)

    return reduce


def _norm(g: Scope, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    nodes = nodes_of(g, x)
    matrix = np.size(axis) > 1 or (axis is None and nodes.ndim > 1)
    if ord is None or ord == ("fro" if matrix else 2):
        squares = each(g, RULES["square"], nodes)
        return each(g, root, _fold(g, RULES["add"], squares, axis, keepdims, 0))
    if matrix or isinstance(ord, str) or ord < 1:
        raise ModelError(f"the norm with ord={ord!r} is not available for shape {nodes.shape}")
    sizes = each(g, RULES["absolute"], nodes)
    if ord == math.inf:
        return _fold(g, maximum, sizes, axis, keepdims, -math.inf)
    total = _fold(g, RULES["add"], each(g, _tame_power, sizes, nodes_of(g, ord)), axis, keepdims, 0)
    return each(g, _tame_power, total, nodes_of(g, 1 / ord))


def _tame_power(g: Graph, a: int, b: int) -> int:
    """Of a base that is not negative, with derivatives that are finite at zero."""
    node = power(g, a, b)
    return g.apply(GATE, g.apply(LESS, ZERO, a), node) if g.entries[node][0] == POW else node


def _where(g: Scope, condition: Any, x: Any, y: Any) -> np.ndarray:
    holds = each(g, truth, nodes_of(g, condition))
    return each(g, Graph.where, holds, *(nodes_of(g, v, infinite=True) for v in (x, y)))


def _select(g: Scope, condlist: Any, choicelist: Any, default: Any = 0) -> np.ndarray:
    result = nodes_of(g, default, infinite=True)
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        holds = each(g, truth, nodes_of(g, condition))
        result = each(g, Graph.where, holds, nodes_of(g, choice, infinite=True), result)
    return result


def _clip(g: Scope, a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> np.ndarray:
    nodes = nodes_of(g, a)
    for rule, limit in ((maximum, named.get("min", a_min)), (minimum, named.get("max", a_max))):
        if limit is not None:
            nodes = each(g, rule, nodes, nodes_of(g, limit, infinite=True))
    return nodes


def _round(g: Scope, a: Any, decimals: int = 0) -> np.ndarray:
    scale = nodes_of(g, 10.0 ** abs(operator.index(decimals)))
    there, back = (RULES[name] for name in ("multiply", "divide")[:: 1 if decimals >= 0 else -1])
    return each(g, back, each(g, RULES["rint"], each(g, there, nodes_of(g, a), scale)), scale)


def _square(g: Scope, a: Any) -> np.ndarray:
    nodes = nodes_of(g, a)
    if nodes.ndim != 2 or len(nodes) != nodes.shape[1]:
        raise ModelError(f"expected a square matrix, not one of shape {nodes.shape}")
    return nodes


def _determinant(g: Graph, matrix: np.ndarray) -> int:
    """Laplace's expansion, row by row. `minors` is keyed by the set of columns used."""
    if len(matrix) > MAX_ORDER:
        raise ModelError(
            f"a matrix of expressions can be inverted up to order {MAX_ORDER}, not {len(matrix)}. "
            "Equations may be implicit: write `M @ x.dot == f`."
        )
    minors = {0: ONE}
    for row in matrix.tolist():
        larger: dict[int, int] = {}
        for used, minor in minors.items():
            for j, entry in enumerate(row):
                if entry != ZERO and not used >> j & 1:
                    op, key = SUB if (used >> j).bit_count() % 2 else ADD, used | 1 << j
                    larger[key] = g.apply(op, larger.get(key, ZERO), g.apply(MUL, minor, entry))
        minors = larger
    return next(iter(minors.values()), ZERO)


def _solve(g: Scope, a: Any, b: Any) -> np.ndarray:
    matrix, right = _square(g, a), nodes_of(g, b)
    if right.shape[:1] != matrix.shape[:1]:
        raise ModelError(f"the shapes {matrix.shape} and {right.shape} do not match in solve")
    values = [g.value(node) for node in flat(matrix)]
    if None not in values:
        try:
            return matmul(g, np.linalg.inv(np.array(values).reshape(matrix.shape)), b)
        except np.linalg.LinAlgError:
            raise ModelError("the matrix given to solve is singular") from None
    determinant, columns = _determinant(g, matrix), np.arange(len(matrix))
    if determinant == ZERO:
        raise ModelError("this matrix of expressions is singular")
    solution = [
        g.apply(DIV, _determinant(g, np.where(columns == j, side[:, None], matrix)), determinant)
        for j in columns
        for side in np.atleast_2d(right.T)
    ]
    return shaped(solution, right.shape)


def _piecewise(g: Scope, x: Any, condlist: Any, funclist: Any) -> np.ndarray:
    """Unlike in `select`, the last condition that holds wins."""
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    choices = [f if isinstance(f, Operand) or not callable(f) else f(x) for f in funclist]
    default = choices.pop() if len(choices) > len(conditions) else 0
    return _select(g, conditions[::-1], choices[::-1], default)


def polyline(points: np.ndarray, values: np.ndarray) -> Spline:
    """Level beyond the points, so that it has no range to leave."""
    slopes = np.concatenate([[0.0], np.diff(values) / np.diff(points), [0.0]])
    coefficients = np.stack([np.append(values[0], values), slopes], -1)[:, None, :, None]
    edges = np.concatenate([[-FAR], points, [FAR]])
    return Spline("interp", edges, np.array([0.0, 1.0]), np.ascontiguousarray(coefficients))


def _interp(g: Scope, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> np.ndarray:
    points, heights = numbers_of(xp, "xp in np.interp"), nodes_of(g, fp)
    if points.ndim != 1 or not points.size or heights.shape != points.shape:
        raise ModelError(f"np.interp has xp of shape {points.shape}, but fp of {heights.shape}")
    if (steps := np.diff(points) <= 0).any():
        raise ModelError(f"xp in np.interp does not increase at position {steps.argmax() + 1}")
    values = [g.value(node) for node in flat(heights)]
    lines = [(ONE, polyline(points, np.array([value or 0.0 for value in values])))]
    for k in (k for k, value in enumerate(values) if value is None):  # a hat for each expression
        near = points[max(k - 1, 0) : k + 2]
        lines.append((int(heights[k]), polyline(near, 1.0 * (near == points[k]))))

    def rule(g: Scope, a: int) -> int:
        node = g.total(
            g.apply(MUL, height, g.apply(TABLE, a, ZERO, line)) for height, line in lines
        )
        first, last = g.constant(points[0]), g.constant(points[-1])
        for beyond, sides in ((left, (a, first)), (right, (last, a))):
            if beyond is not None:
                node = g.where(g.apply(LESS, *sides), int(nodes_of(g, beyond)), node)
        return node

    return each(g, rule, nodes_of(g, x))


def _gradient(g: Scope, f: Any, *spacing: Any, edge_order: Any = 1) -> np.ndarray:
    if (nodes := nodes_of(g, f)).ndim != 1:
        raise ModelError(f"np.gradient takes a vector of expressions, not the shape {nodes.shape}")
    spacing = tuple(numbers_of(step, "the spacing in np.gradient") for step in spacing)
    return matmul(g, np.gradient(np.eye(len(nodes)), *spacing, axis=0, edge_order=edge_order), f)


def _linspace(g: Scope, start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> np.ndarray:
    ends = broadcast(nodes_of(g, start), nodes_of(g, stop))
    share = np.linspace(0, 1, num, endpoint=endpoint).reshape(-1, *[1] * ends[0].ndim)
    return _inner(g, np.stack(ends, -1), nodes_of(g, np.stack([1 - share, share], -1)))


FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "matmul": matmul,
    "dot": _dot,
    "sum": _reduction(RULES["add"], 0),
    "prod": _reduction(RULES["multiply"], 1),
    **dict.fromkeys(("max", "amax"), _reduction(maximum, -math.inf)),
    **dict.fromkeys(("min", "amin"), _reduction(minimum, math.inf)),
    "all": _reduction(RULES["logical_and"], 1),
    "any": _reduction(RULES["logical_or"], 0),
    "norm": _norm,
    "where": _where,
    "select": _select,
    "clip": _clip,
    **dict.fromkeys(("round", "around"), _round),
    "fix": lambda g, x: each(g, RULES["trunc"], nodes_of(g, x)),
    "sinc": lambda g, x: each(g, sinc, nodes_of(g, x)),
    "det": lambda g, a: np.array(_determinant(g, _square(g, a))),
    "solve": _solve,
    "inv": lambda g, a: _solve(g, a, np.eye(len(_square(g, a)))),
    "interp": _interp,
    "piecewise": _piecewise,
    "gradient": _gradient,
    "linspace": _linspace,
    "vecdot": lambda g, a, b: _inner(g, nodes_of(g, a), nodes_of(g, b)),
    "matvec": lambda g, a, b: _inner(g, nodes_of(g, a), nodes_of(g, b)[..., None, :]),
    "empty_like": lambda g, a: np.full_like(nodes_of(g, a), ZERO),
}
