"""The evaluation equations of a chain, solved by one factorisation.

A chain that runs for ever is made to terminate at one *reference* state in each recurrent class.
The visits between two returns there are proportional to the stationary distribution, and the totals
until then are the relative values (the regenerative method; Tijms, 2003).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mdplp.deadline import Deadline
from mdplp.errors import warn
from mdplp.numerics.arrays import Floats, Ints, highest, summed
from mdplp.numerics.factors import Factors, checked_factors, factorise, rough_factors
from mdplp.numerics.sparse import Matrix, row_sums

_FAINT = 1e-10  # the termination probability of a chain that only shows where time is spent
_ENDLESS = 1e280  # moves to a reference state: near to overflow
_SELDOM = 1e-4  # a reference state with less than this share of another's visits is changed


class ChainSolver(Protocol):
    """One way to solve a chain. Every vector is by state."""

    def occupation(self, start: Floats) -> Floats:
        """Steps per unit of time in the long run, or in all if the chain terminates."""

    def transient_visits(self, start: Floats) -> Floats:
        """Steps from transient states, in all."""

    def gain(self, amounts: Floats) -> Floats:
        """The long-run amount per unit of time."""

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        """The gain and the relative values, which may need refinement."""


@dataclass(frozen=True, eq=False)
class TerminatingFactors:
    """A chain that terminates."""

    factors: Factors

    def occupation(self, start: Floats) -> Floats:
        return self.factors.visits(start)

    transient_visits = occupation

    def gain(self, amounts: Floats) -> Floats:
        return np.zeros(amounts.size)

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        return self.gain(amounts), self.factors.totals(amounts)


class RecurrentFactors:
    """A chain that runs for ever. Its relative values need references that are visited often."""

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(
        self,
        rates: Matrix,
        time: Floats,
        classes: Ints,
        deadline: Deadline,
        similar: Floats | None = None,
        component: Ints | None = None,
    ) -> None:
        """`similar` is the occupation measure of a similar chain, and `component` the
        `strong_components` of this one, if they are known.
        """
        self.time, self.classes, self.count = time, classes, int(classes.max()) + 1
        leaving = row_sums(rates)
        self.leaving = np.where(leaving > 0, leaving, 1.0)
        self._refer_to(np.ones(time.size) @ rates / self.leaving if similar is None else similar)
        factors = checked_factors(rates, self.termination, deadline, component)
        if factors is None:  # the references may be so rare that digits cancelled
            discounted = rough_factors(rates, _FAINT * self.leaving, deadline, component)
            self._refer_to(discounted.visits(np.ones(time.size)))
            factors = factorise(rates, self.termination, deadline, component)
        visits = factors.visits(self.termination)
        if not visits.max() * _SELDOM <= 1:
            self._refer_to(np.nan_to_num(visits))
            factors = factorise(rates, self.termination, deadline, component)
            visits = factors.visits(self.termination)
        if not factors.totals(self.leaving).max() < _ENDLESS:
            warn(
                "a policy's chain has parts that are left less than once in 1e280 steps. That is "
                "beyond double precision, so the shares of time among them may be wrong."
            )
        self.factors = factors
        visits = np.where(classes >= 0, visits, 0.0)
        self.steps = visits / self._by_class(visits * time)[classes]

    def _refer_to(self, score: Floats) -> None:
        """Take the state of highest score in each class as its reference."""
        self.references = highest(score, self.classes, self.count)
        self.termination = np.zeros(score.size)
        self.termination[self.references] = self.leaving[self.references]

    def _by_class(self, amounts: Floats) -> Floats:
        return summed(self.classes + 1, amounts)[1:]

    def occupation(self, start: Floats) -> Floats:
        if self.count == 1:
            return self.steps
        absorbed = (self.factors.visits(start) * self.termination)[self.references]
        return self.steps * (absorbed / absorbed.sum())[self.classes]

    def transient_visits(self, start: Floats) -> Floats:
        return np.where(self.classes < 0, self.factors.visits(start), 0.0)

    def gain(self, amounts: Floats) -> Floats:
        if self.count == 1:
            return np.full(amounts.size, self.steps @ amounts)
        own = self._by_class(self.steps * amounts)[self.classes]
        return np.where(self.classes >= 0, own, self.factors.totals(self.termination * own))

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        gain = self.gain(amounts)
        return gain, self.factors.totals(amounts - gain * self.time)
