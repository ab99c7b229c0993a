import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from mdplp import MDP, Mixture
from mdplp.analysis.naming import policy_label, without_probabilities
from mdplp.model.policy_inputs import plan_of
from tests.analysis.models import machine, random_model


def label(mdp, policy):
    return policy_label(plan_of(mdp, policy).policy)


def test_small_policies_are_readable():
    mdp = random_model(0, states=3)
    assert label(mdp, [2, 0, 1]) == "201"
    assert label(mdp, [2, {0: 0.25, 2: 0.75}, 1]) == "2(0:0.25,2:0.75)1"
    assert label(machine(), {"up": "serve"}) == "serve"
    assert label(random_model(0, states=2, actions=12), [1, 1]) == "1 1"


def test_stages_mixtures_and_memory():
    mdp = machine()
    run, serve = {"up": "run"}, {"up": "serve"}
    assert label(mdp, [serve, run, run, run]) == "serve|run x3"
    assert label(mdp, Mixture([(0.6, serve), (0.4, run)])) == "0.4*run + 0.6*serve"
    assert label(mdp, Mixture([(0.4, run), (0.6, serve)])) == "0.4*run + 0.6*serve"
    one = random_model(0, states=1)
    assert label(one, {(0, 0): (2, 1), (0, 1): (1, 0)}) == "[2,1] [1,0]"


def test_rounding_noise_does_not_change_a_label():
    mdp = machine()
    labels = [label(mdp, {"up": {"run": p, "serve": 1 - p}}) for p in (0.3, 0.3 + 1e-9, 0.31)]
    assert labels[0] == labels[1] != labels[2]
    assert {without_probabilities(each) for each in labels} == {"(run,serve)"}


def test_large_policies_have_short_labels_that_tell_them_apart():
    mdp = random_model(0, states=60, observation=np.arange(60) // 20)
    assert label(mdp, np.arange(60) // 20) == "seen 012"
    labels = {label(mdp, np.eye(60, dtype=int)[state]) for state in range(60)}
    assert len(labels) == 60 and {len(each) for each in labels} == {7, 9, 12, 13}
    digests = {label(mdp, np.arange(60) % 2 + np.eye(60, dtype=int)[state]) for state in range(60)}
    assert len(digests) == 60 and {len(each) for each in digests} == {11}
    assert label(random_model(1, states=60), np.eye(60, dtype=int)[5]) in labels


def crew_labels():
    actions = [frozenset("abcd"), frozenset("efgh")]
    models = [
        MDP.from_arrays([np.eye(n)] * 2, cost=np.zeros((n, 2)), actions=actions) for n in (2, 50)
    ]
    return [label(mdp, actions * (len(mdp.states) // 2)) for mdp in models]


def test_labels_are_the_same_in_another_process():
    printed = subprocess.check_output(
        [sys.executable, "-c", "from tests.analysis.test_naming import *; print(crew_labels())"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        text=True,
    )
    assert printed.strip() == str(crew_labels())
