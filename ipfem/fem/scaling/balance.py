"""Sizes from the balance of terms: in an equation, no term can be far larger than all the others.

A term is a slope's magnitude times its variable's size. Where one stands out, either it is `cut`
or the others are `lifted`. No step depends on the units, or on the order of the relations.
"""

import numpy as np

from ipfem.core.compiled.arrays import Flags, Floats, Floats2, Ints
from ipfem.core.compiled.jit import kernel
from ipfem.transform.equations.instance import Instance

from .slopes import Slopes

ENDLESS = 1e120  # stands for no cap, and leaves products of it finite
UNBALANCED, LIFTED = 10.0, 3.0  # a term so many times the rest lifts them to within this factor
NOTHING = 1e3  # and all the way, if they were so much smaller that they said nothing
SWEEPS, CUT = 30, 1.5  # around a loop of equations cuts go on, and end when none is by this factor
CANCELLED = 1e-12  # of a term: so little is left of slopes that cancel
DOUBTED = 1e-2  # of a size that is a mean of what several relations ask for
AMPLE = 10.0  # a variable with bounds tends to use more of them than would just matter
DUST = 30.0  # a flat guess that is so much smaller than would matter says nothing
MANY_PHASES = 8  # a state that goes on through more moves too little in each to be sized by that


def long_chains(instance: Instance) -> list[list[int]]:
    return [chain for chain in instance.chains if len(chain) > MANY_PHASES]


