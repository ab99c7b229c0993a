import dataclasses
import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from mdplp import MDP, MdplpError, ModelError, ModelWarning, TimeIn, solve
from tests.models import pump

P = [[[0.5, 0.5], [1, 0]], [[0, 1], [0, 1]]]
LABELS = {"states": ["up", "down"], "actions": ["run", "rest"]}


def test_every_constructor_gives_the_same_model():
    moves = {
        ("new", "run"): {"new": 0.8, "worn": 0.2},
        ("worn", "run"): [("worn", 0.3), ("failed", 0.4), ("worn", 0.3), ("never", 0)],
        ("worn", "repair"): {"new": 1},
        ("failed", "replace"): {"new": 1},
    }
    costs = dict(zip(moves, [0, 10, 60, 200], strict=True))
    rules = MDP.from_rules(
        "new",
        lambda s: [a for t, a in moves if t == s],
        lambda s, a: moves[s, a],
        cost=lambda s, a: costs[s, a],
    )
    dense = np.full((3, 3, 3), np.nan)
    dense[0, :2], dense[1, 1], dense[2, 2] = [[0.8, 0.2, 0], [0, 0.6, 0.4]], [1, 0, 0], [1, 0, 0]
    names = {"states": pump().states, "actions": pump().actions}
    cost = np.array([[0, np.inf, np.inf], [10, 60, np.inf], [np.inf, np.inf, 200]])
    arrays = MDP.from_arrays(dense, cost=cost, allowed=np.isfinite(cost), **names)
    rows = pump().transitions[[3, 2, 0, 1]]
    shuffled = MDP.from_pairs([2, 1, 0, 1], [2, 1, 0, 0], rows, cost=[200, 60, 0, 10], **names)
    for mdp in (rules, arrays, shuffled):
        assert mdp.pairs == tuple(moves)
        assert mdp.measures["cost"].tolist() == [0, 10, 60, 200]
        assert mdp.transitions.toarray() == pytest.approx(pump().transitions.toarray())


def test_costs_by_transition_are_averaged():
    mdp = MDP.from_arrays(P, cost=[[[2, 4], [7, np.nan]], [[0, 1], [0, 3]]])
    assert mdp.measures["cost"].tolist() == [3, 1, 7, 3]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"P": [[[0.5, 0.4], [1, 0]], P[1]]}, "state 'up', action 'run': probabilities sum to 0.9"),
        ({"P": [[[1.5, -0.5], [1, 0]], P[1]]}, "'up', action 'run'.*state 'down' is -0.5"),
        ({"P": [P[0], [[0, 1], [np.nan, 1]]]}, "'down', action 'rest'.* is nan"),
        ({"P": np.array(P) * 100}, "percentages"),
        ({"P": np.ones((2, 3, 2))}, r"P\[0\] has shape \(3, 2\)"),
        ({"P": [[[1, 0], [1]]]}, "uneven rows"),
        ({"P": []}, "list of matrices"),
        ({"cost": [[1, 2], [np.inf, 4]]}, "state 'down', action 'run': cost is inf"),
        ({"cost": [1, 2, 3]}, r"cost has shape \(3,\)"),
        ({"cost": None}, "either cost="),
        ({"reward": 1}, "either cost="),
        ({"measures": {"cost": 1}}, "another name"),
        ({"duration": [[1, 0], [1, 1]]}, "'up', action 'rest': duration is 0"),
        ({"allowed": [[1, 1], [0, 0]]}, "state 'down' has no action"),
        ({"allowed": [[1, 1], [1, 0]], "observation": "oo"}, "observation 'o'.*'down' has 'run'"),
        ({"allowed": [[0, 1], [1, 0]], "observation": "oo"}, "differ in their actions"),
        ({"observation": {"up": 1}}, "none for state 'down'"),
        ({"states": ["up", "up"]}, "'up' is listed twice"),
        ({"states": [["up"], ["down"]]}, "not hashable"),
        ({"actions": ["run"]}, "1 labels.* 2 actions"),
        ({"start": "upp"}, "Did you mean 'up'"),
        ({"start": {"up": 0.5}}, "start: probabilities sum to 0.5"),
    ],
)
def test_errors_name_the_place(changes, words):
    with pytest.raises(ModelError, match=words):
        MDP.from_arrays(**{"P": P, "cost": 1, **LABELS, **changes})


