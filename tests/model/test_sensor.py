"""A sensor is kept apart from the transitions, and gives the figures of their product."""

import json
import pickle

import numpy as np
import pytest

import mdplp
from mdplp import MDP, Average, Constraint, Discounted, FiniteHorizon, TimeIn, evaluate, solve
from mdplp.cli import main
from mdplp.core.sensor import Sensor

STATES, ACTIONS, READINGS = 7, 2, 3
CRITERIA = [Average(), Discounted(0.9), FiniteHorizon(4), FiniteHorizon(3, terminal={2: 1, 6: -1})]


def factors(seed):
    """State 0 is never reached, 1 is left at once, and 2 to 4 and 5 to 6 are closed classes."""
    rng = np.random.default_rng(seed)
    P = np.zeros((ACTIONS, STATES, STATES))
    P[:, :2, 2:] = rng.dirichlet(np.ones(5), (ACTIONS, 2))
    P[:, 2:5, 2:5] = rng.dirichlet(np.ones(3), (ACTIONS, 3))
    P[:, 5:, 5:] = rng.dirichlet(np.ones(2), (ACTIONS, 2))
    sensor = rng.dirichlet(np.ones(READINGS), (ACTIONS, STATES))
    sensor[0, 3], sensor[:, 6] = [0, 1, 0], [0.5, 0, 0.5]
    return P, sensor


def sensed(seed=0, timed=False):
    P, sensor = factors(seed)
    cost, time = np.random.default_rng(seed).uniform(1, 2, (2, STATES, ACTIONS))
    mdp = MDP.from_arrays(
        P,
        cost=cost,
        measures={"saving": 3 - cost},
        duration=time if timed else None,
        start={1: 0.75, 3: 0.25},
    )
    return mdp.with_sensor(sensor)


def multiplied_out(mdp, seed=0):
    """The same model with plain transitions, from the definition of the product."""
    P, sensor = factors(seed)
    rows = [
        [0 if o == "start" else P[a, s, t] * sensor[a, t, o] for t, o in mdp.states]
        for (s, _), a in mdp.pairs
    ]
    return mdp.replace(transitions=rows)


@pytest.fixture
def no_product(monkeypatch):
    def refuse(_):
        pytest.fail("the sensor was multiplied out")

    monkeypatch.setattr(Sensor, "joint_transitions", property(refuse))


def assert_same_figures(found, expected):
    assert found.value == pytest.approx(expected.value)
    assert found.measures == pytest.approx(expected.measures)
    assert found.level(TimeIn(3)) == pytest.approx(expected.level(TimeIn(3)))
    assert found.values.to_dict() == pytest.approx(expected.values.to_dict())
    assert found.stationary.to_dict() == pytest.approx(expected.stationary.to_dict())
    assert found.occupation.to_dict() == pytest.approx(expected.occupation.to_dict())
    if found.criterion == Average():
        assert found.bias.to_dict() == pytest.approx(expected.bias.to_dict())


def test_the_states_and_transitions_are_those_of_the_definition():
    mdp = sensed()
    assert mdp.states == (
        (1, "start"),
        *((2, o) for o in range(3)),
        *((3, o) for o in (0, 1, 2, "start")),
        *((s, o) for s in (4, 5) for o in range(3)),
        (6, 0),
        (6, 2),
    )
    plain = multiplied_out(mdp)
    assert repr(mdp) == repr(plain)
    assert np.array_equal(mdp.transitions.toarray(), plain.transitions.toarray())
    for copy in (mdp, pickle.loads(pickle.dumps(mdp))):
        with pytest.raises(ValueError, match="read-only"):
            copy.transitions.data[0] = 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("criterion", CRITERIA, ids=repr)
def test_a_known_state_needs_no_product(no_product, criterion, seed):
    mdp = sensed(seed, timed=seed == 2 and criterion == Average())
    plain = multiplied_out(mdp, seed)
    free = solve(mdp, criterion=criterion)
    assert_same_figures(free, solve(plain, criterion=criterion))

    least = solve(plain, mdplp.Minimize("saving"), criterion=criterion).value
    limit = Constraint("saving", upper=(least + free.measures["saving"]) / 2)
    limited, expected = (solve(each, limit, criterion=criterion) for each in (mdp, plain))
    assert limited.status == "optimal" and limited.value > free.value
    assert limited.value == pytest.approx(expected.value)
    assert limited.levels == pytest.approx(expected.levels)
    assert limited.shadow_prices == pytest.approx(expected.shadow_prices)
    assert_same_figures(limited, evaluate(plain, limited.policy, criterion=criterion))

    policy = {state: {0: 0.3, 1: 0.7} for state in range(1, STATES)}
    assert_same_figures(*(evaluate(each, policy, criterion=criterion) for each in (mdp, plain)))


@pytest.mark.parametrize("criterion", CRITERIA, ids=repr)
def test_what_depends_on_the_readings_is_still_right(criterion):
    mdp = sensed()
    alarmed = mdp.weights(TimeIn(*(state for state in mdp.states if state[1] == 2)))
    on_alarm = alarmed * (mdp.pair_action == 0)
    dearer = mdp.replace(cost=mdp.weights("cost") + on_alarm)
    questions = [(dearer,), (mdp, Constraint(on_alarm, upper=0.01))]
    if criterion == Average():
        questions.append((mdp.replace(duration=1 + alarmed),))
    for model, *parts in questions:
        found = solve(model, *parts, criterion=criterion)
        expected = solve(multiplied_out(model), *parts, criterion=criterion)
        assert found.value == pytest.approx(expected.value)
        assert found.value != pytest.approx(solve(mdp, criterion=criterion).value)


def test_the_note_on_an_empty_limit_needs_no_product(no_product):
    mdp, limit = sensed(), Constraint(TimeIn(1), upper=0.5)
    (note,) = solve(mdp, limit).notes
    assert "limit is empty" in note and solve(multiplied_out(mdp), limit).notes == (note,)


def test_reading_and_replacing_need_no_product(no_product):
    valve = mdplp.read(mdplp.example("valve"), objective="cost", sense="max")
    assert valve.objective == "reward" and valve.observation[0] == valve.states[0][1]
    mdp = sensed()
    changed = mdp.replace(reward=mdp.weights("cost"), start=(5, 1))
    assert repr(changed).startswith("<MDP: 16 states")
    assert_same_figures(solve(changed), solve(multiplied_out(changed)))


def test_check_needs_no_product(no_product, monkeypatch, capsys):
    facts = []
    for mdp in (sensed(), sensed().replace(start=(5, 1))):
        for each in (mdp, multiplied_out(mdp)):
            monkeypatch.setattr(mdplp, "read", lambda *_, model=each, **__: model)
            assert main(["check", "model.POMDP", "--json"]) == 0
            facts.append(json.loads(capsys.readouterr().out))
    assert facts[0] == facts[1] and facts[2] == facts[3]
    assert (facts[0]["classes"], facts[0]["transient_states"]) == (2, 2)
    assert (facts[0]["unreachable_states"], facts[2]["unreachable_states"]) == (0, 11)
