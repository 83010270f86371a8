"""The model with a given sequence of modes, and the times of its switches as unknowns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ipfem.accuracy.verify.outcome import Outcome
from ipfem.core.status import Status
from ipfem.course.continuation.events import INSTANT
from ipfem.course.continuation.paths import Path
from ipfem.course.plan import Earlier
from ipfem.course.staging import mesh_around
from ipfem.fem.fields import Fields
from ipfem.fem.spaces.mesh import Mesh
from ipfem.model.form import DECISION, Form, Limit, Origin, Relation
from ipfem.symbolic import operations as o
from ipfem.symbolic.graph import ONE
from ipfem.transform.equations.clock import Clock
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import Equations, equations_for
from ipfem.transform.nonsmooth.complementarity import with_products_as_limits
from ipfem.transform.nonsmooth.stages import Stage, StagedPhase, Staging, staged

from .modes import Modes
from .relaxation import origin_of
from .revision import revised
from .rounding import Schedule

ASIDE = 0.1  # of the room beside it: where a switch that is rounded onto a fixed node starts

Schedules = dict[int, Schedule]  # by phase


class Timing:
    """Sets out from `fields`, those of the relaxation or of another sequence."""

    def __init__(
        self, form: Form, modes: Sequence[Modes | None], plain: Equations, fields: Fields,
        schedules: Schedules,
    ) -> None:  # fmt: skip
        """`plain` are equations whose clocks have no events."""
        self.plain, self.schedules, self.fields = plain, schedules, fields
        self.clocks = [
            Clock(e.knots, clock.t0, clock.times(e.knots) - clock.t0)
            for e, clock in zip(plain.phases, fields.clocks, strict=True)
        ]
        self.stagings = [self._staging(p, own) if own else None for p, own in enumerate(modes)]
        form = _timed(form, modes, self.stagings, schedules)
        equations = equations_for(with_products_as_limits(form), plain.physical)
        self.instance = Instance(equations, fields.instance.parameters)
        self.start = self._start(len(plain.form.unknowns))

    def _staging(self, p: int, modes: Modes) -> Staging:
        instance, clock, graph = self.fields.instance, self.clocks[p], modes.graph
        e, schedule = instance.equations.phases[p], self.schedules[p]
        free = (graph.masks[e.phase.t0] | graph.masks[e.phase.duration]) & DECISION
        samples = np.concatenate([[], *(s.times for s, _ in e.samples)])
        fixed = np.r_[clock.knots, instance.nodes(e, clock, not free), clock.positions(samples)]
        events = clock.positions(schedule.times)
        fixed = np.sort(fixed)
        nearest = fixed[np.abs(events[:, None] - fixed).argmin(1)]
        on_node = np.abs(events - nearest) < INSTANT
        stops = np.r_[fixed, events[~on_node]]
        beyond = np.array([stops[stops > node].min(initial=1.0) for node in nearest])
        events = np.where(on_node, nearest + ASIDE * (beyond - nearest) * ~schedule.pinned, events)
        times = {float(s): float(clock.times(s)) for s in fixed}
        return Staging(events, (), {}, clock.knots, times, {})

    def _start(self, shared: int) -> Earlier:
        fields, form = self.fields, self.instance.form
        numbers = {v.symbol: n for n, v in enumerate(self.instance.variables) if v}
        guesses: dict[int, Any] = {
            numbers[u.symbol]: partial(np.full_like, fill_value=value)
            for u, value in zip(form.unknowns[:shared], fields.unknowns, strict=False)
        }
        meshes = []
        for p, e in enumerate(self.instance.equations.phases):
            path, mesh = Path(fields, p), fields.meshes[p]
            positions, edges = (
                self.clocks[p].positions(fields.clocks[p].times(old))
                for old in (path.positions, mesh.edges)
            )
            for v in (*e.phase.states, *e.phase.controls):
                guesses[numbers[v.symbol]] = partial(np.interp, xp=positions, fp=path(v.symbol))
            meshes.append(mesh_around(Mesh(np.unique(edges), mesh.space), e.knots))
        return Earlier(guesses, meshes)

    def revised(self, outcome: Outcome) -> Schedules | None:
        """What this solution suggests in place of the schedules; None if they stand."""
        found, changed = {}, False
        for p, schedule in self.schedules.items():
            staging, clock = self.stagings[p], outcome.fields.clocks[p]
            assert staging
            # Where the switches set out, which tells on which side of each fixed node they are.
            began = schedule._replace(times=self.clocks[p].times(staging.events))
            new = revised(began, staging, clock, outcome.status == Status.SOLVED)
            found[p] = new or schedule._replace(times=clock.times(staging.events))
            changed |= new is not None
        return found if changed else None


def _timed(
    form: Form, modes: Sequence[Modes | None], stagings: Sequence[Staging | None],
    schedules: Schedules,
) -> Form:  # fmt: skip
    phases, filled = list(form.phases), list(stagings)
    for p, (own, staging) in enumerate(zip(modes, stagings, strict=True)):
        if own and staging:
            phase = phases[p]
            stages = _stages(own, [t.integrand for t in phase.all_totals])
            filled[p] = replace(staging, stages=[stages[m] for m in schedules[p].modes])
            controls = (replace(u, lower=(), upper=()) if u.values else u for u in phase.controls)
            phases[p] = replace(phase, relations=own.relations, controls=tuple(controls))
    first = len(form.unknowns)
    form = staged(form.changed(phases=phases), filled)
    unknowns = list(form.unknowns)
    for n in first + np.concatenate([one.pinned for one in schedules.values()]).nonzero()[0]:
        lower = Limit(ONE, unknowns[n].upper[0].origin)  # all of the way to the next fixed node
        unknowns[n] = replace(unknowns[n], lower=(lower,))
    graph, phases, conditions = form.graph, list(form.phases), list(form.conditions)
    for p, own in enumerate(modes):
        if not (own and isinstance(phase := phases[p], StagedPhase)):
            continue
        ties = []
        for u, values in zip(own.controls, own.table[schedules[p].modes].T.tolist(), strict=True):
            level, switches = graph.constant(values[0]), []
            for (passed, knot), (old, new) in zip(
                phase.passed.items(), pairwise(values), strict=True
            ):
                if new != old:
                    level = graph.where(passed, graph.constant(new), level)
                    switches.append(phase.knots[knot])
            ties.append(Relation(graph.apply(o.SUB, u.symbol, level), True, origin_of(u)))
            for k, (before, after) in enumerate(pairwise(switches if u.dwell else ())):
                lack = graph.apply(
                    o.SUB, graph.constant(u.dwell), graph.apply(o.SUB, after, before)
                )
                origin = Origin(f"{u.name}.dwell", (k,), f"dwell={u.dwell:g}", "")
                conditions.append(Relation(lack, False, origin))
        phases[p] = replace(phase, relations=(*phase.relations, *ties), settled=False)
    return form.changed(phases=phases, conditions=conditions, unknowns=unknowns)


def _stages(modes: Modes, integrands: list[int]) -> list[Stage]:
    """By mode. What depends on the mode alone is worked out, so that it can neither jump nor be
    differentiated. A limit that a mode lifts gets some room, as a barrier needs."""
    graph = modes.graph
    varying = modes.varying([*(r.node for r in modes.relations), *integrands])
    alone = [node for node, only in varying.items() if only]
    limits = [r.node for r in modes.relations if not r.equality and r.node in varying]
    return [
        Stage(
            dict(zip(alone, values, strict=True)),
            {},
            {
                node: graph.constant(-1.0) if graph.value(case) == 0 else case
                for node, case in zip(limits, cases, strict=True)
            },
        )
        for values, cases in zip(modes.cases(alone), modes.cases(limits), strict=True)
    ]
