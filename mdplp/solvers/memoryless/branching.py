"""Spatial branching by pseudo-costs (Belotti, Lee, Liberti, Margot and Wächter 2009).

A product's *error* is `|W - R L / U|` at the relaxed solution, weighted by what the errors of its
block gain in the objective. A ratio's error is the sum over its products. Each ratio has a
*pseudo-cost* for either half: the rise of the bound that a unit of error has earned there so far.

Far from the cutoff, a split of the beliefs pays most: it shows which action a block prefers. Near
a randomised optimum no action is preferred, and the gap closes only if the box on `theta` shrinks
too. So splits of `theta` gain weight as the gap closes.
"""

from dataclasses import dataclass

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

    def choose(self, node: Node) -> Split | None:
        """The most promising split, or None if the relaxed solution has no error to cut off."""
        lower, upper, integer = node.lower, node.upper, self.ratios.integer
        at = np.clip(self.ratios.at(node.v), lower, upper)
        width = upper - lower
        errors = self._errors(node, at) * self.rlt.splittable
        divisible = (width > tuning.NARROWEST) & ((width < np.inf) | integer)
        candidates = np.flatnonzero((errors > 0) & divisible)
        if not candidates.size:
            return None
        cut_off = np.array((upper - at, at - lower))[:, candidates] + 1e-3 * width[candidates]
        errors = errors[candidates] * np.sqrt(np.minimum(cut_off, 1.0))
        best = int(np.argmax(self._scores(node, candidates, errors)))
        ratio = int(candidates[best])
        if integer[ratio]:
            below = min(np.floor(at[ratio]), upper[ratio] - 1)
            return Split(ratio, below, below + 1, errors[:, best])
        cut = at[ratio] + tuning.CENTRING * (lower[ratio] + width[ratio] / 2 - at[ratio])
        return Split(ratio, cut, cut, errors[:, best])

    def learn(self, split: Split, node: Node, halves: tuple[Node, Node]) -> None:
        for half, child in enumerate(halves):
            rise = min(child.bound, self.relaxation.cutoff) - node.bound
            if np.isfinite(rise):
                place = half, split.ratio
                self._rise[place] = tuning.MEMORY * self._rise[place] + rise
                self._error[place] = tuning.MEMORY * self._error[place] + split.errors[half]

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
