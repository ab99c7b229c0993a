import numpy as np
import pytest
import scipy.sparse as sp

from mdplp import MDP, solve

ROUND, COPIES = 300, 3  # small end components that together make a large model


def test_a_change_that_can_always_be_put_off_is_made():
    """State 0 waits at a cost of 1, or sets off on a round whose reward lies beyond the lookahead.

    With no discount, to wait and then set off would seem as good as to set off now.
    """
    state = np.append(0, np.arange(ROUND))
    after = np.append(0, (np.arange(ROUND) + 1) % ROUND)
    cost = np.ones(ROUND + 1)
    cost[1], cost[-1] = 2.0, -30.0
    moves = sp.csr_array((np.ones(after.size), (np.arange(after.size), after)))
    mdp = MDP.from_pairs(
        np.concatenate([state + copy * ROUND for copy in range(COPIES)]),
        np.tile(np.arange(ROUND + 1) == 1, COPIES).astype(int),
        sp.block_diag([moves] * COPIES, format="csr"),
        cost=np.tile(cost, COPIES),
    )
    best = solve(mdp)
    assert (best.status, best.value) == ("optimal", pytest.approx(cost[1:].mean()))
    assert best.method == "policy iteration by end component"
