"""What a first-time user does, rightly or wrongly."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mdplp
from formulations import FirstPassage
from mdplp import MDP, Constraint, ModelError, ModelWarning, Observability, plot
from mdplp.analysis.naming import policy_label, without_probabilities
from mdplp.cli import main
from tests.models import pump, repair_shop

TABLE = """state,action,Good,Fair,cost,spending
Good,wait,0.9,0.1,0,0
Good,patch,1,0,0,15
Fair,wait,0,1,20,0
Fair,patch,1,0,20,15
"""


@pytest.mark.parametrize(
    ("slips", "words"),
    [
        (
            {"Fair,patch": "Fiar,patch"},
            "line 5: nothing leads to state 'Fiar'. Did you mean 'Fair'",
        ),
        ({"Fair,patch": "Fair,Patch"}, "line 5: 'Patch' and 'patch' are two actions"),
        ({",0\n": ",0 hours\n", ",15\n": ",15 hours\n"}, "'spending' is no measure"),
    ],
)
def test_a_likely_slip_in_a_valid_table_is_warned_of(slips, words, tmp_path, capsys):
    text, path = TABLE, tmp_path / "bridge.csv"
    for right, wrong in slips.items():
        text = text.replace(right, wrong)
    path.write_text(text)
    with pytest.warns(ModelWarning, match=words):
        mdplp.read(path)
    assert main(["check", str(path)]) == 0
    assert "see the warnings" in capsys.readouterr().out


def test_a_measure_that_selects_nothing_is_refused():
    with pytest.raises(ModelError, match="names no pair"):
        mdplp.solve(pump(), Constraint({}, upper=0))


def test_a_rate_is_not_taken_for_a_discount_factor(capsys):
    assert main(["solve", "example:pump", "--discount", "5%"]) == 2
    assert "a factor, not a rate" in capsys.readouterr().err


def test_a_function_or_a_solution_serves_as_a_policy():
    rule = {"new": "run", "worn": "run", "failed": "replace"}
    assert mdplp.evaluate(pump(), rule.get).value == pytest.approx(450 / 17)
    assert mdplp.evaluate(pump(), mdplp.solve(pump())).value == pytest.approx(10)


def test_a_printed_limit_shows_its_side():
    assert "<= 0.2, at 0.2" in repr(mdplp.solve(repair_shop(), Constraint("fast", upper=0.2)))


def test_a_budget_that_is_met_only_after_the_end_gets_a_note():
    P = [[[0.5, 0.5], [0, 1]], [[0.9, 0.1], [0, 1]]]
    mdp = MDP.from_arrays(P, cost=[[0, 50], [0, 0]], start=0)
    best = mdplp.solve(mdp, FirstPassage(1), Constraint("cost", upper=1))
    assert best.value == pytest.approx(10) and "for good" in best.notes[-1]


def test_the_policy_of_a_sensor_is_written_and_drawn_by_reading(tmp_path):
    mdp, path = mdplp.read(mdplp.example("bridge")), tmp_path / "rule.csv"
    best = mdplp.solve(mdp, Observability(), Constraint("spending", upper=8))
    mdplp.write(best.policy, path)
    assert set(pd.read_csv(path)["observation"]) == set(mdp.observations)
    assert mdplp.read_policy(path, mdp).by_observation == best.policy.by_observation
    ax = plot.policy(best)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(mdp.observations)
    plt.close(ax.figure)


def test_long_policies_get_labels_that_tell_a_drift_from_a_change():
    mdp = MDP.from_arrays([np.eye(60)] * 2, cost=1, actions=["run", "repair"])

    def label(rule):
        return policy_label(mdplp.evaluate(mdp, rule).policy)

    assert label(lambda s: "run" if s < 45 else "repair") == "run{45} repair{15}"
    low, high, other = (
        label(lambda s, p=p, at=at: {"run": p, "repair": 1 - p} if s == at else mdp.actions[s % 2])
        for p, at in ((0.2, 7), (0.3, 7), (0.2, 8))
    )
    assert low != high and without_probabilities(low) == without_probabilities(
        high
    ) != without_probabilities(other)


def test_a_sweep_that_fails_everywhere_warns():
    with pytest.warns(ModelWarning, match="every point.*unknown measure 'fst'"):
        mdplp.sweep(lambda x: mdplp.solve(repair_shop(), Constraint("fst", upper=x)), {"x": [0, 1]})


def test_only_a_table_is_plotted_as_a_front():
    with pytest.raises(ModelError, match="cannot plot a Solution"):
        plot.front(mdplp.solve(pump()))
