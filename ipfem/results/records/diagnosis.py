"""Which relations are at fault, where, and what to try."""

from collections.abc import Iterator

import numpy as np

from ipfem.accuracy.verify.defects import sample_defects
from ipfem.accuracy.verify.outcome import allowed_error
from ipfem.core.options import Options
from ipfem.core.status import Status
from ipfem.course.continuation.paths import Path
from ipfem.course.plan import Result
from ipfem.course.start.domain import faults, views
from ipfem.fem.fields import Fields
from ipfem.model.form import Origin
from ipfem.model.text import describe
from ipfem.solver.monitor import MAX_STEPS
from ipfem.symbolic.operations import CALL

from .duals import once
from .extract import stretch_factors
from .record import Finding
from .smoothing import constructs_at_fault
from .wording import during, when

NAMED = 4  # relations in a message
NOTABLE = 0.05  # of the worst


def _interval(values: np.ndarray, times: np.ndarray) -> tuple[float, float]:
    """The run of elements around the worst one in which it is at least half as bad."""
    worst = int(values.argmax())
    good = (values < values[worst] / 2).nonzero()[0]
    first, last = (
        good[good < worst].max(initial=-1) + 1,
        good[good > worst].min(initial=len(values)),
    )
    return float(times[first]), float(times[last])


def _phase_findings(fields: Fields, p: int) -> Iterator[Finding]:
    phase, clock = fields.phases[p], fields.clocks[p]
    e, errors, times = phase.equations, sample_defects(phase), clock.times(phase.mesh.edges)
    units = phase.sizes[:, None] / stretch_factors(phase, clock.stretch(phase.mesh.edges))
    units = units * phase.profile.relations
    rows = [(r.origin, errors.residuals[i], units[i]) for i, r in enumerate(e.equalities)]
    limits = zip(e.inequalities, errors.violations[e.slacks], units[e.inequality_rows], strict=True)
    for relation, scaled, unit in limits:
        if any(zone.node == relation.node for zone in e.zones):  # no polynomial follows its jumps
            values = Path(fields, p)(relation.node).reshape(len(phase.mesh), -1)
            scaled = np.nan_to_num(values.max(1, initial=0.0), nan=np.inf) / unit
        rows.append((relation.origin, scaled, unit))
    for origin, scaled, unit in rows:
        yield Finding(
            str(origin), float((scaled * unit).max()), float(scaled.max()), _interval(scaled, times)
        )


def findings(fields: Fields) -> tuple[Finding, ...]:
    """Every relation, worst first. Bounds are left out, as samples are clipped to them."""
    instance = fields.instance
    found = [f for p in range(len(fields.phases)) for f in _phase_findings(fields, p)]
    sizes = fields.scales.relations[instance.relations(-1)]
    for condition, value, size in zip(
        instance.form.conditions, fields.probe_ends(), sizes, strict=False
    ):
        residual = float(
            np.nan_to_num(abs(value) if condition.equality else max(value, 0.0), nan=np.inf)
        )
        found.append(Finding(str(condition.origin), residual, residual / float(size), None))
    # The helpers of one hold or delay share a name, and the worst speaks for them.
    helpers = {r.origin.serves for phase in instance.form.phases for r in phase.relations}
    worst: dict[str | int, Finding] = {}
    for k, finding in enumerate(sorted(found, key=lambda finding: -finding.scaled)):
        worst.setdefault(finding.relation if finding.relation in helpers else k, finding)
    return tuple(worst.values())


def _told(finding: Finding) -> str:
    return f"{finding.relation} is off by {finding.residual:.2g}{when(finding)}"


def _worst(fields: Fields, count: int = 1) -> str:
    found = findings(fields)[:count]
    return "; ".join(_told(f) for f in found if f.scaled >= NOTABLE * found[0].scaled)


def _obstacles(fields: Fields) -> str:
    """The bounds and end values that an infeasible iterate presses on hardest."""
    program, instance = fields.program(), fields.instance
    gradient = (
        program.linearise(fields.point.x, fields.point.y)
        * fields.scales.variables[program.variable]
    )
    conditions = len(instance.form.conditions)
    force: dict[Origin | str, float] = {
        origin: abs(value) for origin, value in list(once(fields, program, gradient))[conditions:]
    }
    for side, pressure in enumerate((gradient, -gradient)):
        free = np.maximum(pressure, 0.0) * (program.lower < program.upper)
        totals = np.bincount(program.variable, free, len(instance.variables))
        for variable, total in zip(instance.variables, totals, strict=True):
            for limit in (variable.lower, variable.upper)[side] if variable else ():
                force[limit.origin] = total
        for root, number, _ in instance.roots:
            if (root.slope < 0) == side:
                force[f"the domain of {describe(instance.form.graph, root.node)}"] = totals[number]
    named = sorted(force, key=lambda origin: -force[origin])[: 2 * NAMED]
    least = NOTABLE * max([*force.values(), NOTABLE * float(np.linalg.norm(fields.point.y))])
    return ", ".join(str(origin) for origin in named if force[origin] > least)


