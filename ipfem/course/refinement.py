"""The next meshes, from a verified result and the decision on it."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from ipfem.accuracy.adapt.refine import next_mesh, roughness
from ipfem.accuracy.switches.tracking import precision_for, with_switch_costs
from ipfem.accuracy.verify.success import demand_on
from ipfem.core.options import Options
from ipfem.fem import memory
from ipfem.fem.element import element_for
from ipfem.fem.fields import Fields
from ipfem.fem.spaces.mesh import Mesh, distances
from ipfem.transform.equations.echoes import echoes

from .decision import Decision
from .plan import Result

MAX_ELEMENTS = 50_000
SURELY_AFFORDABLE = 200  # elements
MERGING = 12  # later meshes only grow, so that splitting and merging cannot take turns for ever
POLISHED = 30.0  # times less residual, whose penalty shifts the end of a singular arc
PATH_MARGIN = 3.0  # a mesh for the trajectories alone should be the last
CLOSING_IN = 0.5  # a switch whose moves shrink by this ratio needs no finer elements
MOVING = 0.1  # of the precision wanted of a switch
ROUGH = 3.0  # times √tol: a control's jump between two elements that calls for splitting them
MOST_DEGREE, MOST_DEGREE_IF_TIGHT, TIGHT = 8, 10, 1e-8


def refine(result: Result, decision: Decision, options: Options) -> list[Mesh] | None:
    """None if they would be too large. The error beside a switch that is closing in is left to its
    node, while that pays."""
    assert result.estimate and result.switches is not None
    fields, tol, meshes = result.outcome.fields, options.tol, []
    demand, precision = demand_on(result.outcome, result.estimate, tol), precision_for(tol)
    if decision.accepted:
        demand = replace(demand, residual=demand.residual / POLISHED)
    degree = 0 if options.degree else MOST_DEGREE if tol > TIGHT else MOST_DEGREE_IF_TIGHT
    merge = decision.meshes <= MERGING
    coarse = _for_paths(result, tol) if decision.paths else [0.0] * len(fields.phases)
    if decision.accepted:
        coarse = [PATH_MARGIN * errors for errors in coarse]
    for phase, clock, required, found, errors, paths in zip(
        fields.phases, fields.clocks, result.nodes, result.switches, result.estimate.phases, coarse,
        strict=True,
    ):  # fmt: skip
        taken = np.sort(np.append(required, [0.0, 1.0]))
        apart = distances(taken, np.array([s.position for s in found])) > precision
        found = list(compress(found, apart))
        nodes = np.append(required, [s.position for s in found])
        repeated = echoes(clock, [s.position for s in found], generations=2)
        nodes = np.append(
            nodes, repeated[distances(np.union1d(nodes, taken), repeated) > precision]
        )
        fresh = [
            s.position
            for s in found
            if not decision.stalled and abs(s.move) > MOVING * precision
            if abs(s.ratio) < CLOSING_IN
        ]
        rough = roughness(phase, nodes) > ROUGH * math.sqrt(tol)
        mesh = next_mesh(phase.mesh, errors, demand, nodes, fresh, rough, paths, degree, merge)
        meshes.append(with_switch_costs(mesh, found))
    return meshes if _affordable(fields, meshes) else None


def _for_paths(result: Result, tol: float) -> list[np.ndarray | float]:
    """Per phase and element: its own share of the trajectories' error, over what is allowed. An
    error that is carried along is laid to the elements in which the most arises."""
    assert result.estimate
    phases = result.estimate.paths
    own = [paths.excess(paths.local, tol) for paths in phases]
    whole = max((paths.excess(paths.mesh, tol).max() for paths in phases), default=0.0)
    most = max((errors.max() for errors in own), default=0.0)
    if not 0 < most < math.inf:
        return [0.0] * len(result.outcome.fields.phases)
    return [errors * max(whole / most, 1.0) for errors in own]


def _affordable(fields: Fields, meshes: list[Mesh]) -> bool:
    counts = [len(mesh) for mesh in meshes]
    if sum(counts) < SURELY_AFFORDABLE:
        return True
    elements = [
        element_for(p.equations, m.space.richer) for p, m in zip(fields.phases, meshes, strict=True)
    ]
    return sum(counts) <= MAX_ELEMENTS and 2 * memory.needed(elements, counts) < memory.limit()
