"""A solution in words."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from ipfem.core.status import Status

from ..fits.covariance import undetermined
from ..records.record import Evidence, Fit, Primal, Record
from ..records.wording import during, when

LISTED = 8  # relations in a report; switches in a line
ESTIMATES = 20  # in a summary
OPTIMA = 5  # in a line


def text(
    record: Record,
    reference: float | None = None,
    optima: Sequence[Record] = (),
    fit: Fit | None = None,
) -> str:
    facts = _facts(record, optima) + _estimates(fit)
    if reference is not None:
        facts.insert(1, ("gap", f"{record.objective - reference:.1e} from {reference:.10g}"))
    lines = [f"  {label:<15} {value}" for label, value in facts]
    return "\n".join([f"{record.name}: {record.status}", *lines, record.message]).rstrip()


def html(record: Record, optima: Sequence[Record] = (), fit: Fit | None = None) -> str:
    rows = "".join(
        f'<tr><th>{escape(label)}</th><td style="text-align: left">{escape(value)}</td></tr>'
        for label, value in [*_facts(record, optima), *_estimates(fit), ("message", record.message)]
    )
    # The two classes keep MathJax 2 and 3 away from a name with dollar signs.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption><b>{escape(record.name)}</b>: {escape(record.status)}</caption>{rows}</table>"
    )


def report(record: Record, evidence: Evidence, optima: Sequence[Record] = ()) -> str:
    lines = [text(record, optima=optima, fit=evidence.fit), "", *map(_phase, record.phases)]
    if evidence.findings:
        lines += ["", f"{'scaled':>9}{'residual':>10}  relation, worst first"]
    for finding in evidence.findings[:LISTED]:
        where = when(finding)
        lines.append(f"{finding.scaled:9.1e}{finding.residual:10.1e}  {finding.relation}{where}")
    return "\n".join(lines)


def element_count(record: Record) -> int:
    return sum(len(phase.edges) - 1 for phase in record.phases)


def _facts(record: Record, optima: Sequence[Record]) -> list[tuple[str, str]]:
    degrees = ", ".join(map(str, sorted({phase.degree for phase in record.phases})))
    return [
        ("objective", f"{record.objective:.10g}"),
        *_relaxation(record),
        ("error estimate", f"{record.error_estimate:.1e}"),
        ("residual", f"{record.residual:.1e}"),
        ("mesh", f"{element_count(record)} elements of degree {degrees}" if degrees else "none"),
        ("Newton steps", f"{record.iterations} in {record.seconds:.3g} s"),
        *([("optima found", _optima(optima))] if optima else []),
    ]


def _estimates(fit: Fit | None) -> list[tuple[str, str]]:
    if fit is None or fit.obstacle:
        return [("fit", f"no standard errors: {fit.obstacle}")] if fit else []
    count = sum(series.samples.shape[1] for series in fit.series)
    noise = f", noise {np.sqrt(fit.variance):.3g} times sigma" * (fit.freedom > 0)
    rows = [("fit", f"{count} data, {fit.freedom:g} degrees of freedom{noise}")]
    variances = dict(zip(fit.names, fit.covariance.diagonal().tolist(), strict=True))
    for (name, variance), value in zip(variances.items(), fit.values[:ESTIMATES], strict=False):
        error = abs(variance * fit.variance) ** 0.5 if np.isfinite(variance) else np.inf
        rows.append((name, f"{value:.6g} +/- {error:.2g}"))
    if len(variances) > ESTIMATES:
        rows.append(("...", f"{len(variances) - ESTIMATES} more in covariance()"))
    if loose := [name for name, variance in variances.items() if np.isinf(variance)]:
        rows.append(("warning", undetermined(loose)))
    return rows


def _relaxation(record: Record) -> list[tuple[str, str]]:
    if (bound := record.relaxed_objective) is None or math.isnan(bound):
        return []
    gap = f", gap {abs(record.objective - bound):.1e}" * (record.status == Status.SOLVED)
    return [("relaxed bound", f"{bound:.10g}{gap}")]


def _optima(optima: Sequence[Record]) -> str:
    values = [
        f"{o.objective:.7g}" if o.status == Status.SOLVED else f"{o.objective:.4g} (rough)"
        for o in optima[:OPTIMA]
    ]
    return f"{len(optima)}: {', '.join(values)}" + ", ..." * (len(optima) > OPTIMA)


def _phase(phase: Primal) -> str:
    edges, switches = phase.edges, [f"{time:.6g}" for time in phase.switches]
    line = (
        f"{phase.name or 'horizon'}: {during(edges[0], phase.end)}, "
        f"{len(edges) - 1} elements of degree {phase.degree}"
    )
    if switches:
        line += f", switches at {', '.join(switches[:LISTED])}" + ", ..." * (len(switches) > LISTED)
    return line
