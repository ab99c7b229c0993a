from fractions import Fraction as F
from math import inf, log, log1p

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mdplp import MDP, FiniteHorizon, Mixture, ModelError, TimeIn, evaluate
from tests.exact import oracle
from tests.exact.models import as_floats, examples, models, random_rules
from tests.results.pump import GENTLE, HARD, pump


def chain(P, **options):
    options.setdefault("cost", np.ones(np.shape(P)[0]))
    return evaluate(MDP.from_arrays([P], start=0, **options), {})


def near(expected, rel=1e-12):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("p", [0.3, 1e-6, 1e-14])
def test_a_geometric_time_has_its_closed_forms(p):
    passage = chain([[1 - p, p], [1, 0]], cost=[3, 50]).first_passage(1)
    assert list(passage.mean) == near([1 / p, 0])
    assert list(passage.variance) == near([(1 - p) / p**2, 0])
    assert list(passage.cost) == near([3 / p, 0])
    assert list(passage.probability) == [1, 1]
    assert list(passage.survival(3)) == near([(1 - p) ** n for n in range(4)])
    for q in (1e-15, 1e-9, 0.1, 0.5, 0.999999):
        assert passage.quantile(q) == near(np.ceil(log1p(-q) / log1p(-p)), 1e-9)


def test_a_rare_exit_from_a_busy_cycle_is_not_lost_in_the_squares():
    p = 1e-14
    passage = chain([[0.3, 0.7, 0], [0.7 - p, 0.3, p], [0, 0, 1]]).first_passage(2)
    assert passage[0] == near(2 / p, 1e-9)
    assert passage.quantile(0.5) == near(2 * log(2) / p, 1e-9)


def test_three_rare_faults_in_a_row_take_an_exponential_time():
    p = 1e-14
    P = [[1 - p, p, 0, 0], [1 - p, 0, p, 0], [1 - p, 0, 0, p], [0, 0, 0, 1]]
    passage = chain(P).first_passage(3)
    assert (passage[0], passage.variance[0]) == near((1e42, 1e84))
    assert passage.quantile(0.5) == near(log(2) * 1e42, 1e-9)


def test_a_quantile_that_is_met_exactly_is_not_put_off_by_rounding():
    passage = evaluate(pump(), GENTLE).first_passage("down")
    assert [passage.quantile(q) for q in (0.1, 0.19, 0.271, 0.2711)] == [1, 2, 3, 4]
    assert passage.quantile(0.5, start="down") == 0


def test_a_target_that_may_be_missed():
    result = chain(
        [[0.5, 0.25, 0.25], [0, 1, 0], [0, 0, 1]], cost=[3, 1, 0], measures={"loss": [0, 0, -1]}
    )
    passage = result.first_passage(1)
    assert list(passage.probability) == [0.5, 1, 0]
    assert list(passage.mean) == list(passage.variance) == [inf, 0, inf]
    assert list(passage.cost) == [6, 0, 0]
    assert list(passage.total("loss")) == [-inf, 0, -inf]
    assert [passage.quantile(q) for q in (0.25, 0.4, 0.5, 0.6)] == [1, 3, inf, inf]
    assert chain([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]).first_passage(1).quantile(0.5) == 1


@examples(120)
@given(st.data())
def test_random_chains_agree_with_fractions(data):
    model = data.draw(models(states=5, timed=None))
    rule = data.draw(random_rules(model))
    result, moves = evaluate(model.mdp(), as_floats(rule)), oracle.chain_of(model, rule)
    means = oracle.passage_times(model, rule, {1})
    assert dict(result.first_passage(1).mean) == near(means, 1e-10)

    hopeless = {s: 0 for s in moves if 1 not in oracle.reach(moves, s)}
    chances = oracle.fill(moves, {}, hopeless | {1: 1})
    assert dict(result.first_passage(1).probability) == near(chances, 1e-10)
    again = sum(p * chances[t] for t, p in moves[1].items())
    assert result.first_return(1).probability[1] == near(again, 1e-10)

    if model.duration is None:
        sure = {s: row for s, row in moves.items() if means[s] < inf}
        squares = oracle.fill(sure, {s: 2 * means[s] - 1 for s in sure}, {1: 0})
        variances = {s: squares[s] - means[s] ** 2 if s in sure else inf for s in moves}
        assert dict(result.first_passage(1).variance) == near(variances, 1e-9)


@examples(60)
@given(st.data(), st.booleans(), st.sampled_from([F(1, 10), F(1, 2), F(9, 10)]))
def test_survival_and_quantiles_agree_with_fractions(data, returning, q):
    model = data.draw(models(rare=False))
    rule = data.draw(random_rules(model))
    moves = oracle.chain_of(model, rule)
    alive, curve = {s: F(returning or s != 1) for s in moves}, []
    for _ in range(21):
        curve.append(model.at_start(alive))
        alive = {s: sum(p * alive[t] for t, p in moves[s].items() if t != 1) for s in moves}
        alive[1] *= returning
    result = evaluate(model.mdp(), as_floats(rule))
    passage = result.first_return(1) if returning else result.first_passage(1)
    assert list(passage.survival(20)) == near(curve)
    assert min(passage.quantile(float(q)), 21) == sum(1 - left < q for left in curve)


