"""The beliefs that the search has met, each written as a mixture of those that are *held*.

The held beliefs are the states of the finite MDP. The first are the corners, which know the hidden
state. A mixture stays valid however many are added, so each is tightened only when it matters.
"""

import numpy as np
import scipy.sparse as sp

from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Floats, Growing, Ints, offsets_of, ranges
from mdplp.numerics.hashing import row_keys
from mdplp.solvers.belief.interpolation import interpolate
from mdplp.solvers.belief.pomdp import Pomdp
from mdplp.solvers.belief.vectors import Vectors, chunks, grouped

_DROPPED_BITS = 9  # of a double's 52: beliefs that agree to 13 digits in every entry are the same


class Beliefs:
    """Beliefs are known by their *numbers*, and the held ones also by their *ranks*."""

    def __init__(self, pomdp: Pomdp) -> None:
        self.pomdp = pomdp
        self.held = Growing(0, np.int64)  # the number of each
        self.rank, self.block, self._offset = (Growing(0, np.int64) for _ in range(3))
        # By entry: the belief, and its mixture. That is a basis with weights, and some corners.
        self._data, self._weight, self._corners = (Growing(0, np.float64) for _ in range(3))
        self._basis = Growing(0, np.int32)
        self._numbers: dict[int, int] = {}
        states = np.arange(pomdp.kernel.states)
        self.hold(self.numbers(np.ones(states.size), states, np.append(states, states.size)))

    @property
    def entries(self) -> int:
        return self._data.size

    def numbers(self, probabilities: Floats, states: Ints, offsets: Ints) -> Ints:
        """Those of some beliefs, which are given as sparse rows. New ones get the next numbers."""
        rounded = (probabilities.view(np.int64) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS
        known, count = self._numbers, len(self._numbers)
        keys = row_keys(rounded, states, offsets).tolist()
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], int)
        distinct, rows = np.unique(numbers, return_index=True)
        rows = rows[distinct >= count]

        pomdp, counts = self.pomdp, np.diff(offsets)[rows]
        block = pomdp.block[states[offsets[rows]]]
        begins, given = offsets_of(pomdp.widths[block]), ranges(offsets[rows], counts)
        data = np.zeros(begins[-1])
        data[states[given] + (begins[:-1] - pomdp.first[block]).repeat(counts)] = probabilities[
            given
        ]
        self._offset.add(self.entries + begins[:-1])
        self.block.add(block)
        self.rank.add(np.full(rows.size, -1))
        self._data.add(data)
        self._corners.add(data)
        self._weight.add(np.zeros(data.size))
        self._basis.add(-1 - ranges(np.zeros_like(block), pomdp.widths[block]))
        return numbers

    def hold(self, numbers: Ints) -> None:
        """Make these distinct beliefs states of the finite MDP. Each is its own mixture."""
        ranks, entries = self.held.size + np.arange(numbers.size), self._entries(numbers)
        self.held.add(numbers)
        self.rank.filled[numbers] = ranks
        self._corners.filled[entries] = self._weight.filled[entries] = 0.0
        first = self._offset.filled[numbers]
        self._basis.filled[first], self._weight.filled[first] = ranks, 1.0

    def vectors(self, numbers: Ints) -> Vectors:
        data = self._data.filled[self._entries(numbers)]
        return Vectors(self.pomdp.widths, self.block.filled[numbers], data)

    def mixtures(self, numbers: Ints) -> sp.csr_array:
        """These beliefs by the held ones."""
        pomdp, block, entries = self.pomdp, self.block.filled[numbers], self._entries(numbers)
        weights = np.column_stack(
            (self._weight.filled[entries], self._corners.filled[entries])
        ).ravel()
        ranks = np.column_stack((self._basis.filled[entries], pomdp.states_of(block))).ravel()
        used = weights > 0
        ends = offsets_of(used)[2 * offsets_of(pomdp.widths[block])]
        return sp.csr_array((weights[used], ranks[used], ends), (numbers.size, self.held.size))

    def tighten(self, numbers: Ints, values: Floats, enough: Floats, deadline: Deadline) -> None:
        """Choose the mixtures of these beliefs anew, for the greatest mean of `values` by rank."""
        pomdp, held_block = self.pomdp, self.block.filled[self.held.filled]
        for block, places in grouped(self.block.filled[numbers]):
            ranks = np.flatnonzero(held_block == block)[pomdp.widths[block] :]
            if not ranks.size:
                continue
            states = np.arange(pomdp.widths[block])
            held = self._data.filled[self._offset.filled[self.held.filled[ranks], None] + states]
            gain = values[ranks] - held @ values[pomdp.first[block] + states]
            for part in chunks(places.size, ranks.size + states.size**2):
                if deadline.expired():
                    return
                entries = self._offset.filled[numbers[places[part]], None] + states
                basis = self._basis.filled[entries]
                basis = np.where(basis < 0, basis, np.searchsorted(ranks, basis))
                basis, weights, corners = interpolate(
                    self._data.filled[entries], held, gain, basis, enough[places[part]]
                )
                self._basis.filled[entries] = np.where(
                    basis < 0, basis, ranks[np.maximum(basis, 0)]
                )
                self._weight.filled[entries], self._corners.filled[entries] = weights, corners

    def _entries(self, numbers: Ints) -> Ints:
        return ranges(self._offset.filled[numbers], self.pomdp.widths[self.block.filled[numbers]])
