"""The sizes by which a program measures its unknowns, rows and objective."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ipfem.transform.equations.instance import Instance

FAR = 1e4  # times its size: a limit that lies further away is taken to lie there


@dataclass(frozen=True, eq=False)
class Profile:
    """Per variable or relation of a phase, and element: its size there over its overall size."""

    edges: np.ndarray
    variables: np.ndarray
    relations: np.ndarray
    objective: np.ndarray  # per element

    def on(self, edges: np.ndarray) -> "Profile":
        old = self.edges.searchsorted((edges[1:] + edges[:-1]) / 2) - 1
        old = old.clip(0, len(self.edges) - 2)
        return Profile(edges, self.variables[:, old], self.relations[:, old], self.objective[old])


@dataclass(frozen=True, eq=False)
class Scales:
    """Overall sizes. A row of the program is its relation divided by its size, and f likewise.
    Weights and norms then go by the local sizes."""

    variables: np.ndarray  # in the numbering of `Instance`
    relations: np.ndarray
    objective: float
    profiles: Mapping[int, Profile] = field(default_factory=dict)  # by phase; none if it is flat
    far: float = FAR
    parts: float = 1.0  # `objective` is the size of one of so many parts of a wide model
    largest: np.ndarray | None = None  # of each variable's sizes since the start


def unit_scales(instance: Instance) -> Scales:
    sizes = np.ones(len(instance.variables)), np.ones(instance.relation_count)
    return Scales(*sizes, 1.0, far=np.inf)
