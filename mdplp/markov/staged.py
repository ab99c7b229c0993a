"""The total over a finite horizon: `v[t] = cost[t] + P v[t + 1]`, with `v[stages] = 0`."""

from functools import cached_property

import numpy as np

from mdplp.core.kernel import Kernel
from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Floats


class StagedEvaluation:
    """A policy with weights for each stage, one stage after another in a flat vector."""

    def __init__(self, kernel: Kernel, weights: Floats, deadline: Deadline) -> None:
        self.kernel, self.weights, self._deadline = kernel, weights, deadline
        self._rules = weights.reshape(-1, kernel.pair_state.size)
        self._last: tuple[Floats, Floats] | None = None

    @cached_property
    def occupation(self) -> Floats:
        """The probability of each decision, from the model's start."""
        kernel = self.kernel
        occupation = np.empty(self._rules.shape)
        distribution, forward = kernel.start, kernel.matrix.T
        for stage, rule in enumerate(self._rules):
            self._deadline.check()
            occupation[stage] = distribution[kernel.pair_state] * rule
            distribution = forward @ occupation[stage]
        return occupation.ravel()

    def level(self, measure: Floats) -> float:
        """The expected total from the model's start."""
        return float(measure @ self.occupation)

    def values(self, cost: Floats) -> Floats:
        """The expected total from each state at the first stage."""
        return self.stage_values(cost)[0]

    def stage_values(self, cost: Floats) -> Floats:
        """The expected total of what is still to come, by `[stage, state]`."""
        if self._last is not None:
            known, values = self._last
            if np.array_equal(known, cost):
                return values
            if np.array_equal(known, -cost):
                return -values
        kernel, costs = self.kernel, cost.reshape(self._rules.shape)
        values = np.empty((len(costs), kernel.states))
        later: Floats = np.zeros(kernel.states)
        for stage in reversed(range(len(costs))):
            self._deadline.check()
            later = kernel.mean(self._rules[stage], costs[stage] + kernel.matrix @ later)
            values[stage] = later
        self._last = cost.copy(), values
        return values
