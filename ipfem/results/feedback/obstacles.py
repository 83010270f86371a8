"""Where a solution has no feedback gain, or none that a Riccati sweep can give."""

import numpy as np

from ipfem.fem.fields import Fields
from ipfem.fem.spaces.mesh import nearest
from ipfem.model.form import DECISION, Form

from ..sensitivity.jumps import find_jumps
from ..sensitivity.regularity import has_loose_jumps, has_loose_kinks

WITH_CONTROLLER, WITH_SOLVE = ", as ipfem.Controller does", " with ipfem.solve"


def refusal(reason: str, controller: bool = True) -> ValueError:
    """`controller` says whether a Controller would take the problem."""
    means = WITH_CONTROLLER if controller else WITH_SOLVE
    return ValueError(
        f"there is no feedback gain: {reason}. To answer a disturbance, solve again from the "
        f"new state{means}."
    )


def check_controls(stated: Form) -> None:
    controls = [u for phase in stated.phases for u in phase.controls]
    controller = not any(u.values for u in controls)
    for control in controls:
        if control.values or control.hold is not None:
            kind = "discrete" if control.values else "held"
            raise refusal(f"{control.name} is {kind}, so it cannot follow the states", controller)


def check_model(fields: Fields) -> None:
    """The future must depend on the past through the declared states alone."""
    form = fields.instance.form
    known = {int(symbol) for entry in form.declared for symbol in entry.symbols.flat}
    known |= set(form.graph.symbols([n for p in form.phases for n in (p.t0, p.duration)]))
    if any(phase.delays for phase in form.phases):
        raise refusal("with a delay, the control depends on the past as well as on the states")
    if has_loose_jumps(fields):
        raise refusal("the model jumps at a time that the solution decides")
    for variable in (*form.unknowns, *(x for phase in form.phases for x in phase.states)):
        if variable.symbol not in known:
            raise refusal(f"through `{variable.name}`, the control depends on more than the states")


def check_future(fields: Fields, p: int, start: float) -> None:
    """From `start` on, the costates of the phase must vary smoothly with the states."""
    phase, clock = fields.phases[p], fields.clocks[p]
    e, edges = phase.equations, clock.times(phase.mesh.edges)
    if has_loose_kinks(fields):
        raise refusal("the solution crosses a kink of the model")
    if e.phase.totals:
        raise refusal(
            "an integral or sum is constrained, or enters the objective nonlinearly, so the "
            "control depends on how much of it is spent. Declare a state for it"
        )
    moments = [point.time for point in e.phase.points] + [s.times.max() for s, _ in e.samples]
    masks = e.form.graph.masks
    if moments and (
        max(moments) > start or (masks[e.phase.t0] | masks[e.phase.duration]) & DECISION
    ):
        raise refusal(f"a sample or waypoint lies at t = {max(moments):.6g}. End a phase there")
    forces = phase.duals.sum(0) * phase.local_sizes[phase.element.variable]
    pressed = forces[e.on_states[phase.element.variable]].max(0, initial=0.0)
    if (active := (pressed > np.sqrt(phase.point.tau)) & (edges[1:] > start)).any():
        time = max(start, edges[active.argmax()])
        raise refusal(f"a limit on the states alone is active near t = {time:.6g}")
    program = fields.program()
    given = nearest(phase.mesh.edges, np.append(fields.instance.nodes(e, clock, True), [0, 1]))
    for jump in find_jumps(phase, np.array([program.lower, program.upper]))[0]:
        if edges[jump[-1]] > start and set(jump).isdisjoint(given.tolist()):
            raise refusal(
                f"a control jumps near t = {edges[jump[0]]:.6g}, and a disturbance would move "
                "that switch"
            )
