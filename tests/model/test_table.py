"""Models from DataFrames."""

import io

import pandas as pd
import pytest

import mdplp
from mdplp import MDP, ModelError
from mdplp.model.policy_inputs import table_policy
from mdplp.tables.formats.frames import frame_table
from mdplp.tables.numbers import number
from tests.io.models import PUMP, content, pump


def frame():
    return pd.read_csv(io.StringIO(PUMP))


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f,
        lambda f: f.set_index(["state", "action"]),
        lambda f: f.convert_dtypes(),
        lambda f: f.astype(str),
        lambda f: f.astype({"state": "category"}).iloc[::-1],
        lambda f: f.assign(remarks=range(6), tags=[["a"]] * 6, day=pd.Timestamp(0)),
        lambda f: (
            f.pivot(index=["state", "action", "cost", "downtime"], columns="next_state")
            .droplevel(0, axis=1)
            .reset_index(["cost", "downtime"])
        ),
    ],
)
def test_forms_of_a_frame(change):
    assert content(MDP.from_frame(change(frame()))) == content(pump())


@pytest.mark.parametrize("labels", [(0, 1, 2), (("G", 1), ("G", 2), "F"), (" a", "1", 1)])
def test_labels_keep_their_types(labels):
    names = dict(zip(pump().states, labels, strict=True))
    table = frame()
    for column in ("state", "next_state"):
        table[column] = [names[state] for state in table[column]]
    mdp = MDP.from_frame(table, start=labels[1])
    assert repr(mdp.states) == repr(labels)
    assert content(mdp) == content(pump().replace(states=labels, start=labels[1]))
    policy = mdplp.solve(mdp).policy
    assert table_policy(frame_table(policy.to_frame()), mdp) == dict(policy)


def test_a_fault_names_the_row_by_its_index():
    table = frame().set_axis(list("abcdef"))
    table.loc["d", "cost"] = None
    with pytest.raises(ModelError, match="row d: state 'worn', action 'run': cost is empty"):
        MDP.from_frame(table)


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1,234,567.5", ".", 1234567.5),
        ("1.234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("(1,200)", ".", -1200),
        ("\u22121,5E-3", ",", -0.0015),
        ("0.7%", ".", 0.007),
        ("-1 / 3", ",", -1 / 3),
        ("-$5", ".", -5),
    ],
)
def test_numbers(text, mark, value):
    assert number(text, mark) == value


@pytest.mark.parametrize("text", ["1,23", "0,125", "1/0", "1/2/3", "1 1/2", "1_0", "-", "%", "1-2"])
def test_what_is_no_number(text):
    assert pd.isna(number(text, "."))
