"""Factors of `M = diag(rates @ 1 + termination) - rates`, which is `I - P` of a chain that ends.

Gaussian elimination subtracts only on the diagonal, where it can lose a tiny termination
probability. As `M @ 1 = termination`, one solve shows whether it did. If so, each pivot is instead
summed from the rest of its row: GTH elimination (Grassmann, Taksar and Heyman, 1985). That never
subtracts, so it is accurate in every entry.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from mdplp.deadline import Deadline
from mdplp.numerics import tolerances, tuning
from mdplp.numerics.arrays import Bools, Floats, Ints
from mdplp.numerics.graphs import strong_components
from mdplp.numerics.profile import Profile
from mdplp.numerics.sparse import Matrix, entry_rows, row_sums, without_loops
from mdplp.numerics.sparse_lu import SparseLU
from mdplp.numerics.tuning import DENSE_STATES


class Factors(Protocol):
    def totals(self, amounts: Floats) -> Floats:
        """`M^-1 amounts`: the expected sum of amounts by state until termination."""

    def visits(self, start: Floats) -> Floats:
        """`start M^-1`: the expected number of steps from each state."""


def factorise(
    rates: Matrix, termination: Floats, deadline: Deadline, component: Ints | None = None
) -> Factors:
    """Accurate factors. Every state must lead to one that may terminate.

    `component` is the `strong_components` of the rates, if they are known.
    """
    factors = checked_factors(rates, termination, deadline, component)
    return factors or gth_factors(rates, termination, deadline)


def checked_factors(
    rates: Matrix, termination: Floats, deadline: Deadline, component: Ints | None = None
) -> Factors | None:
    """Factors by LAPACK or SuperLU, or None if they lost digits."""
    factors = _library_factors(rates, termination, deadline, component)
    if factors is None:
        return None
    defect = np.abs(factors.totals(termination) - 1).max()
    return (
        factors
        if defect <= min(tolerances.DEFECT_BY_STATE * termination.size, tolerances.DEFECT)
        else None
    )


def rough_factors(
    rates: Matrix, termination: Floats, deadline: Deadline, component: Ints | None = None
) -> Factors:
    """Factors that may have lost digits, for an iteration to correct."""
    factors = _library_factors(rates, termination, deadline, component)
    return factors or gth_factors(rates, termination, deadline)


def _library_factors(
    rates: Matrix, termination: Floats, deadline: Deadline, component: Ints | None
) -> Factors | None:
    """None too if they might not be ready in time: neither library can be stopped."""
    diagonal, small = row_sums(rates) + termination, termination.size <= tuning.FEW_STATES
    if isinstance(rates, np.ndarray) or _is_full(rates):
        if not (small or deadline.allows(termination.size**3 / tuning.DENSE_SPEED)):
            return None
        matrix = -_dense(rates)
        matrix.flat[:: termination.size + 1] = diagonal
        lu, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
        exchanged = (pivots != np.arange(pivots.size)).any()  # by rounding
        return None if singular or exchanged else _DenseFactors(lu, pivots)
    component = strong_components(rates) if component is None else component
    if not (diagonal.all() and (small or _ready_in_time(rates, component, deadline))):
        return None
    try:
        return SparseLU(sp.diags_array(diagonal, format="csr") - rates, component)
    except RuntimeError:  # a pivot cancelled to 0
        return None


def _ready_in_time(rates: sp.csr_array, component: Ints, deadline: Deadline) -> bool:
    """The worst case is quick to work out, and often short enough."""
    worst = Profile.of_components(component).seconds
    return deadline.allows(worst) or deadline.allows(Profile.of(rates, component).seconds)


def gth_factors(rates: Matrix, termination: Floats, deadline: Deadline) -> Factors:
    """Factors by GTH elimination, which can be stopped at the deadline."""
    rounds: list[_Elimination] = []
    while not (isinstance(rates, np.ndarray) or _is_full(rates)):
        deadline.check()
        step, rates, termination = _Elimination.of(rates, termination)
        rounds.append(step)
    core = _DenseFactors.gth(_dense(rates), termination, deadline)
    return _SparseGth(rounds, core) if rounds else core


def _is_full(rates: sp.csr_array) -> bool:
    return rates.shape[0] <= DENSE_STATES or rates.nnz >= tuning.DENSE_SHARE * rates.shape[0] ** 2


def _dense(rates: Matrix) -> Floats:
    return rates if isinstance(rates, np.ndarray) else rates.toarray()


@dataclass(frozen=True, eq=False)
class _DenseFactors:
    """LAPACK's factors of the transpose, whose dominant diagonal needs no exchange of rows."""

    lu: Floats
    pivots: Ints

    @classmethod
    def gth(cls, rates: Floats, termination: Floats, deadline: Deadline) -> "_DenseFactors":
        work = np.column_stack([rates, termination])
        pivots = np.empty(termination.size)
        for first in range(0, termination.size, tuning.PANEL):
            deadline.check()
            end = min(first + tuning.PANEL, termination.size)
            if first:
                work[first:end, first:] += work[first:end, :first] @ work[:first, first:]
                work[end:, first:end] += work[end:, :first] @ work[:first, first:end]
            for k in range(first, end):
                row = work[k, k + 1 :]
                row += work[k, first:k] @ work[first:k, k + 1 :]
                work[k + 1 :, k] += work[k + 1 :, first:k] @ work[first:k, k]
                pivots[k] = max(row.sum(), tolerances.UNDERFLOW)
                row /= pivots[k]
        lu = -work[:, :-1]
        np.fill_diagonal(lu, pivots)
        return cls(lu.T, np.arange(termination.size, dtype=np.int32))

    def totals(self, amounts: Floats) -> Floats:
        return lapack.dgetrs(self.lu, self.pivots, amounts, trans=1)[0]

    def visits(self, start: Floats) -> Floats:
        return lapack.dgetrs(self.lu, self.pivots, start)[0]


