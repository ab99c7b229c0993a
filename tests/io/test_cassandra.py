"""The grammar of .POMDP and .MDP files, against arrays worked out by hand."""

import numpy as np
import pytest

import mdplp
from mdplp import ModelError
from tests.io.models import saved

BLURRED = "states: {0} actions: 1 observations: {0} T: * uniform O: * uniform"
HEAD = "values: cost\nstates: a b c\nactions: x R\n"
STAY = "T: * identity\n"


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: mdplp.read(saved(tmp_path, "m.POMDP", text), **options)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("", [1 / 3] * 3),
        ("start: uniform", [1 / 3] * 3),
        ("start:\n0.5 .25\n25e-2", [0.5, 0.25, 0.25]),
        ("start: 0 0 1", [0, 0, 1]),
        ("start: b", [0, 1, 0]),
        ("start: 2", [0, 0, 1]),
        ("start: a c", [0.5, 0, 0.5]),
        ("start include: 0 b", [0.5, 0.5, 0]),
        ("start exclude : a", [0, 0.5, 0.5]),
    ],
)
def test_start_and_reset(read, text, law):
    mdp = read(f"{HEAD}{text}\n{STAY}T: R : c reset")
    assert mdp.start.tolist() == law
    assert mdp.transitions.toarray()[-1].tolist() == law


def test_later_entries_override_earlier_ones(read):
    mdp = read(
        """states : 2 actions: 2 values: rewards  # no discount
        T: 0 : 0 : 0 0.3   T: * uniform
        T: 1 : * 0 1       T:1:1:0 1  T:1:1:1 0
        R: 0 1 2 3 4       R: 1 : 0 5 6   R: * : 1 : 0 7
        """
    )
    assert mdp.transitions.toarray().tolist() == [[0.5, 0.5], [0, 1], [0.5, 0.5], [1, 0]]
    assert mdp.measures["reward"].tolist() == [1.5, 6, 5.5, 7]
    assert (mdp.discount, mdp.observations, list(mdp.states)) == (None, None, [0, 1])


SEEN = """discount: 0.5 values: cost states: a b actions: x observations: u v never
start: a
T: x 0.25 0.75 0 1
O: x : a 0.5 0.5 0
O: * : b : u 0.2   O: x : b : v 0.8
"""


@pytest.mark.parametrize(
    ("rewards", "cost"),
    [
        ("R: * : * : * : * 1  R: x : a : b : v 11", 1 + 0.75 * 0.8 * 10),
        ("R: x : a : b : v 11  R: * : * : * : * 1", 1),
        ("R: * : * : * : * 1  R: * : * : * : u 0", 0.25 * 0.5 + 0.75 * 0.8),
        ("R: x : a : b 10 20 30", 0.75 * 18),
        ("R: * : * : * : * - 1", -1),
        ("R: x : a : b + 10 -\n20 30", 0.75 * -14),
        ("R: * : * : * : * : - 2", -2),
        ("T: x : a : a : 1.0  T: x : a : b : 0  R: x : a : a : u : 4", 2),
        ("O: x : b : u : 1  O: x : b : v : 0  R: x : a : b : u 4", 3),
        ("R: * : * : * : * 9  R: x : a 2 0 0 0 5 0", 0.25 * 1 + 0.75 * 4),
    ],
)
def test_rewards_by_observation(read, rewards, cost):
    assert read(SEEN + rewards).measures["cost"][2] == pytest.approx(cost)


def test_states_carry_the_last_observation(read):
    mdp = read(SEEN)
    assert mdp.states == (("a", "u"), ("a", "v"), ("a", "start"), ("b", "u"), ("b", "v"))
    np.testing.assert_allclose(mdp.transitions.toarray()[2], [0.125, 0.125, 0, 0.15, 0.6])
    assert mdp.discount == 0.5
    assert {state for state, _ in read(SEEN, start="b").states} == {"b"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "T: x : a : d 1", "line 4: unknown state 'd'"),
        (HEAD + "T: x : a\n0.5 0.5\nT: R identity", "line 6: found 'T' in place of one of the 3"),
        (HEAD + "T: x : a 1 0 0 0", "line 4: .*a number too many"),
        (HEAD + "T: x : a : a - 1", "line 4: the probability -1"),
        (HEAD + STAY + "R: x : a : a - -1", "line 5: found '--1'"),
        (HEAD + "T: x : a", "line 4: .*cut short"),
        (HEAD + "start: 0.5 0.5\n" + STAY, "line 4: .*2 numbers for 3 states"),
        (HEAD + "T: x identity", "action 'R': probabilities sum to 0"),
        (HEAD + STAY + "O: * uniform", "line 5: .*needs 'observations:'"),
        ("states: 999999999\nactions: 2\nT: * uniform", "line 1: .*limit"),
        ("states: 99999\nactions: 2\nT: * uniform", "line 3: .*limit"),
        ("states: 9999999\nactions: 2\nT: 0 : 0 : 0 1", "only 1 transitions"),
        (BLURRED.format(400) + " R: * : * : * : 0 1", "limit"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ModelError, match=f"m.POMDP.*{message}"):
        read(text)


def test_a_product_past_the_limit_is_refused_only_when_it_is_needed(read):
    mdp = read(BLURRED.format(300) + " R: * : 0 : * : * 600")
    assert mdplp.solve(mdp).value == pytest.approx(2)
    with pytest.raises(ModelError, match="with this sensor .* limit"):
        _ = mdp.transitions
