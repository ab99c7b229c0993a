"""pandas input is read by its labels."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import stats

from formulations import FirstPassage, Monotone
from mdplp import (
    MDP,
    Constraint,
    FiniteHorizon,
    ModelError,
    ModelWarning,
    Observability,
    evaluate,
    solve,
)
from mdplp.reliability import Inspection, stress_strength, with_inspections
from tests.models import pump, twins

pytestmark = pytest.mark.filterwarnings("error::mdplp.ModelWarning")

STATES = ["up", "down"]
P = [[0.9, 0.1], [0.5, 0.5]]  # down a sixth of the time, so a cost of 6 there averages 1
FRAME = pd.DataFrame(P, STATES, STATES)
SORTED = FRAME.sort_index().sort_index(axis=1)
COST = pd.Series({"down": 6, "up": 0})

LABELS = {
    "text": (["new", "good", "worn", "bad"], ["wait", "fix", "buy"]),
    "from one": ([1, 2, 3, 4], [3, 1, 2]),
    "numbers": (range(4), range(3)),
    "tuples": ([("a", 1), ("b", 0), ("a", 0), ("b", 2)], ["wait", "fix", "buy"]),
}


def assert_same(one, other):
    assert (one.pairs, one.observation) == (other.pairs, other.observation)
    assert one.transitions.toarray() == pytest.approx(other.transitions.toarray())
    assert one.start == pytest.approx(other.start)
    assert (one.duration is None) == (other.duration is None)
    assert one.duration is None or one.duration == pytest.approx(other.duration)
    assert list(one.measures) == list(other.measures)
    for name, amounts in one.measures.items():
        assert amounts == pytest.approx(other.measures[name]), name


class Random:
    """A random model as plain arrays, and the means to label and shuffle any of them."""

    def __init__(self, kind, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.states, self.actions = LABELS[kind]
        self.labels = {"states": self.states, "actions": self.actions}
        self.P = rng.dirichlet(np.ones(4), (3, 4))
        self.cost, self.wear = rng.random((4, 3)), rng.random((3, 4, 4))
        self.duration, self.start = 1 + rng.random(4), rng.dirichlet(np.ones(4))
        self.allowed = np.array([[1, 1, 0], [1, 1, 0], [0, 1, 1], [1, 1, 1]], bool)
        self.observation = ["quiet", "quiet", "noisy", "still"]
        self.mdp = MDP.from_arrays(
            self.P,
            cost=self.cost,
            measures={"wear": self.wear},
            duration=self.duration,
            allowed=self.allowed,
            observation=self.observation,
            start=self.start,
            **self.labels,
        )

    def series(self, values, index=None):
        index = pd.Index(list(self.states if index is None else index))
        return pd.Series(values, index).sample(frac=1, random_state=self.rng)

    def frame(self, values, columns, index=None):
        index = pd.Index(list(self.states if index is None else index))
        frame = pd.DataFrame(values, index, pd.Index(list(columns)))
        return frame.iloc[self.rng.permutation(len(index)), self.rng.permutation(len(columns))]

    def by_action(self, blocks, columns):
        order = self.rng.permutation(3)
        return {self.actions[a]: self.frame(blocks[a], columns) for a in order}


@pytest.fixture(params=[(kind, seed) for kind in LABELS for seed in range(3)], ids=str)
def random(request):
    return Random(*request.param)


def test_arrays_in_any_order_give_the_same_model_and_optimum(random):
    mdp = MDP.from_arrays(
        random.by_action(random.P, random.states),
        cost=random.frame(random.cost, random.actions),
        measures={"wear": [random.frame(block, random.states) for block in random.wear]},
        duration=random.series(random.duration),
        allowed=random.frame(random.allowed, random.actions),
        observation=random.series(random.observation),
        start=random.series(random.start),
        **random.labels,
    )
    assert_same(mdp, random.mdp)
    assert solve(mdp).value == pytest.approx(solve(random.mdp).value)


def test_pairs_in_any_order_give_the_same_model(random):
    plain = random.mdp
    data = {
        "cost": random.series(plain.measures["cost"], plain.pairs),
        "measures": {"wear": random.series(plain.measures["wear"], plain.pairs)},
        "duration": random.series(random.duration),
        "observation": random.series(random.observation),
        "start": random.series(random.start),
    }
    rows = random.frame(plain.transitions.toarray(), random.states, plain.pairs)
    order = random.rng.permutation(len(plain.pairs))
    state, action = plain.pair_state[order], plain.pair_action[order]
    assert_same(MDP.from_pairs(state, action, rows, **data, **random.labels), plain)
    assert_same(plain.replace(transitions=rows, **data), plain)
    assert_same(
        plain.replace(cost=random.frame(random.cost, random.actions), measures=data["measures"]),
        plain,
    )
    by_pair = MDP.from_arrays(random.P, cost=data["cost"], allowed=random.allowed, **random.labels)
    assert by_pair.measures["cost"] == pytest.approx(plain.measures["cost"])


def test_sensors_and_weights_in_any_order(random):
    plain, seen = random.mdp, ["low", "high"]
    laws = random.rng.dirichlet([1, 1], (3, 4))
    for given, array in (
        (random.frame(laws[0], seen), laws[0]),
        (random.by_action(laws, seen), laws),
    ):
        fully = MDP.from_arrays(random.P, cost=random.cost, **random.labels)
        sensed = fully.with_sensor(given, observations=seen)
        assert_same(sensed, fully.with_sensor(array, observations=seen))
    weights = (
        random.series(plain.measures["cost"], plain.pairs),
        random.frame(random.cost, random.actions),
    )
    for mdp in (plain, plain.with_memory(2)):
        for measure in weights:
            assert mdp.weights(measure) == pytest.approx(mdp.measures["cost"])


@pytest.mark.parametrize(
    "data",
    [
        {"P": [P], "cost": COST},
        {"P": [SORTED], "cost": [0, 6]},
        {"P": [sp.dok_array(P)], "cost": COST},
        {"P": SORTED, "cost": COST.to_frame(0)},
        {"P": [[FRAME.loc["up"][::-1], FRAME.loc["down"]]], "cost": COST},
        {"P": [P], "cost": pd.DataFrame([[6, 0], [6, 0]], STATES, ["down", "up"])},
        {"P": [P], "cost": pd.DataFrame([[6, 0]], [0], ["down", "up"])},
        {"P": [pd.DataFrame(P)], "cost": pd.Series([0, 6])},
    ],
)
def test_the_machine_that_is_down_a_sixth_of_the_time(data):
    assert solve(MDP.from_arrays(**data, states=STATES)).value == pytest.approx(1)


def test_a_crosstab_may_lack_what_was_never_seen():
    before = pd.Series(["new", "worn", "worn", "bad"])
    run = pd.crosstab(before, pd.Series(["worn", "worn", "bad", "bad"]), normalize="index")
    fix = pd.crosstab(pd.Series(["bad"]), pd.Series(["new"]), normalize="index")
    cost = pd.Series({("bad", "fix"): 8, ("new", "run"): 0, ("worn", "run"): 0})
    mdp = MDP.from_arrays({"run": run, "fix": fix}, cost=cost, allowed=cost.notna())
    assert mdp.pairs == (("bad", "fix"), ("new", "run"), ("worn", "run"))
    assert solve(mdp).value == pytest.approx(8 / 4)


@pytest.mark.parametrize("labels", [STATES, [1, 2], [7, 1]])
def test_without_states_the_labels_of_p_set_the_order_and_the_states_stay_numbers(labels):
    frame = pd.DataFrame(P, labels, labels).iloc[:, ::-1]
    for cost in ([0, 6], pd.Series([0, 6]), pd.Series([6, 0], labels[::-1])):
        mdp = MDP.from_arrays([frame], cost=cost, start=pd.Series([0.0, 1.0], labels))
        assert mdp.states == range(2) and mdp.start.tolist() == [0, 1]
        assert solve(mdp).value == pytest.approx(1)


def test_a_header_of_text_matches_states_that_are_numbers():
    frame = pd.DataFrame(P, [1, 2], ["1", "2"]).iloc[::-1, ::-1]
    assert solve(MDP.from_arrays([frame], cost=[0, 6], states=[1, 2])).value == pytest.approx(1)


def test_the_columns_of_one_table_may_keep_its_row_numbers():
    table = pd.DataFrame({"s": [1, 5, 0], "a": 0, "cost": [6, 9, 0], 0: [0.5, 0, 0.9]})
    table[1] = 1 - table[0]
    table = table[table["s"] < 2].sort_values("s")
    for state, cost in ((table["s"], table["cost"][::-1]), (table["s"].to_numpy(), table["cost"])):
        mdp = MDP.from_pairs(state, table["a"], table[[1, 0]], cost=cost)
        assert solve(mdp).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"cost": pd.Series({"dwn": 6, "up": 0})}, "cost has the label 'dwn'.*mean 'down'"),
        ({"cost": pd.Series({"down": 6})}, "cost has nothing for state 'up'"),
        ({"cost": pd.Series([1, 2], ["up", "up"])}, "state 'up' twice"),
        ({"cost": pd.Series([1, 2, 3])}, "3 entries, but there are 2 states"),
        ({"P": [FRAME.rename(columns={"up": "Up"})]}, r"header of P\[0\] has the label 'Up'"),
        ({"P": {"run": FRAME}, "actions": ["go"]}, "'run', which is no action"),
        ({"observation": pd.Series({"up": 1, "off": 2})}, "observation has the label 'off'"),
        ({"start": pd.Series([0.5, 0.5], ["up", "up"])}, "start has the label 'up' twice"),
        ({"P": [FRAME], "cost": COST.rename({"up": "on"}), "states": None}, "label 'on'"),
        ({"cost": COST, "duration": COST[::-1] + 1, "states": None}, "Put them in one order"),
    ],
)
def test_labels_that_match_in_part_are_refused(data, words):
    with pytest.raises(ModelError, match=words):
        MDP.from_arrays(**{"P": [P], "cost": 0, "states": STATES} | data)


@pytest.mark.parametrize(
    "data",
    [
        {"P": [P], "cost": pd.Series({"on": 0, "off": 6}), "states": STATES},
        {"P": [P], "cost": pd.Series([0, 6]), "states": [1, 0]},
        {"P": [pd.DataFrame(P, [1, 0], [1, 0])], "cost": [0, 6]},
    ],
)
def test_labels_in_doubt_are_read_by_position_with_a_warning(data):
    with pytest.warns(ModelWarning, match="by position|in that order"):
        assert solve(MDP.from_arrays(**data)).value == pytest.approx(1)


def test_a_limit_on_a_series():
    repairs = pd.Series({("worn", "repair"): 1.0})
    assert solve(pump(), Constraint(repairs, upper=0)).value == pytest.approx(450 / 17)
    with pytest.raises(ModelError, match="'mend'.*no pair"):
        pump().weights(pd.Series({("worn", "repair"): 1, ("worn", "mend"): 1}))


def test_terminal_values_starts_and_policies():
    mdp = pump(start="new")
    for terminal in (pd.Series({"worn": 5, "new": 0}), pd.Series([0, 5, 0])):
        assert solve(mdp, criterion=FiniteHorizon(1, terminal)).value == pytest.approx(1)
    start = pd.Series({"worn": 1.0, "new": 0.0})
    assert solve(mdp, FirstPassage("failed", start, minimize=True)).value == pytest.approx(2.5)
    assert evaluate(mdp, {"worn": pd.Series({"repair": 1, "run": 0})}).value == pytest.approx(10)
    order = pd.Series(["run", "repair", "replace"])
    assert solve(mdp, Monotone(actions=order)).value == pytest.approx(10)


def test_a_policy_with_memory_as_a_series():
    alternate = pd.Series({("same", 1): (1, 0), ("same", 0): (0, 1)})
    assert evaluate(twins(), alternate).value == pytest.approx(0)


def test_restated_values():
    found = solve(pump())
    values = pd.Series({"failed": 3.0, "new": 1.0, "worn": 2.0})
    restated = found.restate(found.question, bound=1, value=2, values=values)
    assert restated.values.to_dict() == values.to_dict()


def test_rules_may_give_series():
    start = pd.Series({"up": 1.0})
    mdp = MDP.from_rules(start, ["run"], lambda s, a: SORTED.loc[s], cost=COST)
    assert solve(mdp).value == pytest.approx(1)


def test_reliability_builders_take_tables():
    nature = {"calm": {"calm": 0.9, "rough": 0.1}, "rough": {"calm": 0.3, "rough": 0.7}}
    strength, cost = {"rough": 5, "calm": 6}, {1: {"fast": 2, "slow": 3}, 0: {"fast": 0, "slow": 1}}
    stress = {"slow": stats.norm(3), "fast": stats.norm(4)}
    rest = {"new_stress": 3, "thresholds": [4], "replacement_cost": 50}
    assert_same(
        stress_strength(
            nature=pd.DataFrame(nature).T.iloc[:, ::-1],
            stress=pd.Series(stress),
            strength=pd.Series(strength),
            cost=pd.DataFrame(cost).T,
            **rest,
        ),
        stress_strength(nature=nature, stress=stress, strength=strength, cost=cost, **rest),
    )
    look = Inspection("look", pd.Series({1: "second", 0: "first"}), price=0.1)
    assert solve(with_inspections(twins(), look), Observability()).value == pytest.approx(0.1)


def sorted_table(index=(0, 1)):
    """The rows are up and then down, under the row numbers that they had before."""
    table = pd.DataFrame({"to_up": [0.5, 0.9], "to_down": [0.5, 0.1], "c": [6, 0]}, list(index))
    table = table.sort_values("c")
    return table[["to_up", "to_down"]], table["c"]


@pytest.mark.parametrize("index", [(0, 1), (0, 5), (7, 3)])
def test_the_row_numbers_of_a_sorted_table_reorder_nothing(index):
    frame, cost = sorted_table(index)
    for mdp in (
        MDP.from_arrays([frame], cost=cost, start=cost / 6),
        MDP.from_arrays([frame], cost=[0, 6], start=[0, 1]),
        MDP.from_pairs([0, 1], [0, 0], frame, cost=cost, start=[0, 1]),
    ):
        assert_same(mdp, MDP.from_arrays([P], cost=[0, 6], start=[0, 1]))


@pytest.mark.parametrize(
    "build",
    [
        lambda frame, cost: MDP.from_arrays([P], cost=cost),
        lambda frame, cost: MDP.from_pairs([0, 1], [0, 0], P, cost=cost),
        lambda frame, cost: MDP.from_arrays([frame], cost=cost, states=[0, 1]),
        lambda frame, cost: MDP.from_arrays([frame], cost=cost.set_axis([0, 1])),
        lambda frame, cost: MDP.from_arrays([pd.DataFrame(P, cost.index)], cost=cost),
    ],
)
def test_row_numbers_that_could_be_states_are_read_by_position_with_a_warning(build):
    with pytest.warns(ModelWarning, match="by position"):
        assert_same(build(*sorted_table()), MDP.from_arrays([P], cost=[0, 6]))


@pytest.mark.parametrize("side", ["index", "columns"])
def test_a_matrix_is_not_reordered_on_one_side_only(side):
    with pytest.raises(ModelError, match="one side is in doubt"):
        MDP.from_arrays([pd.DataFrame(P, **{side: ["down", "up"]})], cost=0, states=STATES)


@pytest.mark.parametrize("labels", [["Down", "Up"], [" down ", "up "]])
def test_labels_that_differ_in_case_or_spaces_are_refused(labels):
    given = {"cost": pd.Series([6, 0], labels), "states": STATES}
    with pytest.raises(ModelError, match="Did you mean 'down'"):
        MDP.from_arrays([P], **given)
    with pytest.raises(ModelError, match="Did you mean 'down'"):
        MDP.from_pairs([0, 1], [0, 0], P, **given)


def test_row_numbers_reorder_nothing_in_a_built_model():
    (frame, cost), mdp = sorted_table(), MDP.from_arrays([P], cost=0)
    with pytest.warns(ModelWarning, match="by position"):
        assert mdp.replace(cost=cost).measures["cost"].tolist() == [0, 6]
    with pytest.warns(ModelWarning, match="by position"):
        assert_same(mdp.with_sensor(frame), mdp.with_sensor(P))
