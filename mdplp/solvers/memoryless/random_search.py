"""Stochastic hill climbing on a logarithmic scale, for policies that rely on rare actions.

The long-run average jumps where a probability reaches 0 and the recurrent classes change. Near
there it depends on the ratios of tiny probabilities, which neither a gradient nor a relaxation
sees. So this search changes probabilities by orders of magnitude.
"""

import math

import numpy as np

from mdplp.numerics.arrays import Floats
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.incumbent import Incumbent
from mdplp.solvers.memoryless.policies import PolicySpace

_LOST = 1e-15  # a smaller probability is lost in the sum with the others


def search_rare_actions(incumbent: Incumbent, rng: np.random.Generator) -> tuple[Floats, float]:
    """The end and the value of a walk that never gets worse, from the incumbent or at random."""
    space = incumbent.space
    if rng.random() < 0.5:
        theta = incumbent.theta
    else:
        theta = space.normalised(10 ** rng.uniform(-tuning.DECADES, 0, space.observation.size))
    value, trial = math.inf, theta
    for _ in range(tuning.RANDOM_STEPS):
        if space.deadline.expired():
            break
        found = incumbent.evaluate(trial, incumbent.z)
        reached = math.inf if found is None else found.value
        if reached <= value:
            theta, value = trial, reached
        trial = _neighbour(space, theta, rng)
    return theta, value


def _neighbour(space: PolicySpace, theta: Floats, rng: np.random.Generator) -> Floats:
    changed, entry = theta.copy(), rng.integers(theta.size)
    match rng.choice(["drop", "redraw", "nudge", "rarer"]):
        case "drop":
            changed[entry] = 0.0
        case "redraw":
            changed[entry] = 10 ** rng.uniform(-tuning.DECADES, 1)
        case "nudge":
            changed[entry] *= rng.lognormal()
        case "rarer":  # keeps the ratios of the rare actions
            changed[theta < tuning.RARE] *= tuning.RARE
    return space.snapped(space.normalised(changed), _LOST)