@dataclass(frozen=True, eq=False)
class _Elimination:
    """The elimination, all at once, of states that have no move between them."""

    gone: Ints
    kept: Ints
    pivots: Floats
    inward: sp.csr_array  # the rates from kept states to those gone
    onward: sp.csr_array  # where a state that is gone leads, when it is left

    @classmethod
    def of(
        cls, rates: sp.csr_array, termination: Floats
    ) -> tuple["_Elimination", sp.csr_array, Floats]:
        """The round, and the rates and termination of the chain as seen on the kept states."""
        apart = _far_apart(rates)
        gone, kept = np.flatnonzero(apart), np.flatnonzero(~apart)
        onward, rest = rates[gone][:, kept], rates[kept]
        pivots = np.maximum(row_sums(onward) + termination[gone], tolerances.UNDERFLOW)
        onward.data /= pivots[entry_rows(onward)]
        inward = rest[:, gone]
        rates = without_loops(rest[:, kept] + inward @ onward)
        termination = termination[kept] + inward @ (termination[gone] / pivots)
        return cls(gone, kept, pivots, inward, onward), rates, termination


def _far_apart(rates: sp.csr_array) -> Bools:
    """States that would cause less fill than any neighbour; one state is always left over."""
    states, tail, head = rates.shape[0], entry_rows(rates), rates.indices
    fill = np.diff(rates.indptr) * np.bincount(head, minlength=states)
    rank = fill + np.random.default_rng(0).permutation(states) / states
    apart = np.ones(states, bool)
    apart[np.where(rank[tail] > rank[head], tail, head)] = False
    apart[rank.argmax()] = False
    return apart


@dataclass(frozen=True, eq=False)
class _SparseGth:
    rounds: list[_Elimination]
    core: _DenseFactors

    def totals(self, amounts: Floats) -> Floats:
        own = []
        for step in self.rounds:
            own.append(amounts[step.gone] / step.pivots)
            amounts = amounts[step.kept] + step.inward @ own[-1]
        totals = self.core.totals(amounts)
        for step in reversed(self.rounds):
            totals = _joined(step, own.pop() + step.onward @ totals, totals)
        return totals

    def visits(self, start: Floats) -> Floats:
        own = []
        for step in self.rounds:
            own.append(start[step.gone])
            start = start[step.kept] + own[-1] @ step.onward
        visits = self.core.visits(start)
        for step in reversed(self.rounds):
            visits = _joined(step, (own.pop() + visits @ step.inward) / step.pivots, visits)
        return visits


def _joined(step: _Elimination, gone: Floats, kept: Floats) -> Floats:
    whole = np.empty(gone.size + kept.size)
    whole[step.gone], whole[step.kept] = gone, kept
    return whole
