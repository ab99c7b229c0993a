"""A noisy sensor, kept apart from the transitions between the hidden states.

A policy that sees only the last reading needs states that carry it. From such a *joint* state
`(s, o)`, action `a` leads to `(t, o')` with probability `P[s, a, t] O[a][t, o']`. Multiplied out,
that has up to `observations ** 2` times the entries of `P`, so it is kept as its two factors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats, Ints, offsets_of
from mdplp.numerics.sparse import entry_rows, row_sums


@dataclass(frozen=True, eq=False)
class Sensor:
    """Every hidden state has a joint state, and each joint state the pairs of its hidden one.

    An *arrival* is an action together with the hidden state that it has led to.
    """

    transitions: sp.csr_array  # hidden pairs by hidden states
    arrival: Ints  # of each entry of `transitions`
    readings: sp.csr_array  # arrivals by joint states: the probability `O` of each
    hidden_state: Ints  # of each joint state
    hidden_pair: Ints  # of each joint pair

    @cached_property
    def joint_transitions(self) -> sp.csr_array:
        """The product: joint pairs by joint states."""
        rows = self._arrivals @ self.readings
        rows.sort_indices()
        # Each factor's rows are exact up to a tolerance, and so must the product's be.
        totals, wanted = row_sums(rows), row_sums(self.transitions)
        inexact = np.abs(totals - wanted) > tolerances.ROW_EXACT / 2 * wanted
        scale = np.divide(wanted, totals, out=np.ones(totals.size), where=inexact)
        rows.data *= scale[entry_rows(rows)]
        return rows[self.hidden_pair]

    @property
    def entries(self) -> int:
        """The number of entries that the product has."""
        by_entry = np.diff(self.readings.indptr)[self.arrival]
        return int(np.diff(offsets_of(by_entry)[self.transitions.indptr])[self.hidden_pair].sum())

    def arriving(self, occupation: Floats) -> Floats:
        """What decisions by hidden pair bring to each joint state."""
        return occupation @ self._arrivals @ self.readings

    def by_hidden_pair(self, amounts: Floats) -> Floats | None:
        """Amounts by joint pair, stage after stage, as amounts by hidden pair.

        None if they depend on the reading.
        """
        by_stage = amounts.reshape(-1, self.hidden_pair.size)
        hidden = by_stage[:, self.joint_pair]
        return hidden.ravel() if np.array_equal(hidden[:, self.hidden_pair], by_stage) else None

    def by_joint_pair(self, amounts: Floats) -> Floats:
        """The reverse of `by_hidden_pair`."""
        return amounts.reshape(-1, self.joint_pair.size)[:, self.hidden_pair].ravel()

    @cached_property
    def joint_pair(self) -> Ints:
        """The first copy of each hidden pair."""
        return np.unique(self.hidden_pair, return_index=True)[1]

    @cached_property
    def _arrivals(self) -> sp.csr_array:
        P = self.transitions
        return sp.csr_array((P.data, self.arrival, P.indptr), (P.shape[0], self.readings.shape[0]))