def _invalid(fields: Fields) -> str:
    """The first operation that is undefined, and a relation that needs it."""
    form = fields.instance.form
    graph = form.graph
    for phase, nodes, inputs in views(fields):
        values = graph.trace(nodes, inputs)
        bad = [(f.node, f.operand, f.outside) for f in faults(graph, values)]
        bad += [
            (node, graph.entries[node][1], ~np.isfinite(v))
            for node, v in values.items()
            if not np.isfinite(v).all()
        ]
        bad.sort(key=lambda fault: bool(np.isfinite(values[fault[0]]).all()))
        users: list[tuple[int, Origin | str]] = [(c.node, c.origin) for c in form.conditions]
        users.append((form.objective, "the objective"))
        if phase:
            own = phase.equations.phase
            users = [(relation.node, relation.origin) for relation in own.relations]
            for total in own.all_totals:
                users += [(node, total.origin) for node in total.nodes]
        users.sort(key=lambda user: bool(np.isfinite(values.get(user[0], 0.0)).all()))
        for top, origin in users:
            needed = set(graph.below([top]))
            for node, operand, outside in (fault for fault in bad if fault[0] in needed):
                where = ""
                if phase:
                    times = inputs[phase.equations.phase.time]
                    times = times[np.broadcast_to(outside, times.shape)]
                    where = f" for {during(times.min(), times.max())}"
                text = f"{origin} or its derivative is NaN or infinite{where}: it needs"
                if graph.entries[node][0] == CALL:  # the black box tells its own arguments
                    return f"{text} {describe(graph, node)}"
                value = np.broadcast_to(values[operand], np.shape(outside))[outside].flat[0]
                return (
                    f"{text} {describe(graph, node)} where {describe(graph, operand)} = {value:.3g}"
                )
    return "the model or its derivatives overflow to NaN or infinity"


def _runaway(fields: Fields) -> str:
    instance, program = fields.instance, fields.program()
    reach = np.abs(fields.point.x) / fields.scales.variables[program.variable]
    named = np.array([variable is not None for variable in instance.variables])[program.variable]
    place = int((reach * named).argmax())
    variable = instance.variables[program.variable[place]]
    return f"{variable.name if variable else 'a variable'} has reached {fields.point.x[place]:.3g}"


def judged(result: Result) -> Fields:
    """The fields by which to judge the relations: after a failure, with nothing smoothed."""
    fields = result.outcome.fields
    return fields if result.status == Status.SOLVED else fields.as_written()


def message(result: Result, options: Options, steps: int) -> str:
    status, fields = result.status, judged(result)
    if status == Status.SOLVED:
        if options.adaptive:
            return f"solved to the tolerance {options.tol:g}"
        return (
            "the discrete problem converged; its error against the continuous one is not controlled"
        )
    if status == Status.INVALID_NUMBER:
        return f"invalid number: {_invalid(fields)}. Give a guess or bounds that keep it defined."
    if status == Status.UNBOUNDED:
        return (
            f"unbounded: the objective improves without limit, and {_runaway(fields)}."
            " Check the objective's sign, and add the bound or cost that is missing."
        )
    if status == Status.INFEASIBLE:
        against = (
            f" This conflicts with {named}." if (named := _obstacles(result.outcome.fields)) else ""
        )
        remedy = "another guess" if options.adaptive else "another guess or a finer mesh"
        return (
            f"infeasible: at best, {_worst(fields, NAMED)}.{against} Loosen one of these."
            f" The verdict is local: if a solution must exist, try {remedy}."
        )
    worst = f" At worst, {named}." if (named := _worst(fields)) else ""
    if status == Status.INTERRUPTED:
        return f"interrupted after {steps} Newton steps.{worst} Pass this as guess= to go on."
    if status == Status.TIME_LIMIT:
        remedy = "Raise time_limit, or pass this as guess= to go on."
        return f"time limit of {options.time_limit:g} s reached.{worst} {remedy}"
    constructs = constructs_at_fault(result.outcome.fields)
    if status == Status.ITERATION_LIMIT:
        remedy = "Use omega > 0" if options.weight == 0 else "Give a better guess or bounds"
        if options.classic or steps >= (options.max_iterations or MAX_STEPS):
            remedy += ", or raise max_iterations"
        told = f"iteration limit: not converged after {steps} Newton steps.{worst} {remedy}."
        return f"{told} {constructs}".strip()
    if constructs:
        return f"tolerance not reached: only a smoothed model was solved.{worst} {constructs}"
    if not result.estimate:
        return (
            f"tolerance not reached: no step makes further progress.{worst}"
            " Smooth any kink or jump in the model, or give a better guess."
        )
    if result.tolerance_met == np.inf:
        return (
            f"tolerance not reached: no mesh gave a solution that can be trusted.{worst} Look for a"
            " jump, kink or singularity there, bound the variables, or give a better guess."
        )
    advice = "Look for a jump, kink or singularity there, or raise tol."
    if not fields.instance.form.sense or result.estimate.total <= allowed_error(
        result.outcome, options.tol
    ):
        return f"tolerance not reached: the trajectory is not accurate enough.{worst} {advice}"
    where = ""
    if phases := result.estimate.phases:
        p = int(np.argmax([errors.objective.max() for errors in phases]))
        interval = _interval(phases[p].objective, fields.clocks[p].times(fields.meshes[p].edges))
        where = f", most densely for {during(*interval)}"
    return (
        f"tolerance not reached: the objective's error is estimated at {result.estimate.total:.1e}"
        f"{where}.{worst} {advice}"
    )


def hurried(result: Result, options: Options) -> str:
    """The message if the time limit leaves no time to find the relations at fault."""
    limit, rest = f"time limit of {options.time_limit:g} s", "report() names the worst relations."
    if result.status == Status.TIME_LIMIT:
        return f"{limit} reached. Raise time_limit, or pass this as guess= to go on. {rest}"
    return f"{result.status.replace('_', ' ')}: the {limit} left no time to say why. {rest}"