def test_all_problems_come_at_once():
    with pytest.raises(ModelError) as caught:
        MDP.from_pairs([1, 0, 1], [0, 0, 0], [[1, 0], [0.5, 0], [1, 0]], cost=[0, np.nan, 0])
    error = pickle.loads(pickle.dumps(caught.value))
    assert len(error.problems) == 3
    assert "state 1, action 0: the pair is given twice" in str(error)
    assert isinstance(error, ValueError) and isinstance(error, MdplpError)


def test_rounded_rows_are_rescaled_and_far_ones_warned_of_once():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quiet = MDP.from_arrays([np.full((3, 3), 0.333333)], cost=0)
    with pytest.warns(ModelWarning, match="state 1.* 0.99") as caught:
        loud = MDP.from_arrays([[[0.333] * 3, [0.33] * 3, [0.333] * 3]], cost=0)
    assert len(caught) == 1 and caught[0].filename == __file__
    for mdp in (quiet, loud):
        assert mdp.transitions.toarray() == pytest.approx(np.full((3, 3), 1 / 3), abs=1e-15)


def test_a_model_is_immutable_and_leaves_its_inputs_alone():
    rows, cost = sp.csr_array([[0.499999, 0.5], [1, 0]]), np.array([1.0, 2.0])
    mdp = MDP.from_pairs([0, 1], [0, 0], rows, cost=cost)
    cost[0] = 9
    assert mdp.measures["cost"][0] == 1 and rows[0, 0] == 0.499999
    for copy in (mdp, pickle.loads(pickle.dumps(mdp, 4))):
        with pytest.raises(dataclasses.FrozenInstanceError):
            copy.start = None
        with pytest.raises(TypeError):
            copy.measures["cost"] = cost
        for array in (copy.start, copy.measures["cost"], copy.transitions.data, copy.pair_state):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_a_large_sparse_model_stays_sparse():
    ring = sp.eye_array(200_000, k=1) + sp.eye_array(200_000, k=1 - 200_000)
    mdp = MDP.from_arrays([ring, sp.eye_array(200_000)], cost=[ring * 3, ring])
    assert mdp.transitions.nnz == 400_000
    assert mdp.measures["cost"][:4].tolist() == [3, 0, 3, 0]


def test_measures_by_name_states_and_pairs():
    mdp = pump(duration=[1, 2, 3, 4])
    assert mdp.weights(TimeIn("worn", "failed")).tolist() == [0, 2, 3, 4]
    assert mdp.weights({("worn", "repair"): 5}).tolist() == [0, 0, 5, 0]
    with pytest.raises(ModelError, match="Did you mean 'downtime'"):
        mdp.weights("down time")
    with pytest.raises(ModelError, match="state 'new' has no action 'repair'"):
        mdp.weights({("new", "repair"): 1})


def test_replace_changes_only_what_is_named():
    mdp = pump(start="worn").replace(reward=[0, -10, -60, -200])
    assert list(mdp.measures) == ["reward", "downtime"] and mdp.start.tolist() == [0, 1, 0]
    assert solve(mdp).value == pytest.approx(-10)


def test_rules_that_never_end_or_give_no_distribution_are_refused():
    with pytest.raises(ModelError, match="more than 50 states"):
        MDP.from_rules(0, ["up"], lambda s, a: {s + 1: 1}, cost=0, max_states=50)
    with pytest.raises(ModelError, match="state 0, action 'up': transitions gave 1"):
        MDP.from_rules(0, ["up"], lambda s, a: s + 1, cost=0)
    with pytest.raises(ModelError, match="cost gave None"):
        MDP.from_rules(0, ["up"], lambda s, a: {0: 1}, cost=lambda s, a: None)
