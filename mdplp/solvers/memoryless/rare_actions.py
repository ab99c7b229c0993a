"""Local searches for policies that rely on rare actions.

The long-run average jumps where a probability reaches 0 and the recurrent classes change. Near
there it depends on the ratios of tiny probabilities, which neither a gradient nor a relaxation
sees. So one search is stochastic hill climbing that changes probabilities by orders of magnitude.
The other enumerates the single rare actions that could lead into a given recurrent class.
"""

import math
from itertools import islice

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


def best_rare_action(
    incumbent: Incumbent, theta: Floats, occupation: Floats
) -> tuple[Floats, Floats]:
    """A policy that keeps this occupation measure, and marks the action best added to it rarely.

    That action should lead from other recurrent classes to this one, and not back. Whether it does
    also depends on the observations that the class never meets, so their actions are tried too.
    """
    space, theta = incumbent.space, incumbent.space.snapped(theta)
    unmet = np.flatnonzero(space.siblings(space.pooled(occupation)) <= tuning.NOISE)
    policies = [theta, *(space.switched(theta, entry) for entry in unmet[:, None])]
    trials = (
        (plain, space.observations.weights(entry))
        for plain in policies
        for entry in np.flatnonzero(plain == 0)[:, None]
    )

    def value(trial: tuple[Floats, Floats]) -> float:
        found = incumbent.evaluate(
            space.normalised(trial[0] + tuning.PROBE * trial[1]), incumbent.z
        )
        return math.inf if found is None else found.value

    return min(islice(trials, tuning.PROBES), key=value, default=(theta, 0 * theta))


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
