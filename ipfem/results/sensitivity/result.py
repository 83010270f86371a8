"""What `Solution.sensitivity` returns."""

from typing import Any

import numpy as np

from ipfem.core.numbers import floats
from ipfem.core.status import Status
from ipfem.symbolic.expression import Expression
from ipfem.symbolic.hints import Value
from ipfem.symbolic.operands import flat

from ..records.record import Record


class Sensitivity:
    """The derivatives of a solution by a parameter, from `Solution.sensitivity`.

    It has `objective`, and a call like the solution's. A vector parameter's axes come last.
    """

    _until: float | None = None

    def __init__(self, record: Record, finished: Any, parameter: str | Expression) -> None:
        from .derivatives import by_each, symbols_of  # these load the solver

        self._record = record
        symbols = symbols_of(finished.form, parameter)
        self._shape = symbols.shape
        if record.status != Status.SOLVED:
            raise ValueError(f"sensitivities need a solved problem, and this is {record.status}")
        # The derivatives of an endless phase are those of its finite horizon, up to its last node.
        self._until = min((p.edges[-1] for p in record.phases if p.end == np.inf), default=None)
        record = record if self._until is None else finished.record
        with np.errstate(all="ignore"):
            self._parts = list(by_each(record, finished, flat(symbols)))
        self.objective = self._joined([objective for objective, _ in self._parts])
        """The derivative of the optimal objective."""

    def __call__(self, what: str | Value, times: Value | None = None) -> Any:
        """The derivative of `what`, a name or an expression, at fixed `times`."""
        times = None if times is None else floats(times, "the times")
        if self._until is not None and (
            not isinstance(what, str) or (times is not None and np.any(times > self._until))
        ):
            raise ValueError(
                "on an infinite horizon, sensitivities are those of the objective and of variables "
                f"given by name, up to t = {self._until:.6g}"
            )
        return self._joined([part.sample(what, times) for _, part in self._parts])

    def __repr__(self) -> str:
        return f"<Sensitivity of {self._record.name!r}: objective {self.objective}>"

    def _joined(self, parts: list[Any]) -> Any:
        if not self._shape:
            return parts[0]
        return np.stack(parts, axis=-1).reshape(np.shape(parts[0]) + self._shape)
