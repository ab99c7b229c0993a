"""Backward induction over a finite horizon (Bellman, 1957; Puterman, 4.5).

    v[n] = min over actions of (cost[n] + P v[n + 1]),   v[stages] = 0

Each term is rounded down, so the recursion itself gives the bound.
"""

import numpy as np

from mdplp.core.kernel import Kernel
from mdplp.core.monitor import Monitor
from mdplp.markov.staged import StagedEvaluation
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats
from mdplp.solvers.mdp.certificate import Optimum, rounding_share


class BackwardInduction:
    """An `MdpSolver` for a kernel with a horizon."""

    def __init__(self, kernel: Kernel, monitor: Monitor) -> None:
        self.kernel, self.monitor = kernel, monitor

    def evaluate(self, weights: Floats) -> StagedEvaluation:
        return StagedEvaluation(self.kernel, weights, self.monitor)

    def optimum(
        self, cost: Floats, guess: Floats | None = None, tolerance: float | None = None
    ) -> Optimum:
        """It is exact whatever the `tolerance`. Ties keep the action of `guess`."""
        kernel, pairs = self.kernel, self.kernel.pair_state.size
        share = rounding_share(kernel) + tolerances.ROW_EXACT
        advantage = (cost - share * np.abs(cost)).reshape(-1, pairs)
        choice, bounds = np.empty((kernel.stages, kernel.states), int), np.zeros(kernel.states)
        for stage in reversed(range(kernel.stages)):
            self.monitor.check()
            totals = advantage[stage]
            totals += kernel.matrix @ (bounds - share * np.abs(bounds))
            best = kernel.best(totals)
            bounds = totals[best]
            totals -= bounds[kernel.pair_state]
            if guess is not None:
                given = kernel.best(-guess.reshape(-1, pairs)[stage])
                best = np.where(totals[given] <= share * np.abs(bounds), given, best)
            choice[stage] = best + stage * pairs
        weights = np.zeros(cost.size)
        weights[choice] = 1.0
        evaluation = self.evaluate(weights)
        values, method = evaluation.values(cost), "backward induction"
        return Optimum(choice.ravel(), evaluation, values, bounds, advantage.ravel(), method)
