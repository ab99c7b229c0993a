"""A large chain with one class, or with a leak, solved by iteration to nearly full accuracy."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.errors import SolveError
from mdplp.markov.corrections import Corrector, Strategy, Technique
from mdplp.markov.direct import ChainSolver
from mdplp.numerics.arrays import Floats
from mdplp.numerics.sparse import entry_rows, row_sums

_SHARE = 1e-7  # of the residual that one solve leaves; refinement repeats it
_IMBALANCE = 1e-14  # the share of a flow that may be out of balance
_ROUNDING = 2e-15  # a residual of this share of the solution cannot be reduced
_LAZIEST = 20  # steps that a state takes to be left, at most
_ROUNDS = 300


class IterativeSolver:
    """A `ChainSolver` that hands over to the `direct` one when the course comes to factors."""

    def __init__(
        self,
        rates: sp.csr_array,
        time: Floats,
        termination: Floats | None,
        strategy: Strategy,
        direct: Callable[[], ChainSolver],
    ) -> None:
        leaving = row_sums(rates) if termination is None else row_sums(rates) + termination
        # Where a state is seldom left, counting its time in longer steps keeps the digits.
        self.pace = np.minimum(_LAZIEST * leaving, leaving.max())
        self.pace[leaving == 0] = leaving.max()
        moves = sp.diags_array(1 - leaving / self.pace, format="csr")
        moves += sp.csr_array(
            (rates.data / self.pace[entry_rows(rates)], rates.indices, rates.indptr), rates.shape
        )
        unit = (time if termination is None else termination) / self.pace
        self.iteration = Corrector(moves, unit, termination is not None, strategy)
        self.strategy, self._make_direct = strategy, direct

    @cached_property
    def direct(self) -> ChainSolver:
        return self._make_direct()

    @property
    def _factorised(self) -> bool:
        return self.strategy.method == Technique.FACTORS or "direct" in vars(self)

    def occupation(self, start: Floats) -> Floats:
        occupation = self._balanced(start) if self.iteration.terminates else self._steps
        if occupation is None:
            return self.direct.occupation(start)
        return occupation * start.sum() if self.iteration.terminates else occupation

    def passing(self, start: Floats) -> Floats:
        return self.occupation(start) if self.iteration.terminates else self.direct.passing(start)

    def gain(self, amounts: Floats) -> Floats:
        if self._steps is None:
            return self.direct.gain(amounts)
        return np.full(amounts.size, self._steps @ amounts)

    def solve(self, amounts: Floats) -> tuple[Floats, Floats]:
        iteration, h = self.iteration, np.zeros(amounts.size)
        paced = amounts / self.pace
        gain, residual = iteration.split(paced)
        target = max(_SHARE * np.abs(residual).max(), _ROUNDING * np.abs(paced).max())
        for _ in range(_ROUNDS):
            if self._factorised:
                return self.direct.solve(amounts)
            left = np.abs(residual).max()
            if left <= max(target, _ROUNDING * np.abs(h).max()):
                if iteration.terminates:
                    return np.zeros(h.size), h + gain
                return np.full(h.size, gain), h
            change, _, factor = iteration.correction(residual, 0.5 * target / left)
            iteration.review(factor)
            h += change
            gain, residual = iteration.split(paced + iteration.forward(h) - h)
        self._give_up()
        return self.direct.solve(amounts)

    @cached_property
    def _steps(self) -> Floats | None:
        return self._balanced(None)

    def _balanced(self, start: Floats | None) -> Floats | None:
        """The flow with `unit @ flow = 1`; None if factors must find it."""
        if self._factorised:
            return None
        occupation = balanced(self.iteration, start)
        if occupation is None and self.strategy.method != Technique.FACTORS:
            self._give_up()
        return None if occupation is None else occupation / self.pace

    def _give_up(self) -> None:
        """Iteration has failed, so factors must do."""
        if not self.iteration.affordable:
            raise SolveError(
                f"a policy's chain of {self.iteration.unit.size:,} states mixes too slowly to "
                "solve by iteration, and is too entangled to factorise. Merge similar states."
            )


def balanced(iteration: Corrector, start: Floats | None, share: float = 0.0) -> Floats | None:
    """The flow with `unit @ flow = 1`; None if the rounds are spent.

    It begins at the course's last flow, and may leave this `share` of that one's imbalance. With
    no such share it is None too once the course comes to factors, which do better directly.
    """
    strategy, rough = iteration.strategy, None
    occupation = (
        np.ones(iteration.unit.size)
        if strategy.occupation is None
        else strategy.occupation + _ROUNDING**2
    )
    entering = start / start.sum() if iteration.terminates and start is not None else 0.0
    for _ in range(_ROUNDS):
        if strategy.method == Technique.FACTORS and not share:
            break
        occupation = occupation / (iteration.unit @ occupation)
        residual = entering + iteration.backward(occupation) - occupation
        left = np.abs(residual).sum()
        rough = share * left if rough is None else rough
        if left <= (target := max(rough, _IMBALANCE * np.abs(occupation).sum())):
            strategy.occupation = np.maximum(occupation + residual, 0.0)
            return strategy.occupation
        change, factor = iteration.occupation_correction(occupation, residual, 0.3 * target / left)
        iteration.review(factor)
        occupation += change
    return None
