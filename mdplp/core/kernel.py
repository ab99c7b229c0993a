"""The transitions of a model without its labels, and the chain that a policy makes of them.

A chain is kept as its *rates*: the chances of a move to another state. The chance of staying is
never used, because `1 - p` loses the digits of a tiny chance of leaving. For the same reason
`P h - h` is summed as `sum_t P[s, t] (h[t] - h[s])`, which is called the *drift* of `h`.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from mdplp.model.mdp import MDP
from mdplp.numerics.arrays import Floats, Ints
from mdplp.numerics.sparse import DENSE_STATES, Matrix, without_loops

_DENSE_ENTRIES = 200_000  # a few states may still have very many actions
_FEW_ACTIONS = 16  # up to here a pass for each action beats NumPy's reduction by groups
_CACHED = 8192  # states whose pairs stay in the cache during those passes


@dataclass(frozen=True, eq=False)
class Groups:
    """Pairs sorted by state: those of state `s` are `offsets[s]:offsets[s + 1]`."""

    pair_state: Ints
    offsets: Ints

    @property
    def states(self) -> int:
        return self.offsets.size - 1

    def weights(self, choice: Ints) -> Floats:
        """The weights of the policy that takes these pairs."""
        weights = np.zeros(self.pair_state.size)
        weights[choice] = 1.0
        return weights

    def least(self, amounts: Floats) -> Floats:
        """The least amount of each state's pairs."""
        if self._actions is None:
            return np.minimum.reduceat(amounts, self.offsets[:-1])
        table = amounts.reshape(-1, self._actions)
        blocks = (table[first : first + _CACHED] for first in range(0, len(table), _CACHED))
        return np.concatenate([reduce(np.minimum, block.T) for block in blocks])

    def best(self, amounts: Floats, states: Ints | None = None) -> Ints:
        """The first pair with the least amount, in each of `states` or in all."""
        some = slice(self.states) if states is None else states
        if self._actions is not None:
            return self.offsets[some] + amounts.reshape(-1, self._actions)[some].argmin(axis=1)
        found = np.flatnonzero(~(amounts > self.least(amounts)[self.pair_state]))
        return found[np.searchsorted(found, self.offsets[some])]

    @cached_property
    def _actions(self) -> int | None:
        """The number of actions, if it is small and the same in every state."""
        counts = self.offsets[1:] - self.offsets[:-1]
        return int(counts[0]) if counts.min() == counts.max() <= _FEW_ACTIONS else None

    def mean(self, weights: Floats, amounts: Floats) -> Floats:
        """The expected amount in each state under a policy."""
        return self.total(weights * amounts)

    def total(self, amounts: Floats) -> Floats:
        """The sum over each state's pairs."""
        if self._actions is None:
            return np.add.reduceat(amounts, self.offsets[:-1])
        return amounts.reshape(-1, self._actions) @ np.ones(self._actions)


@dataclass(frozen=True, eq=False)
class Kernel(Groups):
    """Pairs by next states. A pair ends the run with its chance `leak`, if there is one."""

    transitions: sp.csr_array
    duration: Floats
    start: Floats
    leak: Floats | None = None

    @classmethod
    def of(cls, mdp: MDP, factor: float | None = None) -> "Kernel":
        """The kernel of a model. A discount factor is the chance that the run goes on."""
        P, pairs = mdp.transitions, mdp.pair_state.size
        duration = np.ones(pairs) if mdp.duration is None else mdp.duration
        if factor is None:
            return cls(mdp.pair_state, mdp.offsets, P, duration, mdp.start)
        P = sp.csr_array((factor * P.data, P.indices, P.indptr), shape=P.shape)
        return cls(mdp.pair_state, mdp.offsets, P, duration, mdp.start, np.full(pairs, 1 - factor))

    @cached_property
    def matrix(self) -> Matrix:
        """The transitions, dense if they are few."""
        pairs, states = self.transitions.shape
        small = states <= DENSE_STATES and pairs * states <= _DENSE_ENTRIES
        return self.transitions.toarray() if small else self.transitions

    @cached_property
    def width(self) -> int:
        """The most transitions that one pair has."""
        ends = self.transitions.indptr
        return int((ends[1:] - ends[:-1]).max())

    def rates(self, weights: Floats) -> Matrix:
        """The chance of a move from each state to each other one under a policy."""
        if isinstance(self.matrix, np.ndarray):
            rates = np.add.reduceat(weights[:, None] * self.matrix, self.offsets[:-1])
            rates.flat[:: self.states + 1] = 0.0
            return rates
        return without_loops(self.moves(weights))

    def moves(self, weights: Floats) -> sp.csr_array:
        """The transition matrix of a policy."""
        used = np.flatnonzero(weights > 0)
        rows = self.transitions[used]
        if used.size > self.states:
            ends = np.searchsorted(used, self.offsets).astype(rows.indptr.dtype)
            columns = np.arange(used.size, dtype=ends.dtype)
            rows = sp.csr_array((weights[used], columns, ends)) @ rows
        return rows