class Terms:
    """One for each variable in each relation, with its slopes by value and by rate added up."""

    def __init__(self, instance: Instance, slopes: Slopes, residuals: np.ndarray | None) -> None:
        """The relations' `residuals` are what their terms must make up for."""
        self.instance, count = instance, len(instance.variables)
        self.residuals = np.zeros(instance.relation_count) if residuals is None else residuals
        relation, variable, size, by_rate = (array[slopes.size > 0] for array in slopes[1:5])
        if chains := long_chains(instance):  # such a state takes all its phases to move by its size
            lengths = np.ones(count)
            for chain in chains:
                lengths[chain] = len(chain)
            size = size / np.where(by_rate, lengths[variable], 1.0)
        keys, place = np.unique(relation * count + variable, return_inverse=True)
        self.relation, self.variable = np.divmod(keys, max(count, 1))
        self.slope = np.bincount(place, size, len(keys)).astype(float)
        path = np.zeros(instance.relation_count, bool)
        for p, e in enumerate(instance.equations.phases):
            path[instance.relations(p)][: e.total_rows.stop] = True
        self.path = path[self.relation]  # whether it stands in an equation that holds throughout
        self.own = self.path & (np.bincount(place, by_rate, len(keys)) > 0)
        # Per variable. Without a given end, a state can be anywhere whatever its rate.
        self.loose = np.isnan(instance.likely_ends).all(0)
        self.confining = self.path & ~(self.own & self.loose[self.variable])
        self._work = np.empty((2, instance.relation_count))

    def wanted(self, sizes: np.ndarray) -> np.ndarray:
        """Per term: the size at which its variable would match the rest of its relation."""
        found = np.empty(len(self.slope))
        match(self.relation, self.variable, self.slope, self.residuals, sizes, self._work, found)
        return found

    def _ranked(self, slope: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """(2, terms): the largest term of each one's relation, and the sum of the others."""
        rank(self.relation, self.variable, slope, sizes, self._work)
        return self._work[:, self.relation]

    def _least(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        found = np.empty(len(self.loose))
        least_of(values, self.variable, chosen, found)
        return found

    def filled(
        self, sizes: np.ndarray, hints: np.ndarray, caps: np.ndarray, bounded: np.ndarray
    ) -> np.ndarray:
        """Each size of zero becomes that at which its variable matters, or its hint."""
        sizes, count = sizes.copy(), len(sizes)
        while (missing := sizes == 0).any():
            wanted = self.wanted(sizes)
            usable = missing[self.variable] & (wanted > 0)
            usable[usable] = _typical(self.variable[usable], np.log(wanted[usable]))
            if (votes := np.bincount(self.variable[usable], minlength=count)).any():
                logs = np.bincount(self.variable[usable], np.log(wanted[usable]), count)
                mean = np.minimum(np.exp(logs / np.maximum(votes, 1)), caps)
                found = np.minimum(np.where(bounded, AMPLE * mean, mean), caps)
                sizes = np.where(votes > 0, np.where(DUST * hints > mean, hints, found), sizes)
            elif hints[missing].any():
                sizes[missing] = hints[missing]
            elif (capped := missing & bounded & (caps < 1e12)).any():
                sizes[capped] = caps[capped]
            else:
                sizes[missing] = np.minimum(caps[missing], 1.0)
        return sizes

    def cut(self, sizes: np.ndarray, floors: np.ndarray, slack: float = 1.0) -> np.ndarray:
        """No larger than the equations let them be, given the others. One in which nothing else
        shows, or only rounding, is taken to say nothing."""
        return self._cut(sizes, floors, self.confining, slack, np.inf, CANCELLED)

    def reach(self, caps: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Upper bounds on the moves that the linearised equations allow within the caps."""
        return self._cut(np.clip(caps, floors, ENDLESS), floors, self.confining, 1.0, 0.0)

    def _cut(
        self, sizes: np.ndarray, floors: np.ndarray, among: np.ndarray, slack: float, alone: float,
        faint: float = 0.0,
    ) -> np.ndarray:  # fmt: skip
        for _ in range(SWEEPS):
            wanted = self.wanted(sizes)
            wanted[wanted <= faint * sizes[self.variable]] = alone
            most = np.maximum(slack * self._least(wanted, among), floors)
            for chain in self.instance.chains:  # what one phase allows, the next inherits
                most[chain] = most[chain].max()
            if not (CUT * most < sizes).any():
                break
            sizes = np.minimum(sizes, most)
        return sizes

    def lifted(self, sizes: np.ndarray, caps: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """A term that nothing balances, or a residual, raises the others of its equation. So does
        any for a variable that is felt nowhere. Each rises once at most, so those that lack most
        go first. A size that was only `filled` in is weak evidence."""
        instance, free, given = self.instance, sizes < caps, sizes
        equal = np.zeros(instance.relation_count, bool)
        equal[instance.relations(-1)] = [r.equality for r in instance.form.conditions]
        equal, slope = equal[self.relation] | self.path, self.slope.copy()
        for number in instance.durations:  # that term is the residual again
            slope[self.variable == number] = 0.0
        while True:
            rest = self._ranked(slope, sizes)[1]
            trusted = np.where(filled & (sizes == given), DOUBTED * sizes, sizes)
            top = np.maximum(self._ranked(slope, trusted)[0], self.residuals[self.relation])
            faint = UNBALANCED * slope * sizes[self.variable] < top
            unfelt = np.bincount(self.variable, ~faint, len(sizes)) == 0
            faint &= (equal & (UNBALANCED * rest < top)) | unfelt[self.variable]
            wanted = self._least(top / self.slope, faint & free[self.variable] & (slope > 0))
            if not (rising := wanted < np.inf).any():
                break
            lack = np.where(rising, wanted / sizes, 0.0)
            rising = UNBALANCED * lack >= lack.max()
            wanted = np.where(wanted > NOTHING * sizes, wanted, wanted / LIFTED)
            sizes, free = np.where(rising, np.minimum(wanted, caps), sizes), free & ~rising
        if sizes is given:
            return given
        # States could hold each other up in a loop, so each rises only as far as it is driven.
        return self._driven(given, self.cut(sizes, given), self.own & self.confining, LIFTED)

    def driven(self, least: np.ndarray, most: np.ndarray, factor: float) -> np.ndarray:
        """The states' `least` sizes, but for those that are driven `factor` times further by the
        residuals, by the other variables at their `most`, or by such states."""
        return self._driven(least, most, self.own, factor)

    def response(self, caps: np.ndarray) -> np.ndarray:
        """How far the residuals, and the other variables within their caps, can move each state."""
        caps = np.minimum(caps, ENDLESS)
        caps[self.instance.durations] = 0.0  # their terms are the residuals again
        sizes, algebraic = caps.copy(), self._algebraic
        sizes[self.variable[self.own]] = 1.0
        # An algebraic equation hands on the caps of all but one of its variables.
        tied = self._cut(sizes, 0 * sizes, algebraic, 1.0, np.inf) < np.sqrt(ENDLESS)
        tied &= sizes == ENDLESS
        return self._driven(0 * caps, caps, self.own | (algebraic & tied[self.variable]), LIFTED)

    def pushed(self, caps: np.ndarray) -> np.ndarray:
        """How far the controls within their caps move each state on which they act at once. Zero
        for the other variables."""
        sizes = np.minimum(caps, ENDLESS)
        sizes[self.variable[self.own]] = sizes[self.instance.unknowns] = 0.0
        sizes = self._cut(sizes, 0 * sizes, self._algebraic, 1.0, 0.0)
        return np.maximum(-self._least(-self.wanted(sizes), self.own), 0.0)

    @property
    def _algebraic(self) -> np.ndarray:
        """Per term: whether it stands in an equation without rates."""
        differential = np.zeros(len(self.residuals), bool)
        differential[self.relation[self.own]] = True
        return self.path & ~differential[self.relation]

    def _driven(
        self, least: np.ndarray, most: np.ndarray, own: np.ndarray, factor: float
    ) -> np.ndarray:
        sizes = most.copy()
        sizes[self.variable[own]] = least[self.variable[own]]
        while True:
            wanted = np.minimum(-self._least(-self.wanted(sizes), own), most)
            if not (rising := wanted > factor * sizes).any():
                return sizes
            sizes = np.where(rising, wanted, sizes)


def _typical(variable: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Which sizes lie near the median of their variable's. Rounding, as a slope or as the rest of a
    relation, asks for one that is far off to either side."""
    ranked, counts = logs[np.lexsort((logs, variable))], np.bincount(variable)
    first, count = (counts.cumsum() - counts)[variable], counts[variable]
    medians = (ranked[first + (count - 1) // 2] + ranked[first + count // 2]) / 2
    return np.abs(logs - medians) < -np.log(CANCELLED)


@kernel
def rank(relation: Ints, variable: Ints, slope: Floats, sizes: Floats, out: Floats2) -> None:
    """Per relation: its largest term, and the sum of the others."""
    _rank(relation, variable, slope, sizes, out)


def _rank(
    relation: np.ndarray, variable: np.ndarray, slope: np.ndarray, sizes: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    for r in range(out.shape[1]):
        out[0, r] = out[1, r] = 0.0
    for k in range(len(slope)):
        r, term = relation[k], slope[k] * sizes[variable[k]]
        out[1, r] += min(term, out[0, r])  # a difference from the whole sum would lose them
        out[0, r] = max(term, out[0, r])


@kernel
def match(
    relation: Ints, variable: Ints, slope: Floats, residuals: Floats, sizes: Floats,
    work: Floats2, wanted: Floats,
) -> None:  # fmt: skip
    _rank(relation, variable, slope, sizes, work)
    for k in range(len(slope)):
        r = relation[k]
        term = slope[k] * sizes[variable[k]]
        rest = work[1, r] if term >= work[0, r] else work[1, r] + work[0, r] - term
        wanted[k] = max(rest, residuals[r]) / slope[k]


@kernel
def least_of(values: Floats, variable: Ints, chosen: Flags, out: Floats) -> None:
    for n in range(len(out)):
        out[n] = np.inf
    for k in range(len(values)):
        if chosen[k]:
            out[variable[k]] = min(out[variable[k]], values[k])
