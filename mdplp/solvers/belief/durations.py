"""When the bound on a long-run average holds for a semi-Markov model.

The finite MDP divides the mean cost by the mean duration. A policy's value is instead the mean of
that ratio over its recurrent classes. The two agree if the durations can be seen, or if classes
can be told apart or merge. They can unless two states may look alike, and stay apart, for ever.
"""

import numpy as np
import scipy.sparse as sp

from mdplp.solvers.belief.pomdp import Pomdp, one_hot


def hides_durations(pomdp: Pomdp) -> bool:
    """Whether a policy may have recurrent classes that look alike and take different times."""
    kernel, block = pomdp.kernel, pomdp.block[pomdp.kernel.pair_state]
    slot = np.arange(block.size) - kernel.offsets[kernel.pair_state]
    like_first = kernel.duration == kernel.duration[kernel.offsets[pomdp.first[block]] + slot]
    if not kernel.runs_for_ever or like_first.all():
        return False
    leads = sp.csr_array(pomdp.outcomes.sign())
    shows = one_hot(pomdp.observation, int(pomdp.observation.max()) + 1)
    ends_in, seen = one_hot(pomdp.state, kernel.states), (leads @ shows).sign()

    # Two pairs with one action, which can be followed by the same observations.
    action = one_hot(block * int(pomdp.slots.max()) + slot, (block.max() + 1) * pomdp.slots.max())
    one, other = sp.triu(action @ action.T, k=1).nonzero()
    alike = abs(seen[one] - seen[other]).sum(axis=1) == 0
    one, other, look_alike = one[alike], other[alike], shows @ shows.T
    while one.size:  # drop those that can lead to one state, or to two that cannot stay apart
        states = kernel.pair_state[one], kernel.pair_state[other]
        apart = sp.csr_array((np.ones(one.size), states), (kernel.states,) * 2)
        ending = look_alike - look_alike * (ends_in @ (apart + apart.T).sign() @ ends_in.T)
        lasts = ((leads @ ending)[one] * leads[other]).sum(axis=1) == 0
        if lasts.all():
            return True
        one, other = one[lasts], other[lasts]
    return False
