"""The evaluation equations of a chain, solved by one factorisation."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mdplp.deadline import Deadline
from mdplp.errors import warn
from mdplp.numerics.arrays import Floats, Ints, summed
from mdplp.numerics.factors import Factors, factorise, quick_factors, rough_factors
from mdplp.numerics.sparse import Matrix, row_sums

_GLANCE = 1e-10  # the leak of a chain that only shows where the time is spent
_ENDLESS = 1e280  # moves to an anchor: near to overflow
_SELDOM = 1e-4  # an anchor with less than this share of the visits of another state is moved


class ChainSolver(Protocol):
    """One way to solve a chain. Every vector is by state."""

    def occupation(self, start: Floats) -> Floats:
        """Steps per unit of time in the long run, or in all if the chain leaks."""

    def passing(self, start: Floats) -> Floats:
        """Steps from transient states, in all."""

    def gain(self, amounts: Floats) -> Floats:
        """The long-run amount per unit of time."""

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        """The gain and the relative values, which may need refinement."""


@dataclass(frozen=True, eq=False)
class TerminatingFactors:
    """A chain that ends."""

    factors: Factors

    def occupation(self, start: Floats) -> Floats:
        return self.factors.visits(start)

    def passing(self, start: Floats) -> Floats:
        return self.occupation(start)

    def gain(self, amounts: Floats) -> Floats:
        return np.zeros(amounts.size)

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        return self.gain(amounts), self.factors.totals(amounts)


class RecurrentFactors:
    """A chain that runs for ever, factorised with a leak at one *anchor* state in each class.

    The visits from an anchor are then in the proportions of its class's stationary law. Relative
    values are accurate only if the anchor is visited often.
    """

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(
        self,
        rates: Matrix,
        time: Floats,
        classes: Ints,
        deadline: Deadline,
        occupation: Floats | None = None,
    ) -> None:
        """`occupation` is that of a similar chain, if one is known."""
        self.classes, self.count = classes, int(classes.max()) + 1
        leaving = row_sums(rates)
        self.leaving = np.where(leaving > 0, leaving, 1.0)
        self._anchor(
            np.ones(time.size) @ rates / self.leaving if occupation is None else occupation
        )
        factors = quick_factors(rates, self.termination, deadline)
        if factors is None:
            glance = rough_factors(rates, _GLANCE * self.leaving, deadline)
            self._anchor(glance.visits(np.ones(time.size)))
            factors = factorise(rates, self.termination, deadline)
        visits = factors.visits(self.termination)
        if not visits.max() * _SELDOM <= 1:
            self._anchor(np.nan_to_num(visits))
            factors = factorise(rates, self.termination, deadline)
            visits = factors.visits(self.termination)
        if not factors.totals(self.leaving).max() < _ENDLESS:
            warn(
                "a policy's chain has parts that are left less than once in 1e280 steps. That is "
                "beyond double precision, so the shares of time among them may be wrong."
            )
        self.factors = factors
        visits = np.where(classes >= 0, visits, 0.0)
        self.steps = visits / self._by_class(visits * time)[classes]
        self.time = time

    def _anchor(self, score: Floats) -> None:
        self.anchors = highest(score, self.classes, self.count)
        self.termination = np.zeros(score.size)
        self.termination[self.anchors] = self.leaving[self.anchors]

    def _by_class(self, amounts: Floats) -> Floats:
        return summed(self.classes + 1, amounts)[1:]

    def occupation(self, start: Floats) -> Floats:
        if self.count == 1:
            return self.steps
        chances = (self.factors.visits(start) * self.termination)[self.anchors]
        return self.steps * (chances / chances.sum())[self.classes]

    def passing(self, start: Floats) -> Floats:
        return np.where(self.classes < 0, self.factors.visits(start), 0.0)

    def gain(self, amounts: Floats) -> Floats:
        if self.count == 1:
            return np.full(amounts.size, self.steps @ amounts)
        own = self._by_class(self.steps * amounts)[self.classes]
        return np.where(self.classes >= 0, own, self.factors.totals(self.termination * own))

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        gain = self.gain(amounts)
        return gain, self.factors.totals(amounts - gain * self.time)


def highest(score: Floats, group: Ints, count: int) -> Ints:
    """The member of each of `count` groups with the highest score. Group -1 is left out."""
    if count == 1:
        return np.where(group == 0, score, -np.inf).argmax(axis=0, keepdims=True)
    order = np.lexsort((-score, group))
    return order[np.searchsorted(group[order], np.arange(count))]
