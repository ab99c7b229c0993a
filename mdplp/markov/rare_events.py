"""A large chain solved so that each figure keeps its digits, however small it is.

Krylov methods and multigrid spread the rounding of the largest entries over all states, which
drowns the share of a rare event. A Gauss-Seidel sweep only adds up a state's neighbours, so its
rounding is relative. It converges as fast as the chain mixes; a chain that mixes slowly is
factorised.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.deadline import Deadline
from mdplp.markov.direct import ChainSolver
from mdplp.numerics import tolerances, tuning
from mdplp.numerics.arrays import Floats
from mdplp.numerics.gauss_seidel import sweep, with_int32
from mdplp.numerics.profile import Profile
from mdplp.numerics.sparse import row_sums

_SETTLED = 1e-14  # a relative change that is a few roundings


class RareEventSolver:
    """A `ChainSolver` for one class, or for a chain that ends. `direct` gives its factors."""

    def __init__(
        self,
        rates: sp.csr_array,
        time: Floats,
        termination: Floats | None,
        deadline: Deadline,
        direct: Callable[[], ChainSolver],
    ) -> None:
        self.rates, self.time, self.termination = rates, time, termination
        self.deadline, self._make_direct = deadline, direct
        leaving = row_sums(rates) if termination is None else row_sums(rates) + termination
        self.leaving = np.where(leaving > 0, leaving, 1.0)
        self.matrix = with_int32(sp.diags_array(leaving, format="csr") - rates)
        # No more time goes into sweeps than the factors would take.
        affordable = Profile.of(rates).seconds / (
            tuning.SWEEP_SECONDS * self.matrix.nnz + tolerances.UNDERFLOW
        )
        self.sweeps = int(min(affordable, tuning.RARE_EVENT_SWEEPS)) * bool(leaving.all())

    @cached_property
    def direct(self) -> ChainSolver:
        self.sweeps = 0
        return self._make_direct()

    def occupation(self, start: Floats) -> Floats:
        occupation = self._long_run if self.termination is None else self._balanced(start)
        return self.direct.occupation(start) if occupation is None else occupation

    def transient_visits(self, start: Floats) -> Floats:
        return (
            self.direct.transient_visits(start)
            if self.termination is None
            else self.occupation(start)
        )

    def gain(self, amounts: Floats) -> Floats:
        return np.full(amounts.size, self.occupation(self.time) @ amounts)

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        """The value of the most visited state is known from the occupation, and holds the rest."""
        if self._reference is None:
            return self.direct.solve(amounts)
        reference, occupation = self._reference
        gain, level = (
            (occupation @ amounts, 0.0) if self.termination is None else (0.0, occupation @ amounts)
        )
        right, h = amounts - gain * self.time, np.zeros(amounts.size)
        for _ in range(self.sweeps):
            self.deadline.check()
            last, h = h, (h + sweep(self.matrix, h.copy(), right)) / 2
            h += level - h[reference]
            size = np.abs(h) + (np.abs(right) + self.rates @ np.abs(h)) / self.leaving
            if (np.abs(h - last) <= _SETTLED * size + tolerances.UNDERFLOW).all():
                return np.full(h.size, gain), h
        return self.direct.solve(amounts)

    @cached_property
    def _long_run(self) -> Floats | None:
        return self._balanced(np.zeros(self.time.size))

    @cached_property
    def _reference(self) -> tuple[int, Floats] | None:
        """The most visited state, and the occupation from it."""
        occupation = (
            self._long_run if self.termination is None else self._balanced(np.ones(self.time.size))
        )
        if occupation is None:
            return None
        state = int((occupation * self.leaving).argmax())
        if self.termination is not None:
            occupation = self._balanced(1.0 * (np.arange(occupation.size) == state))
        return None if occupation is None else (state, occupation)

    def _balanced(self, start: Floats) -> Floats | None:
        """The occupation, or None if the sweeps are spent. Half a sweep breaks any period."""
        unit, total = (
            (self.time, 1.0) if self.termination is None else (self.termination, start.sum())
        )
        transpose, occupation = self.matrix.T.tocsr(), start if start.any() else 1 / self.leaving
        for _ in range(self.sweeps):
            self.deadline.check()
            last, occupation = (
                occupation,
                (occupation + sweep(transpose, occupation.copy(), start)) / 2,
            )
            occupation *= total / (unit @ occupation or total)
            if (np.abs(occupation - last) <= _SETTLED * occupation + tolerances.UNDERFLOW).all():
                return occupation
        return None
