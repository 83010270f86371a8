"""The small numbers by which a program differs from its problem, apart from the mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ipfem.solver.interior import LAST_RHO
from ipfem.transform.equations.distant import HUGE
from ipfem.transform.equations.instance import Instance

from .scales import Scales

LEAST_OMEGA, LEAST_HIGH = 1e-18, 1e-5
FIRMING = 30.0
LOCKING = 1e-2  # of the objective's size: a dearer residual would distort the solution


@dataclass(frozen=True)
class Penalty:
    """The weights ω of the lowest Legendre modes and all other rows, and of the higher modes.

    They refer to the scaled program, unless they are `physical`.
    """

    low: float
    high: float
    rounding: float = 1e-2  # of roots near zero, as a share of their variable's size
    physical: bool = False
    depth: float = 1.0  # local sizes follow the variables down to this share of their sizes
    ramps: Mapping[int, float] = field(default_factory=dict)  # half widths, by discontinuity
    # By their keys among the settings: widths, allowances, and the slopes of zones' conditions.
    kinks: Mapping[tuple, float] = field(default_factory=dict)
    zones: Mapping[tuple, float] = field(default_factory=dict)
    products: Mapping[tuple, float] = field(default_factory=dict)
    slopes: Mapping[tuple, float] = field(default_factory=dict)

    @property
    def rho(self) -> float:
        """The last ρ. It follows ω a little way, as MALM converges slowly where ρ is far larger."""
        return (
            LAST_RHO
            if self.physical or not self.low
            else min(max(self.low, LAST_RHO / 100), LAST_RHO)
        )

    def constants(self, instance: Instance, scales: Scales) -> dict[Any, float]:
        """The parameters; by the complement of its node, the width of each root and ramp; and
        where distant limits are cut off."""
        widths: dict[Any, float] = {
            ~root.node: self.rounding * unit * scales.variables[n]
            for root, n, unit in instance.roots
        }
        for e in instance.equations.phases:
            widths |= {~one.node: self.ramps.get(one.node, 0.0) for one in e.discontinuities}
            widths |= dict.fromkeys(e.relaxation_keys, 0.0)
        for p, e in enumerate(instance.equations.phases):
            for i in e.distant:
                size = scales.relations[instance.relations(p)][e.inequality_rows][i]
                widths["cut", e.inequalities[i].node] = -min(scales.far * size, HUGE)
        relaxations = {**self.kinks, **self.zones, **self.products, **self.slopes}
        return {**instance.parameters, **widths, **relaxations}

    def as_written(self) -> "Penalty":
        """With every jump, kink and condition as the user stated it."""
        return replace(self, ramps={}, kinks={}, zones={}, products={})

    def firmed(self, residual: float) -> "Penalty":
        """With a smaller high weight, as far as the residual that the mesh leaves can bear it."""
        return self.with_smaller_high(
            min(max(LOCKING * self.high / (residual**2 + 1e-300), 1), FIRMING)
        )

    def with_smaller_high(self, factor: float) -> "Penalty":
        """For a program that gains by oscillating controls, at the expense of the higher modes."""
        return self if self.physical else replace(self, high=max(self.high / factor, LEAST_HIGH))

    def with_smaller_low(self, factor: float = 10.0) -> "Penalty":
        if self.physical:
            return self
        return replace(self, low=min(self.low, max(self.low / factor, LEAST_OMEGA)))


TWO_WEIGHTS = Penalty(low=1e-8, high=1e-1)
