"""The way out of local traps: route all states to the best one.

Random costs on a line or a grid make many *pockets*, sets of states that a policy nearly never
leaves, each with a gain of its own. Relative values then have cliffs between the pockets' basins,
and an improvement moves a cliff by only a few states. So pockets are treated as policy iteration
treats recurrent classes (Puterman, 9.5): the best keeps its actions, and all other states take a
path to it. From there improvement is local, and quick.
"""

import numpy as np
import scipy.sparse as sp

from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Bools, Floats
from mdplp.numerics.factors import rough_factors
from mdplp.solvers import tuning


def best_pocket(rates: sp.csr_array, h: Floats, deadline: Deadline) -> Bools:
    """The states that are likely to reach the centre of the pocket whose mean `h` is least.

    It is sought in the policy's chain on the lowest states, which ends when it leaves them.
    """
    count = min(tuning.LOW_STATES, h.size // 4)
    low = np.sort(np.argpartition(h, count)[:count])
    outside = np.ones(h.size)
    outside[low] = 0.0
    rows = rates[low]
    chain = rough_factors(rows[:, low], rows @ outside + 1 / tuning.POCKET_STEPS, deadline)
    mean = chain.totals(h[low] - h.min()) / chain.totals(np.ones(count))
    centre = chain.visits(_only(mean.argmin(), count)).argmax()
    visits_to_centre = chain.totals(_only(centre, count))
    pocket = np.zeros(h.size, bool)
    pocket[low] = visits_to_centre >= visits_to_centre[centre] / 2
    return pocket


def _only(state: np.intp, states: int) -> Floats:
    return (np.arange(states) == state).astype(float)
