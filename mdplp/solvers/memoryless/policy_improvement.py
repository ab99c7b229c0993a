"""Policy improvement by observation: a local search among deterministic policies.

As in Howard's policy iteration, each observation switches to the action of best advantage, here
summed over its states with their visits as weights (Jaakkola, Singh and Jordan 1994). With the
state hidden such a step can make the policy worse. So each is evaluated, and halved if it fails.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from mdplp.numerics.arrays import Floats
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.trial_policy import TrialPolicy


def improve(current: TrialPolicy) -> TrialPolicy:
    """Switch actions while that brings the limits nearer, and then while it lowers the value."""
    space, units = current.space, current.units

    def infeasibility(point: TrialPolicy) -> float:
        return float(np.maximum(np.abs(point.misses) / units[1:] - tuning.NOISE, 0.0).sum())

    def is_better(trial: TrialPolicy) -> bool:
        if infeasibility(current):
            return infeasibility(trial) < infeasibility(current)
        enough = current.value - tuning.NOISE * current.units[0]
        return trial.value < enough and not infeasibility(trial)

    while True:
        if infeasibility(current):
            weights = np.append(0.0, np.sign(current.misses))
        else:
            weights = np.append(1.0, np.zeros(current.misses.size))
        gradient = current.gradient(weights / units)[: current.theta.size]
        for theta in _switches(current, gradient):
            if space.deadline.expired():
                return current
            if is_better(trial := TrialPolicy.at(space, theta, current.z)):
                current = trial
                break
        else:
            return current


def _switches(current: TrialPolicy, gradient: Floats) -> Iterator[Floats]:
    """Policies to try: all switches that look good, then ever fewer, then single ones."""
    space = current.space
    promising = np.argsort(gradient, kind="stable")[: np.count_nonzero(gradient < 0)]
    best = promising[np.isin(promising, space.observations.best(gradient))]
    while best.size > 1:
        if space.admits(theta := space.switched(current.theta, best)):
            yield theta
        best = best[: best.size // 2]
    singles = (space.switched(current.theta, entry) for entry in promising[:, None])
    yield from islice(filter(space.admits, singles), tuning.SINGLE_SWITCHES)
