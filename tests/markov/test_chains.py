import numpy as np
import pytest
import scipy.sparse as sp

from mdplp import MDP, ModelWarning, evaluate


def chain(P, cost, **options):
    """The evaluation of the only policy."""
    states = np.arange(len(cost))
    mdp = MDP.from_pairs(states, 0 * states, P, cost=cost, **options)
    return evaluate(mdp, dict.fromkeys(mdp.states, 0))


def walk(up, down):
    up[-1] = down[0] = 0.0
    return sp.diags_array([down[1:], 1 - up - down, up[:-1]], offsets=[-1, 0, 1], format="csr")


def test_shares_of_decisions_and_of_time_with_two_classes():
    P = [[0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    found = chain(P, [0, 10, 1, 7], duration=[1, 5, 1, 3], start=0)
    assert found.value == pytest.approx(2)
    assert found.occupation.tolist() == pytest.approx([0, 1 / 2, 1 / 4, 1 / 4])
    assert found.stationary.tolist() == pytest.approx([0, 1 / 2, 1 / 8, 3 / 8])


def test_the_tail_of_a_long_queue_keeps_its_digits():
    states = np.arange(2000)
    found = chain(walk(np.full(2000, 0.36), np.full(2000, 0.4)), states)
    assert found.value == pytest.approx(9)
    assert found.stationary.to_numpy() == pytest.approx(0.1 * 0.9**states, rel=1e-8, abs=0)


def test_a_long_fair_game_ends_at_either_side():
    up, down = np.full((2, 1001), 0.5)
    up[0] = down[-1] = 0.0
    found = chain(walk(up, down), np.arange(1001) == 1000, start=300)
    assert found.values.to_numpy() == pytest.approx(np.arange(1001) / 1000)
    assert found.stationary[[0, 1000]].tolist() == pytest.approx([0.7, 0.3])


def test_two_wells_beyond_the_range_of_a_double_are_warned_of():
    lower = np.arange(2000) < 1000
    P = walk(np.where(lower, 0.1, 0.4), np.where(lower, 0.4, 0.1))
    with pytest.warns(ModelWarning, match="beyond double precision"):
        assert chain(P, lower).stationary.sum() == pytest.approx(1)


def test_states_that_are_seldom_left_do_not_change_where_a_chain_ends():
    rng, states = np.random.default_rng(0), 700
    P = np.zeros((states, states))
    P[np.arange(2, states).repeat(4), rng.integers(0, states, 4 * (states - 2))] = 1.0
    P[0, 0] = P[1, 1] = 1.0
    P /= P.sum(axis=1, keepdims=True)
    ends = np.linalg.solve(np.eye(states - 2) - P[2:, 2:], P[2:, 1])
    leaving = np.where(rng.random(states) < 0.1, 1e-12, 1.0)
    lazy = sp.csr_array(leaving[:, None] * P + np.diag(1 - leaving))
    found = chain(lazy, np.arange(states) == 1)
    assert found.values.to_numpy()[2:] == pytest.approx(ends, rel=1e-9)
    assert found.stationary[1] == pytest.approx((ends.sum() + 1) / states, rel=1e-9)