def test_the_return_obeys_kac_and_the_renewal_reward_theorem():
    back = evaluate(pump(), GENTLE).first_return("down")
    assert (back["down"], back["up"], back.cost["down"]) == near((11, 10, 29))
    assert back.variance["down"] == near(90)
    assert back.total(TimeIn("down"))["down"] == 1
    assert evaluate(pump(), GENTLE).first_return("up")["up"] == near(1.1)


def test_a_semi_markov_model_has_means_in_time_and_nothing_else():
    passage = evaluate(pump(duration=[[3, 1], [5, 5]]), GENTLE).first_passage("down")
    assert passage["up"] == near(30)
    assert passage.survival(1).index.name == "transitions"
    for ask in (lambda: passage.variance, lambda: passage.quantile(0.5)):
        with pytest.raises(ModelError, match="only the mean of each duration"):
            ask()


def test_a_mixture_draws_once():
    result = evaluate(pump(), Mixture([(0.25, GENTLE), (0.75, HARD)]))
    passage = result.first_passage("down")
    assert passage["up"] == near(4)
    assert passage.variance["up"] == near(0.25 * 190 + 0.75 * 6 - 16)
    assert passage.survival(2)[2] == near(0.25 * 0.81 + 0.75 * 0.25)
    assert passage.quantile(0.99) == np.ceil(log(0.04) / log(0.9))
    assert result.law(1)["down"] == near(0.4)


def test_a_policy_with_memory_alternates():
    rule = {(s, m): (["gentle", "hard"][m], 1 - m) for s in ("up", "down") for m in (0, 1)}
    result = evaluate(pump(), rule)
    passage = result.first_passage("down")
    assert list(passage.survival(3)) == near([1, 0.9, 0.45, 0.405])
    assert (passage["up"], passage.cost["up"]) == near((1.9 / 0.55, 2.9 / 0.55))
    assert result.law(2)["down"] == near(0.45)


def test_a_policy_by_stage_speaks_for_its_stages_only():
    result = evaluate(pump(), [GENTLE, HARD], criterion=FiniteHorizon(2))
    passage = result.first_passage("down")
    assert list(passage.survival(2)) == near([1, 0.9, 0.45])
    assert passage.quantile(0.5) == 2
    assert result.law(2)["down"] == near(0.45)
    assert "2 stages" in repr(passage)
    for ask in (lambda: passage.mean, lambda: passage.quantile(0.6), lambda: result.law(3)):
        with pytest.raises(ModelError, match="ends after 2 stages"):
            ask()


def test_the_law_after_very_many_steps():
    e = 1e-13
    result = chain([[1 - e, e], [3 * e, 1 - 3 * e]])
    assert result.law(10**12)[1] == near(-np.expm1(-0.4) / 4, 1e-9)
    assert list(result.law(0, start=1)) == [0, 1]
    assert list(chain([[0, 1], [1, 0]]).law(10**15 + 1)) == [0, 1]


def test_a_long_line_of_stages_is_negative_binomial():
    stages = 1500
    P = sp.diags_array([[0.25] * stages + [1], [0.75] * stages], offsets=[0, 1])
    passage, failures = chain(P).first_passage(stages), stats.nbinom(stages, 0.75)
    assert (passage[0], passage.variance[0]) == near(
        (stages + failures.mean(), failures.var()), 1e-10
    )
    assert passage.quantile(0.9) == stages + failures.ppf(0.9)


def test_a_large_model_that_mixes_has_a_geometric_tail():
    """Each step is to an even or an odd state alike. Even ones leak into a short, last decline."""
    size, p = 2000, 1e-12
    P = sp.lil_array((size + 2, size + 2))
    for s in range(size):
        leak = p * (s % 2 == 0)
        P[s, [2 * s % size, (2 * s + 1) % size, size]] = [(1 - leak) / 2, (1 - leak) / 2, leak]
    P[size:, size:] = [[0.5, 0.5], [0, 1]]
    passage = chain(P).first_passage(size + 1)
    assert (passage[0], passage.quantile(0.5)) == near((2 / p, 2 * log(2) / p), 1e-8)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda result: result.first_passage("dwon"), "Did you mean 'down'"),
        (lambda result: result.first_passage(set()), "target is empty"),
        (lambda result: result.first_passage("down").quantile(95), "q is 95"),
        (lambda result: result.first_passage("down").survival(2.5), "whole number"),
        (lambda result: result.first_passage("down")["upp"], "Did you mean 'up'"),
        (lambda result: result.law(-1), "steps is -1"),
    ],
)
def test_bad_questions_are_explained(ask, message):
    with pytest.raises(ModelError, match=message):
        ask(evaluate(pump(), GENTLE))


def test_a_passage_prints_as_a_table():
    lines = repr(evaluate(pump(), GENTLE).first_passage("down")).splitlines()
    assert lines[0] == "First passage to 'down'"
    assert lines[3].split() == ["up", "10", "1", "20"]
