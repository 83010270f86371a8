"""Translates the instructions of a CasADi function to operations of the graph."""

from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ipfem.core.errors import ModelError, unknown_name
from ipfem.core.numbers import numbers_of
from ipfem.symbolic.conditions import COMPARISONS, truth
from ipfem.symbolic.elementwise import RULES, Rule, rest
from ipfem.symbolic.expression import wrap
from ipfem.symbolic.graph import ZERO, Graph
from ipfem.symbolic.operands import flat, nodes_of, scope_of, shaped
from ipfem.symbolic.operations import GATE, MUL

_SAME = "sqrt exp expm1 log log1p sin cos tan sinh cosh tanh erf fabs sign copysign floor ceil"
_NAMES = {
    **{name: name for name in (*_SAME.split(), "fmod", "fmin", "fmax", "hypot", "add")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "sub": "subtract", "mul": "multiply", "div": "divide", "neg": "negative", "pow": "power",
    "constpow": "power", "sq": "square", "inv": "reciprocal", "assign": "positive",
    "not": "logical_not", "and": "logical_and", "or": "logical_or",
}  # fmt: skip
_RULES: dict[str, Rule] = {
    **{name: RULES[ours] for name, ours in _NAMES.items()},
    "lt": COMPARISONS["<"], "le": COMPARISONS["<="],
    "eq": COMPARISONS["=="], "ne": COMPARISONS["!="],
    "twice": lambda g, a: g.apply(MUL, g.constant(2.0), a),
    "if_else_zero": lambda g, a, b: g.apply(GATE, truth(g, a), b),
    "remainder": rest(RULES["rint"]),
}  # fmt: skip
_INSTEAD = "Use ipfem.table for an interpolant, or ipfem.function to call it as a black box."


class _Port(NamedTuple):
    """An input or output, and the places of its stored entries in the flattened matrix."""

    name: str
    rows: int
    columns: int
    places: list[int]

    @property
    def shape(self) -> tuple[int, ...]:
        if self.columns != 1:
            return self.rows, self.columns
        return () if self.rows == 1 else (self.rows,)


def from_casadi(function: object) -> "Translated":
    """A `casadi.Function`, of SX or of MX that can be expanded, as a function of expressions.

    It is called as in CasADi: by position it gives its output, or a tuple of several, and by
    name a dict. A column becomes a vector, and a 1×1 matrix a scalar. CasADi takes no part in
    the solve, and derivatives are exact.

    >>> import casadi
    >>> s, x = casadi.SX.sym("s", 2), ipfem.Problem(tf=1.0).state("x", shape=2)
    >>> ipfem.from_casadi(casadi.Function("f", [s], [s @ s.T]))(x).shape
    (2, 2)
    """
    try:
        import casadi
    except ImportError:
        raise ImportError("from_casadi needs CasADi: pip install 'ipfem[casadi]'") from None
    if not isinstance(function, casadi.Function) or function.is_null():
        raise ModelError(
            f"from_casadi takes a casadi.Function, not {function!r:.80}. "
            "Make one with casadi.Function('f', [inputs], [outputs])."
        )
    return Translated(casadi, function)


class Translated:
    """What `from_casadi` returns. It is plain data, and gives numbers for numbers."""

    def __init__(self, casadi: Any, function: Any) -> None:
        self._name = function.name()
        f = _expanded(function)
        self._inputs = [_port(f.name_in(i), f.sparsity_in(i)) for i in range(f.n_in())]
        self._outputs = [_port(f.name_out(i), f.sparsity_out(i)) for i in range(f.n_out())]
        names = {getattr(casadi, n): n[3:].lower() for n in dir(casadi) if n.startswith("OP_")}
        self._code = []
        instructions, callees = cache(lambda: f.instructions_sx()), dict[int, Translated]()

        def callee(k: int) -> "Translated":
            called = instructions()[k].which_function()
            if not (called.is_a("SXFunction") or called.is_a("MXFunction")):
                raise ModelError(
                    f"the CasADi function {self._name!r} calls {called.name()!r}, which is no "
                    f"formula but an interpolant, an integrator, a solver or the like. {_INSTEAD}"
                )
            if hash(called) not in callees:
                body = called if called.is_a("SXFunction") else _body(casadi, called)
                callees[hash(called)] = Translated(casadi, body)
            return callees[hash(called)]

        for k in range(f.n_instructions()):
            name = names[f.instruction_id(k)]
            if name not in _RULES and name not in ("const", "input", "output", "call"):
                raise ModelError(
                    f"the CasADi function {self._name!r} uses {name}, which is not available for "
                    "expressions. Use ipfem.function to call it as a black box."
                )
            given = f.instruction_constant(k) if name == "const" else f.instruction_input(k)
            if name == "call":
                given = callee(k), given
            self._code.append((name, given, f.instruction_output(k)))

    def __repr__(self) -> str:
        return f"<CasADi function {self._name}({', '.join(p.name for p in self._inputs)})>"

    def __call__(self, /, *arguments: Any, **named: Any) -> Any:
        given = self._ordered(arguments, named)
        scope = scope_of(given)
        graph = scope or Graph()
        inputs = []
        for port, value in zip(self._inputs, given, strict=True):
            what = f"the input {port.name!r} of {self._name}"
            value = value.toarray() if hasattr(value, "toarray") else value  # sparse, or a DM
            if scope and scope_of(value):
                nodes = nodes_of(scope, value)
            else:
                numbers = numbers_of(value, what, infinite=True)
                nodes = shaped([graph.constant(x) for x in numbers.flat], numbers.shape)
            inputs.append(_stored(port, nodes, what))
        results = [
            wrap(scope, nodes) if scope else np.reshape(_numbers(graph, nodes), nodes.shape)[()]
            for nodes in self._run(graph, inputs)
        ]
        if named:
            return {port.name: r for port, r in zip(self._outputs, results, strict=True)}
        return results[0] if len(results) == 1 else tuple(results)

    def _ordered(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> list[Any]:
        names = [port.name for port in self._inputs]
        for name in named:
            if name not in names:
                raise ModelError(f"{self._name}: {unknown_name('input', name, names)}")
        later = names[len(arguments) :]
        if len(arguments) > len(names) or set(named) != set(later):
            raise ModelError(
                f"{self._name} takes each of its inputs once: {', '.join(names)}. It was given "
                f"{len(arguments)} by position, and by name {', '.join(named) or 'none'}."
            )
        return [*arguments, *(named[name] for name in later)]

    def _run(self, graph: Graph, inputs: list[list[int]]) -> list[np.ndarray]:
        outputs = [np.full(port.shape, ZERO) for port in self._outputs]
        work: dict[int, int] = {}
        for name, given, target in self._code:
            if name == "output":
                outputs[target[0]].flat[self._outputs[target[0]].places[target[1]]] = work[given[0]]
            elif name == "input":
                work[target[0]] = inputs[given[0]][given[1]]
            elif name == "const":
                work[target[0]] = graph.constant(given)
            elif name == "call":
                results = given[0]._inlined(graph, [work[place] for place in given[1]])
                work.update(zip(target, results, strict=True))  # unused ones go to the place -1
            else:
                work[target[0]] = _RULES[name](graph, *(work[place] for place in given))
        return outputs

    def _inlined(self, graph: Graph, entries: list[int]) -> list[int]:
        """The stored entries of all outputs in a row, from those of the inputs."""
        stream = iter(entries)
        outputs = self._run(graph, [list(islice(stream, len(p.places))) for p in self._inputs])
        pairs = zip(self._outputs, outputs, strict=True)
        return [node for port, nodes in pairs for node in flat(nodes.flat[port.places])]


def _numbers(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    return np.array([graph.value(node) for node in flat(nodes)], float)


def _expanded(function: Any) -> Any:
    name = function.name()
    if function.has_free():
        raise ModelError(
            f"the CasADi function {name!r} has free variables: {', '.join(function.get_free())}. "
            "Make them inputs."
        )
    if function.is_a("SXFunction"):
        return function
    try:
        return function.expand()
    except RuntimeError as error:
        raise ModelError(
            f"the CasADi function {name!r} cannot be expanded to formulas: it may hold an "
            f"interpolant, an integrator or a solver. {_INSTEAD} For a linear system, use "
            "casadi.solve on SX, or state it as equations."
        ) from error


def _body(casadi: Any, f: Any) -> Any:
    """The same MX function without its options. Under `never_inline` it would expand to a call of
    itself."""
    pieces: list[list[Any]] = [[casadi.MX(0, 1)] for _ in range(f.n_out())]
    for k in range(f.n_instructions()):
        if f.instruction_id(k) == casadi.OP_OUTPUT:  # in the order of the stored entries
            piece = f.instruction_MX(k).dep(0)
            pieces[f.instruction_output(k)[0]].append(casadi.vec(piece.nz[:]))
    outputs = [casadi.MX(f.sparsity_out(i), casadi.vertcat(*own)) for i, own in enumerate(pieces)]
    return casadi.Function(f.name(), f.mx_in(), outputs, f.name_in(), f.name_out())


def _port(name: str, sparsity: Any) -> _Port:
    rows, columns = sparsity.shape
    places = [i * columns + j for i, j in zip(*sparsity.get_triplet(), strict=True)]
    return _Port(name, rows, columns, places)


def _stored(port: _Port, nodes: np.ndarray, what: str) -> list[int]:
    """The entries that CasADi stores. A row and a column may stand for each other."""
    wanted = [n for n in (port.rows, port.columns) if n != 1]
    if [n for n in nodes.shape if n != 1] != wanted and (nodes.size or 0 not in wanted):
        raise ModelError(f"{what} must have the shape {port.shape}, not {nodes.shape}")
    entries = flat(nodes)
    if extra := {k for k, node in enumerate(entries) if node != ZERO} - set(port.places):
        place = list(divmod(min(extra), port.columns))
        raise ModelError(f"{what} is sparse, and must be zero at position {place}")
    return [entries[place] for place in port.places]
