"""Spatial branching by pseudo-costs (Belotti, Lee, Liberti, Margot and Wächter 2009).

A product's *error* is `|W - R L / U|` at the relaxed solution, weighted by what the errors of its
block gain in the objective. A ratio's error is the sum over its products. Each ratio has a
*pseudo-cost* for either half: the rise of the bound that a unit of error has earned there so far.
Where the halves are cheap to solve and the best split earns little, the next ones are tried too
(strong branching; Achterberg, Koch and Martin 2005).

Far from the cutoff, a split of the beliefs pays most: it shows which action a block prefers. Near
a randomised optimum no action is preferred, and the gap closes only if the box on `theta` shrinks
too. So splits of `theta` gain weight as the gap closes.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mdplp.numerics.arrays import Floats, Ints, summed
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.relaxation import Node, Relaxation


@dataclass(frozen=True)
class Split:
    """A ratio is at most `below`, or at least `above`. `errors` is what each half should lose."""

    ratio: int
    below: float
    above: float
    errors: Floats

    def halves(self, node: Node) -> tuple[Node, Node]:
        low, high = node.child(), node.child()
        low.upper[self.ratio] = self.below
        high.lower[self.ratio] = self.above
        return low, high


class Brancher:
    """Chooses splits, and learns from what they earn."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.rlt, self.ratios = relaxation, relaxation.rlt, relaxation.ratios
        count = self.ratios.top.size
        self._rise = np.zeros((2, count))  # by half and ratio: what its splits have earned,
        self._error = np.zeros((2, count))  # and the error that they cut off
        self._is_theta = np.isin(np.arange(count), self.rlt.theta_ratio)
        self._widest_gap = 0.0

    def branch(self, node: Node, solve: Callable[[Node, Node], object]) -> tuple[Node, ...]:
        """The solved halves of the best split; none if the relaxed solution has no error."""
        cutoff = self.relaxation.cutoff
        gap = cutoff - node.bound
        trials = tuning.TRIALS if node.dense_basis and gap < math.inf else 1
        best: tuple[Node, ...] = ()
        best_score = -math.inf
        for split in islice(self._splits(node), trials):
            solve(*(halves := split.halves(node)))
            self._learn(split, node, halves)
            if trials == 1 or any(half.bound >= cutoff for half in halves):
                return halves
            low, high = ((half.bound - node.bound) / gap + tuning.LEAST_WEIGHT for half in halves)
            if (score := math.sqrt(low * high)) > best_score:
                best, best_score = halves, score
            if score >= tuning.GOOD_SPLIT:
                break
        return best

    def _splits(self, node: Node) -> Iterator[Split]:
        """The splits that cut off an error of the relaxed solution, the most promising first."""
        lower, upper, integer = node.lower, node.upper, self.ratios.integer
        at = np.clip(self.ratios.at(node.v), lower, upper)
        width = upper - lower
        errors = self._errors(node, at) * self.rlt.splittable
        divisible = (width > tuning.NARROWEST) & ((width < np.inf) | integer)
        candidates = np.flatnonzero((errors > 0) & divisible)
        if not candidates.size:
            return
        cut_off = np.array((upper - at, at - lower))[:, candidates] + 1e-3 * width[candidates]
        errors = errors[candidates] * np.sqrt(np.minimum(cut_off, 1.0))
        for best in np.argsort(-self._scores(node, candidates, errors), kind="stable"):
            ratio = int(candidates[best])
            if integer[ratio]:
                below = min(np.floor(at[ratio]), upper[ratio] - 1)
                yield Split(ratio, below, below + 1, errors[:, best])
            else:
                cut = at[ratio] + tuning.CENTRING * (lower[ratio] + width[ratio] / 2 - at[ratio])
                yield Split(ratio, cut, cut, errors[:, best])

    def _learn(self, split: Split, node: Node, halves: tuple[Node, Node]) -> None:
        for half, child in enumerate(halves):
            rise = min(child.bound, self.relaxation.cutoff) - node.bound
            if np.isfinite(rise):
                self._rise[half, split.ratio] += rise
                self._error[half, split.ratio] += split.errors[half]

    def _errors(self, node: Node, at: Floats) -> Floats:
        """The error of each ratio. An integer's includes its distance from a whole number."""
        products, v, noise = self.rlt.products, node.v, tuning.MARGIN
        cell, block = products.columns[:, 0], products.columns[:, 3]
        W, R, L, U = v[products.columns.T]
        missing = R * L / np.where(U > 0, U, np.inf) - W
        error = np.abs(missing)
        error[error < noise] = 0.0
        gained = np.abs(summed(block, self.relaxation.reduced_costs(node)[cell] * missing))
        least_weight = tuning.LEAST_WEIGHT * (gained.sum() / (error.sum() + noise) + noise)
        weight = gained / (summed(block, error) + noise) + 2 * least_weight
        error *= weight[block]
        errors = summed(products.p, error, at.size) + summed(products.q, error, at.size)
        if self.ratios.integer.any():
            fraction = np.abs(at - np.round(at)) * v[self.ratios.bottom] * self.ratios.integer
            errors = errors + least_weight * np.where(fraction > noise, fraction, 0.0)
        return errors

    def _scores(self, node: Node, ratios: Ints, errors: Floats) -> Floats:
        """The product of the rises that the two halves are expected to bring."""
        mean = (self._rise.sum() + 1e-12) / (self._error.sum() + 1e-12)
        tried = self._error[:, ratios]
        pseudo_cost = np.full(tried.shape, tuning.UNTRIED * mean)
        np.divide(self._rise[:, ratios], tried, out=pseudo_cost, where=tried > 0)
        gap = self.relaxation.cutoff - node.bound
        rises = np.minimum((pseudo_cost + tuning.RETRY * mean) * errors, gap)
        rises += tuning.LEAST_WEIGHT * rises.max()
        scores = rises[0] * rises[1]
        if gap < np.inf and not self.rlt.space.deterministic:
            self._widest_gap = max(self._widest_gap, gap)
            scores[self._is_theta[ratios]] *= min(tuning.LATE * self._widest_gap / gap, 1.0)
        return scores
