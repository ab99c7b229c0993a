"""What the evaluations of a stationary policy share, with or without discount."""

from collections import deque
from functools import cached_property

import numpy as np

from mdplp.core.kernel import Kernel
from mdplp.markov.chain import Chain, Values
from mdplp.markov.corrections import Strategy
from mdplp.markov.rare_events import RARE
from mdplp.numerics.arrays import Floats, Ints
from mdplp.numerics.tuning import FEW_STATES

_REMEMBERED = 4  # measures whose solution is kept


class StationaryEvaluation:
    """A stationary policy on a kernel."""

    def __init__(self, kernel: Kernel, weights: Floats, strategy: Strategy | None = None) -> None:
        self.kernel, self.weights, self._strategy = kernel, weights, strategy or Strategy()
        self._solved: deque[tuple[Floats, Values]] = deque(maxlen=_REMEMBERED)

    @cached_property
    def chain(self) -> Chain:
        kernel, weights = self.kernel, self.weights
        termination = (
            None if kernel.termination is None else kernel.mean(weights, kernel.termination)
        )
        return Chain(
            kernel.rates_under(weights),
            kernel.mean(weights, kernel.duration),
            termination,
            self._strategy,
        )

    @cached_property
    def occupation(self) -> Floats:
        """The occupation measure by pair, from the model's start."""
        return self.chain.occupation(self.kernel.start)[self.kernel.pair_state] * self.weights

    def solve(self, cost: Floats, exact: bool = False) -> Values:
        """The solution of the evaluation equations for a measure by pair."""
        amounts = self.kernel.mean(self.weights, cost)
        values = None if exact else self._recall(amounts)
        if values is None:
            values = self.chain.solve(amounts, exact)
            found = values.gain if self.chain.termination is None else values.high
            if self._sharpened(amounts, float(self.kernel.start @ np.abs(found))):
                values = self.chain.solve(amounts, exact)
            self.remember(amounts, values)
        return values

    def level(self, measure: Floats) -> float:
        """`measure @ flow`. From then on the flow is accurate enough for this measure."""
        if self.kernel.states > FEW_STATES and not self.rare:
            sizes = np.abs(measure)
            self._sharpened(self.kernel.mean(self.weights, sizes), float(sizes @ self.occupation))
        return float(measure @ self.occupation)

    @property
    def rare(self) -> bool:
        """Whether the chain is solved so that tiny figures keep their digits."""
        return self._strategy.rare

    def _sharpened(self, amounts: Floats, value: float) -> bool:
        """Change to such a solver, if a value is too small beside the amounts by state."""
        kernel = self.kernel
        if kernel.states <= FEW_STATES or self.rare:
            return False
        steps = 1 / (
            kernel.duration.min() if kernel.termination is None else kernel.termination.max()
        )
        if not value < RARE * steps * np.abs(amounts).max():
            return False
        if not amounts[self.chain.visited(kernel.start)].any():
            return False
        self._strategy = Strategy(self._strategy.deadline, rare=True)
        self.release()
        vars(self).pop("occupation", None)
        return True

    def remember(self, amounts: Floats, values: Values) -> None:
        """Keep a solution for amounts by state."""
        self._solved.appendleft((amounts, values))

    def release(self) -> None:
        """Free the chain's matrices. What has been computed is kept."""
        vars(self).pop("chain", None)

    def _recall(self, amounts: Floats) -> Values | None:
        for known, values in self._solved:
            if np.array_equal(known, amounts):
                return values
            if np.array_equal(known, -amounts):
                return -values
        return None


class AverageEvaluation(StationaryEvaluation):
    """A stationary policy under the average criterion. Its flow is decisions per unit of time."""

    @property
    def classes(self) -> Ints:
        """The recurrent class of each state, or -1 if it is transient."""
        return self.chain.classes

    @property
    def decisions(self) -> Floats:
        """The long-run share of decisions by pair, from the model's start."""
        kernel = self.kernel
        if self.classes.max() == 0:
            return self.occupation / self.occupation.sum()
        pace = self.chain.gain(np.ones(kernel.states))
        return self.occupation / pace[kernel.pair_state]

    @property
    def passing(self) -> Floats:
        """The expected number of decisions by pair before a recurrent class is entered."""
        return self.chain.solver.passing(self.kernel.start)[self.kernel.pair_state] * self.weights

    def values(self, cost: Floats) -> Floats:
        """The average per unit of time, from each state."""
        amounts = self.kernel.mean(self.weights, cost)
        if known := self._recall(amounts):
            return known.gain
        gain = self.chain.gain(amounts)
        if self._sharpened(amounts, float(self.kernel.start @ np.abs(gain))):
            return self.chain.gain(amounts)
        return gain

    def bias(self, cost: Floats) -> Floats:
        """The relative values whose mean over time is 0 in each class."""
        values, time = self.solve(cost, exact=self.kernel.states <= FEW_STATES), self.chain.time
        return values.high - self.chain.gain(values.high * time)


class TotalEvaluation(StationaryEvaluation):
    """A stationary policy on a kernel that leaks. Its flow is the expected number of decisions."""

    def values(self, cost: Floats) -> Floats:
        """The expected total from each state."""
        return self.solve(cost).high


def evaluate_stationary(
    kernel: Kernel, weights: Floats, strategy: Strategy | None = None
) -> AverageEvaluation | TotalEvaluation:
    """What a decision rule does, if it is used at every step."""
    kind = AverageEvaluation if kernel.runs_for_ever else TotalEvaluation
    return kind(kernel, weights, strategy)
