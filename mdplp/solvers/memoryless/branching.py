"""Where to split a box.

A pair's *error* is `|W - R L / U|` at the relaxed solution, weighted by what the errors of its
block gain in the objective. A ratio's error is the sum over its pairs. Each ratio has a
*pseudo-cost* for either half: the rise of the bound that a unit of error has earned there so far.

Far from the cutoff, a split of the beliefs `b` pays most: it shows which action a block prefers.
Near a randomised optimum no action is preferred, and the gap closes only if `theta` narrows too.
So splits of `theta` gain weight as the gap shrinks. The constants were tuned on the benchmark.
"""

from dataclasses import dataclass

import numpy as np

from mdplp.numerics.arrays import Floats, Ints, summed
from mdplp.solvers.memoryless.relaxation import Node, Relaxation

_EXACT = 1e-10  # a smaller error is HiGHS's own
_NARROWEST = 1e-8  # a narrower side is lost in HiGHS's tolerances
_MEMORY = 0.97  # the weight that a pseudo-cost keeps at each new split
_UNTRIED = 0.5  # the pseudo-cost of a ratio that was never split, as a share of the mean
_DOUBT = 0.1  # of the mean, added to each, so that a split that once earned nothing is tried again
_LEAST = 0.01  # of the largest weight or rise, added to each, so that no error is ignored
_CENTRED = 0.6  # how far a cut moves from the relaxed solution towards the middle of the box
_LATE = 0.03  # the share of the first gap from which `theta` counts in full


@dataclass(frozen=True)
class Split:
    """A ratio is at most `below`, or at least `above`. `errors` is what each half should lose."""

    ratio: int
    below: float
    above: float
    errors: Floats

    def halves(self, node: Node) -> tuple[Node, Node]:
        low, high = node.child(), node.child()
        low.upper[self.ratio], high.lower[self.ratio] = self.below, self.above
        return low, high


class Brancher:
    """Chooses splits, and learns from what they earn."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.ratios = relaxation, relaxation.ratios
        self._rise, self._error = np.zeros((2, 2, self.ratios.top.size))
        self._is_theta = np.isin(np.arange(self.ratios.top.size), relaxation.lifting.entry)
        self._widest = 0.0  # of the finite gaps so far

    def choose(self, node: Node) -> Split | None:
        """The most promising split, or None if the relaxed solution has no error to cut off."""
        lower, upper, integer = node.lower, node.upper, self.ratios.integer
        at, width = np.clip(self.relaxation.values(node.v), lower, upper), upper - lower
        errors = self._errors(node, at) * self.relaxation.lifting.splittable
        open_ = np.flatnonzero((errors > 0) & (width > _NARROWEST) & ((width < np.inf) | integer))
        if not open_.size:
            return None
        lost = np.array((upper - at, at - lower))[:, open_] + 1e-3 * width[open_]
        errors = errors[open_] * np.sqrt(np.minimum(lost, 1.0))
        best = int(np.argmax(self._promise(node, open_, errors)))
        ratio = int(open_[best])
        if integer[ratio]:
            below = min(np.floor(at[ratio]), upper[ratio] - 1)
            return Split(ratio, below, below + 1, errors[:, best])
        cut = at[ratio] + _CENTRED * (lower[ratio] + width[ratio] / 2 - at[ratio])
        return Split(ratio, cut, cut, errors[:, best])

    def learn(self, split: Split, node: Node, halves: tuple[Node, Node]) -> None:
        for half, (child, error) in enumerate(zip(halves, split.errors, strict=True)):
            rise = min(child.bound, self.relaxation.cutoff) - node.bound
            if np.isfinite(rise):
                place = half, split.ratio
                self._rise[place] = _MEMORY * self._rise[place] + rise
                self._error[place] = _MEMORY * self._error[place] + error

    def _errors(self, node: Node, at: Floats) -> Floats:
        """The error of each ratio. An integer's includes its distance from a whole number."""
        pairs, v = self.relaxation.lifting.pairs, node.v
        product, block = pairs.columns[:, 0], pairs.columns[:, 3]
        w, r, left, u = v[pairs.columns.T]
        missing = r * left / np.where(u > 0, u, np.inf) - w
        error = np.abs(missing)
        error[error < _EXACT] = 0.0
        gained = np.abs(summed(block, self.relaxation.worth(node)[product] * missing))
        total = summed(block, error) + _EXACT
        mean = gained.sum() / (error.sum() + _EXACT) + _EXACT
        error *= (gained / total + 2 * _LEAST * mean)[block]
        errors = summed(pairs.p, error, at.size) + summed(pairs.q, error, at.size)
        if self.ratios.integer.any():
            apart = np.abs(at - np.round(at)) * v[self.ratios.bottom] * self.ratios.integer
            errors = errors + _LEAST * mean * apart * (apart > _EXACT)
        return errors

    def _promise(self, node: Node, ratios: Ints, errors: Floats) -> Floats:
        """The product of the rises that the two halves are expected to bring."""
        usual = (self._rise.sum() + 1e-12) / (self._error.sum() + 1e-12)
        seen = self._error[:, ratios]
        rate = np.full(seen.shape, _UNTRIED * usual)
        np.divide(self._rise[:, ratios], seen, out=rate, where=seen > 0)
        gap = self.relaxation.cutoff - node.bound
        rises = np.minimum((rate + _DOUBT * usual) * errors, gap)
        rises += _LEAST * rises.max()
        promise = rises[0] * rises[1]
        if gap < np.inf and not self.relaxation.lifting.space.aliasing.deterministic:
            self._widest = max(self._widest, gap)
            promise[self._is_theta[ratios]] *= min(_LATE * self._widest / gap, 1.0)
        return promise
