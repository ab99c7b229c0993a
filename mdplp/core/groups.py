"""Choices that are sorted by the place where they are made, such as pairs by state."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mdplp.numerics import tuning
from mdplp.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Groups:
    """Pairs sorted by state: those of state `s` are `offsets[s]:offsets[s + 1]`."""

    pair_state: Ints
    offsets: Ints

    @property
    def states(self) -> int:
        return self.offsets.size - 1

    def weights(self, choice: Ints) -> Floats:
        """The action probabilities of the deterministic policy that takes these pairs."""
        weights = np.zeros(self.pair_state.size)
        weights[choice] = 1.0
        return weights

    def least(self, amounts: Floats) -> Floats:
        """The least amount of each state's pairs."""
        if self._actions is None:
            return np.minimum.reduceat(amounts, self.offsets[:-1])
        table = amounts.reshape(-1, self._actions)
        blocks = (
            table[first : first + tuning.CACHED_STATES]
            for first in range(0, len(table), tuning.CACHED_STATES)
        )
        return np.concatenate([reduce(np.minimum, block.T) for block in blocks])

    def best(self, amounts: Floats, states: Ints | None = None) -> Ints:
        """The first pair with the least amount, in each of `states` or in all."""
        some = slice(self.states) if states is None else states
        if self._actions is not None:
            return self.offsets[some] + amounts.reshape(-1, self._actions)[some].argmin(axis=1)
        found = np.flatnonzero(~(amounts > self.least(amounts)[self.pair_state]))
        return found[np.searchsorted(found, self.offsets[some])]

    def total(self, amounts: Floats) -> Floats:
        """The sum over each state's pairs."""
        if self._actions is None:
            return np.add.reduceat(amounts, self.offsets[:-1])
        return amounts.reshape(-1, self._actions) @ np.ones(self._actions)

    def mean(self, weights: Floats, amounts: Floats) -> Floats:
        """The expected amount in each state under a policy."""
        return self.total(weights * amounts)

    def shares(self, occupation: Floats, otherwise: Floats) -> Floats:
        """The policy `x[s, a] / sum_b x[s, b]`, and `otherwise` where that is 0 / 0."""
        total = self.total(occupation)[self.pair_state]
        return np.divide(occupation, total, out=otherwise.copy(), where=total > 0)

    @cached_property
    def _actions(self) -> int | None:
        """The number of actions, if it is small and the same in every state."""
        counts = self.offsets[1:] - self.offsets[:-1]
        return int(counts[0]) if counts.min() == counts.max() <= tuning.FEW_ACTIONS else None
