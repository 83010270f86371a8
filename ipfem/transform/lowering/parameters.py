"""The values of the parameters for one solve, and the checks that depend on them."""

import math
from collections.abc import Mapping
from typing import Any

from ipfem.core.errors import ModelError, unknown_name
from ipfem.core.numbers import numbers_of
from ipfem.model.form import PARAMETER, Form, Variable
from ipfem.model.limits import all_limits, check_limits, end_values
from ipfem.model.symbols import qualified
from ipfem.symbolic.operands import flat

ROUNDING = 1e-12  # by so much a premise may fail


def parameter_values(form: Form, overrides: Mapping[str, Any] | None) -> dict[int, float]:
    """The value of each parameter's symbol: the declared one, unless it is overridden by name."""
    values = dict(form.defaults)
    if overrides is None:
        return values
    if not isinstance(overrides, Mapping):
        raise ModelError(f"parameters must be a dict of names and values, not {overrides!r:.80}")
    known = form.parameters
    for name, value in overrides.items():
        if name not in known:
            raise ModelError(unknown_name("parameter", name, list(known)))
        numbers, symbols = numbers_of(value, f"the parameter {name}"), known[name]
        if numbers.shape != symbols.shape:
            raise ModelError(
                f"the parameter {name} has shape {symbols.shape}, but its new value {numbers.shape}"
            )
        values.update(zip(flat(symbols), numbers.ravel().tolist(), strict=True))
    check_settings(form, values)
    return values


def check_settings(form: Form, values: Mapping[int, float]) -> None:
    """Refuse values under which limits conflict, a phase has no length, or a premise fails."""
    graph = form.graph
    if "settings" not in form.cache:
        everything = [v for phase in form.phases for v in (*phase.states, *phase.controls)]
        variables = [v for v in everything if any(graph.masks[b.value] for b in all_limits(v))]
        variables = [v for v in variables if not _only_measured(form, v)] + list(form.unknowns)
        nodes = [limit.value for variable in variables for limit in all_limits(variable)]
        times = [n for p in form.phases for n in (p.t0, p.duration)]
        nodes += [n for n in times if 0 < graph.masks[n] <= PARAMETER]
        form.cache["settings"] = variables, nodes + [premise.node for premise in form.premises]
    variables, nodes = form.cache["settings"]
    known = graph.trace(nodes, values) if nodes else {}
    for variable in variables:
        check_limits(variable, known.__getitem__)
        for _, limit in end_values(variable):
            if math.isinf(known[limit.value]):
                raise ModelError(f"{limit.origin} is infinite")
    for phase in form.phases:
        duration = known.get(phase.duration, graph.value(phase.duration))
        if duration is not None and not 0 < duration < math.inf:
            label = qualified(phase.name, "tf")
            raise ModelError(f"{label} must come after t0, but the duration is {duration:g}")
    for premise in form.premises:
        if not known[premise.node] <= ROUNDING:
            raise ModelError(f"the parameters must satisfy {premise.origin}")


def _only_measured(form: Form, variable: Variable) -> bool:
    """Whether it has no bounds, and parameters themselves as end values. Those are finite."""
    ends = (limit.value in form.defaults for limit in all_limits(variable))
    return not (variable.lower or variable.upper) and all(ends)
