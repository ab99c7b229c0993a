"""The long-run average of a stationary policy, on any chain.

Each recurrent class has the gain `law @ cost / law @ duration`, where `law` is its stationary law
of decisions. A transient state has the mean of these gains under the chances of absorption.
"""

import numpy as np

from mdplp.arrays import Floats, Ints
from mdplp.chain.equations import FEW_STATES
from mdplp.chain.iteration import Course
from mdplp.chain.kernel import Kernel
from mdplp.chain.stationary import Run
from mdplp.model.mdp import MDP


class LongRun(Run):
    """A stationary policy under the average criterion. Its flow is decisions per unit of time."""

    def __init__(self, mdp: MDP | Kernel, weights: Floats, course: Course | None = None) -> None:
        super().__init__(mdp if isinstance(mdp, Kernel) else Kernel.of(mdp), weights, course)

    @property
    def classes(self) -> Ints:
        """The recurrent class of each state, or -1 if it is transient."""
        return self.chain.classes

    @property
    def decisions(self) -> Floats:
        """The long-run share of decisions by pair, from the model's start."""
        kernel = self.kernel
        if self.classes.max() == 0:
            return self.flow / self.flow.sum()
        pace = self.chain.gain(np.ones(kernel.states))
        return self.flow / pace[kernel.pair_state]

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
