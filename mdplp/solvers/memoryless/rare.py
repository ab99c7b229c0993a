"""A random search for policies that rely on rare actions.

The long-run average jumps where a probability reaches 0 and the recurrent classes change. Near
there it depends on the ratios of tiny probabilities, which neither a gradient nor a relaxation
sees. So this search changes probabilities by orders of magnitude, and evaluates exactly.
"""

import math

import numpy as np

from mdplp.numerics.arrays import Floats
from mdplp.solvers.memoryless.incumbent import Incumbent
from mdplp.solvers.memoryless.space import Space

_STEPS = 40
_DECADES = 12  # of the probabilities that are drawn
_LEAST = 1e-15  # a smaller probability is lost in the sum with the others
_RARE = 0.01


def climb(incumbent: Incumbent, rng: np.random.Generator) -> tuple[Floats, float]:
    """The end and the value of a walk that never gets worse, from the incumbent or at random."""
    space = incumbent.space
    if rng.random() < 0.5:
        theta = incumbent.theta
    else:
        theta = space.normalised(10 ** rng.uniform(-_DECADES, 0, space.owner.size))
    value, trial = math.inf, theta
    for _ in range(_STEPS):
        if space.deadline.expired():
            break
        judged = incumbent.judge(trial, incumbent.z)
        reached = math.inf if judged is None else judged.value
        if reached <= value:
            theta, value = trial, reached
        trial = _neighbour(space, theta, rng)
    return theta, value


def _neighbour(space: Space, theta: Floats, rng: np.random.Generator) -> Floats:
    changed, entry = theta.copy(), rng.integers(theta.size)
    match rng.choice(["drop", "redraw", "nudge", "rarer"]):
        case "drop":
            changed[entry] = 0.0
        case "redraw":
            changed[entry] = 10 ** rng.uniform(-_DECADES, 1)
        case "nudge":
            changed[entry] *= rng.lognormal()
        case "rarer":  # keeps the ratios of the rare actions
            changed[theta < _RARE] *= _RARE
    return space.snapped(space.normalised(changed), _LEAST)
