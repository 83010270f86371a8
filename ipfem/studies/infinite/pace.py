"""How long the dynamics of an infinite horizon take to respond, in the model's own unit of time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ipfem.course.start.durations import responses
from ipfem.course.start.guess import guessed, guessed_unknowns, scaled_start
from ipfem.fem.penalty import TWO_WEIGHTS
from ipfem.fem.scales import unit_scales
from ipfem.fem.scaling.limits import limits_at
from ipfem.fem.scaling.objective import Cost
from ipfem.fem.scaling.slopes import fields_at
from ipfem.fem.spaces.mesh import uniform
from ipfem.fem.spaces.space import space_for
from ipfem.fem.transcription import Transcription
from ipfem.model.form import Form
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for, span

FIRST, DECADE, MOST_DECADES = 1.0, 10.0, 15
HELPS, HARMS = 3.0, 1.5  # a decade more must cut the lack so much; a decade less may raise it so
AMPLE = 0.2  # no smaller lack is worth time
ELEMENTS, DEGREE = 8, 4


def response_time(
    form: Form, phase: int, values: Callable[[float], dict[int, float]], least: float
) -> float:
    """The shortest length of the phase, in powers of ten, over which its states can move by their
    sizes, or beyond which they get no further. `values` gives the parameters for a length."""
    lack = partial(_lack, form, phase, values)
    time = first = least or FIRST
    now = lack(time)
    for _ in range(MOST_DECADES):
        if not (now > 1 and HELPS * (longer := lack(time * DECADE)) < now):
            break
        time, now = time * DECADE, longer
    for _ in range(MOST_DECADES if time == first and not least else 0):
        if not (shorter := lack(time / DECADE)):
            break
        if shorter > HARMS * max(now, AMPLE):
            return time
        time, now = time / DECADE, shorter
    return max(time, first)  # where no length is too short, the dynamics name none


def _lack(
    form: Form, phase: int, values: Callable[[float], dict[int, float]], length: float
) -> float:
    """By what factor the states move less than their sizes, under their drift and under controls
    that keep their limits and cost as much as the states do. Zero if nothing tells."""
    instance = Instance(equations_for(form, False), values(length))
    phases, unknowns = instance.equations.phases, guessed_unknowns(instance, {})
    clocks = [instance.clock(e, unknowns) for e in phases]
    program = Transcription(instance, [uniform(ELEMENTS, space_for(DEGREE))] * len(phases), clocks)
    program.bind(instance, clocks, unit_scales(instance), TWO_WEIGHTS)
    cost, sizes = Cost(program, scaled_start(program, {})), program.scales.variables
    fields = fields_at(program, guessed(program, {}))  # a nudged control would pass for drift
    steering = np.zeros(len(sizes), bool)
    for numbers, e in zip(instance.numbers, phases, strict=True):
        steering[numbers[e.controls]] = True
    budget = cost.size(sizes * ~steering, [np.ones(own.shape) for own in cost.slopes])
    caps = np.where(steering, np.sqrt(budget / cost.least_bends()), np.inf)
    terms, reach = responses(fields, np.fmin(limits_at(fields, sizes), caps))
    own = instance.numbers[phase][span(phases[phase].states)]
    return float((sizes / reach)[own][(reach[own] > 0) & ~terms.loose[own]].max(initial=0.0))
