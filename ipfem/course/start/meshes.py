"""The first mesh of each phase."""

import math

import numpy as np

from ipfem.core.options import DEFAULT_ELEMENTS, Options
from ipfem.fem import memory
from ipfem.fem.element import element_for
from ipfem.fem.spaces.mesh import Mesh, uniform, with_nodes
from ipfem.fem.spaces.space import Space, space_for
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import PhaseEquations

from .features import FEW_SWINGS, divided, following
from .guess import Guesses, guessed_unknowns
from .oscillation import Pace, paces
from .resolution import resolving

FIRST_ELEMENTS, DEFAULT_DEGREE = 16, 4
# On fewer elements, a bang-bang control gains so much that it settles into the wrong rhythm.
PER_TURN = 12
SWINGING_SIZE = 2000  # elements times variables: swings get no larger first mesh
FEATURED_SIZE = 10_000  # the same for swings that are seen, and not only expected
RINGING = 1e3  # an element damps a mode that should fall by so many powers of e by only 4%
WIDE_RINGING = 30.0  # a wide model cannot afford the meshes that would find a milder layer
GRADING, MOST_LEVELS = 4.0, 12
LARGE_MODEL = 40  # from this many variables on, the first mesh is half as fine
# Of an element: an edge this near to a required node gives way; on a given mesh, only its twin.
GIVE_WAY, SAME = 0.3, 1e-3
MOST_ELEMENTS, MOST_BYTES = 20_000, 1 << 28  # the functions of time get no larger first mesh


def first_meshes(
    instance: Instance, options: Options, guesses: Guesses, finer: float = 1
) -> list[Mesh]:
    phases = instance.equations.phases
    space = space_for(options.degree or (1 if options.classic else DEFAULT_DEGREE), options.classic)
    if options.mesh is not None:
        grids = options.given_edges([e.phase.name for e in phases])
        _check_memory(instance, options, space, [len(edges) - 1 for edges in grids])
        meshes = [Mesh(edges, space) for edges in grids]
    elif not options.adaptive:
        count = int(options.N or DEFAULT_ELEMENTS)
        _check_memory(instance, options, space, [count] * len(phases))
        meshes = [uniform(count, space)] * len(phases)
    else:
        meshes = _to_adapt(instance, options, guesses, space, finer)
    return with_required_nodes(instance, options, guesses, meshes)


def _check_memory(instance: Instance, options: Options, space: Space, counts: list[int]) -> None:
    elements = [element_for(e, space) for e in instance.equations.phases]
    memory.check(elements, counts, options.linear_solver)


def _to_adapt(
    instance: Instance, options: Options, guesses: Guesses, space: Space, finer: float
) -> list[Mesh]:
    """The user's `first_mesh`, and in the other phases one that follows what is known."""
    phases = instance.equations.phases
    given = [options.first_of(e.phase.name) for e in phases]
    least = round(FIRST_ELEMENTS / (1 + (len(instance.variables) >= LARGE_MODEL)) * finer)
    most = SWINGING_SIZE // max(len(instance.variables), 1)
    featured = FEATURED_SIZE // max(len(instance.variables), 1)
    found = [Pace()] * len(phases)
    if any(own is None for own in given):
        found = paces(instance, guesses, space, swings=most >= 2 * least)
    counts = [
        max(least, min(round(PER_TURN * pace.turns), most)) if own is None
        else own if isinstance(own, int)
        else len(own) - 1
        for own, pace in zip(given, found, strict=True)
    ]  # fmt: skip
    _check_memory(instance, options, space, counts)
    meshes = []
    for e, own, count, pace in zip(phases, given, counts, found, strict=True):
        mesh = Mesh(own, space) if isinstance(own, np.ndarray) else uniform(count, space)
        edges = mesh.edges
        if own is not None:
            edges = divided(edges, min(math.ceil(finer), most // count))
        elif _has_features(e):
            clock = instance.clock(e, guessed_unknowns(instance, guesses))
            edges = following(instance, e, clock, edges, featured)
        mesh = mesh if edges is mesh.edges else Mesh(edges, space)
        meshes.append(
            _graded(mesh, pace.decay, WIDE_RINGING if e.wide else RINGING) if own is None else mesh
        )
    return meshes


def _has_features(e: PhaseEquations) -> bool:
    guesses = (variable.guess for variable in (*e.phase.states, *e.phase.controls))
    shaped = any(callable(guess) or np.size(guess) > FEW_SWINGS for guess in guesses)  # type: ignore[arg-type]
    return shaped or bool(e.samples) or e.phase.time in e.symbols


def _graded(mesh: Mesh, decay: float, ringing: float) -> Mesh:
    """With elements that shrink towards the start until they resolve a layer there. One that is
    missed by far rings through the whole phase, and refinement cannot tell where it began."""
    if (stiffness := decay * mesh.widths[0]) < ringing:
        return mesh
    levels = np.arange(min(math.floor(math.log(stiffness, GRADING)), MOST_LEVELS), 0, -1)
    return Mesh(np.insert(mesh.edges, 1, mesh.widths[0] / GRADING**levels), mesh.space)


def with_required_nodes(
    instance: Instance, options: Options, guesses: Guesses, given: list[Mesh]
) -> list[Mesh]:
    """With a node wherever one is due and, if adaptive, fine enough for the functions of time."""
    meshes = []
    for e, mesh in zip(instance.equations.phases, given, strict=True):
        timed = e.phase.breakpoints or e.phase.delays or e.samples or e.phase.time in e.symbols
        if e.phase.points or len(e.knots) > 2 or (options.adaptive and timed):
            clock = instance.clock(e, guessed_unknowns(instance, guesses))
            nodes = instance.nodes(e, clock, options.adaptive)
            edges = with_nodes(mesh.edges, nodes, GIVE_WAY if options.adaptive else SAME)
            if options.adaptive:
                most = MOST_BYTES // memory.needed([element_for(e, mesh.space)], [1])
                edges = resolving(instance, e, clock, edges, min(most, MOST_ELEMENTS))
            unchanged = edges is mesh.edges and not mesh.switch_costs
            mesh = mesh if unchanged else Mesh(edges, mesh.space)
        meshes.append(mesh)
    return meshes
