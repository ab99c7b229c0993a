"""Inspections against a model solved by hand, and against enumeration."""

from dataclasses import replace
from itertools import product
from math import inf

import numpy as np
import pytest

import mdplp
from mdplp import MDP, Constraint, Discounted, FiniteHorizon, Minimize, ModelError, Observability
from mdplp.reliability import Inspection, break_even_price, with_inspections

EXACT = Inspection("lab", lambda state: state)
NOISY = Inspection(
    "look", {"ok": {"pass": 0.9, "fail": 0.1}, "cracked": {"pass": 0.2, "fail": 0.8}}
)


def parts_line(sense="cost"):
    """Each part is cracked with chance 0.3. Shipping a cracked one costs 10, and scrapping 4."""
    amounts = np.array([[0, 4], [10, 4]]) * (1 if sense == "cost" else -1)
    return MDP.from_arrays(
        np.tile([0.7, 0.3], (2, 2, 1)),
        **{sense: amounts},
        measures={"escapes": [[0, 0], [1, 0]], "scrap": [[0, 1], [0, 1]]},
        observation=["part", "part"],
        states=["ok", "cracked"],
        actions=["ship", "scrap"],
        start={"ok": 0.7, "cracked": 0.3},
    )


def random_model(seed):
    rng = np.random.default_rng(seed)
    return MDP.from_arrays(
        rng.dirichlet(np.full(4, 0.5), (2, 4)),
        cost=rng.uniform(0, 10, (4, 2)),
        duration=rng.uniform(0.5, 2, (4, 2)),
        observation="aabb",
    )


def test_a_response_mixes_the_actions_by_the_probability_of_each_result():
    mdp = random_model(0)
    test = Inspection("test", {0: {"x": 0.25, "y": 0.75}, 1: "x"}, price=3)
    inspected = with_inspections(mdp, test)
    pair = inspected.pairs.index((0, ("test", ("x", 1), ("y", 0))))
    shares = np.array([0.75, 0.25])
    assert inspected.transitions.toarray()[pair] == pytest.approx(
        shares @ mdp.transitions.toarray()[:2]
    )
    assert inspected.duration[pair] == pytest.approx(shares @ mdp.duration[:2])
    assert inspected.measures["cost"][pair] == pytest.approx(shares @ mdp.measures["cost"][:2] + 3)
    assert np.diff(inspected.offsets).tolist() == [4, 4, 2, 2]


def test_the_cheapest_level_that_serves_is_bought_and_reported_in_words():
    def best(lab, look):
        offers = replace(EXACT, price=lab), replace(NOISY, price=look)
        return mdplp.solve(with_inspections(parts_line(), *offers), Observability())

    assert [best(*prices).value for prices in [(0.5, 0.1), (1, 0.1), (2, 2)]] == pytest.approx(
        [1.2 + 0.5, 1.84 + 0.1, 3]
    )
    quick = best(1, 0.1)
    assert (quick.measures["lab"], quick.measures["look"]) == pytest.approx((0, 1))
    assert "look, then ship if pass or scrap if fail" in repr(quick)


@pytest.mark.parametrize("seed", range(3))
def test_free_and_exact_is_the_known_state_and_too_dear_is_the_hidden_one(seed):
    mdp = random_model(seed)
    free, dear = (with_inspections(mdp, replace(EXACT, price=price)) for price in (0, 1e4))
    assert mdplp.solve(free, Observability()).value == pytest.approx(mdplp.solve(mdp).value)
    blind = mdplp.solve(mdp, Observability())
    assert mdplp.solve(dear, Observability()).value == pytest.approx(blind.value)


@pytest.mark.parametrize("sense", ["cost", "reward"])
@pytest.mark.parametrize("criterion", [mdplp.Average(), Discounted(0.9), FiniteHorizon(2)])
def test_the_break_even_price_is_the_saving_of_one_use(sense, criterion):
    prices = [break_even_price(parts_line(sense), x, criterion=criterion) for x in (EXACT, NOISY)]
    assert prices == pytest.approx([3 - 1.2, 3 - 1.84], rel=1e-9)


def test_break_even_beside_a_rival_under_limits_and_for_a_useless_inspection():
    mdp, rival = parts_line(), replace(NOISY, price=0.1)
    assert break_even_price(mdp, EXACT, beside=[rival]) == pytest.approx(1.94 - 1.2)
    no_escapes = Constraint("escapes", upper=0)
    assert break_even_price(mdp, EXACT, no_escapes) == pytest.approx(4 - 1.2)
    assert break_even_price(mdp, EXACT, no_escapes, Constraint("scrap", upper=0.5)) == inf
    coin = Inspection("coin", lambda state: {"heads": 0.5, "tails": 0.5})
    assert break_even_price(mdp, coin) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_break_even_price_of_deterministic_policies_agrees_with_enumeration(seed):
    mdp = random_model(seed)
    P, cost = mdp.transitions.toarray(), mdp.measures["cost"]
    figures = []
    for actions in product((0, 1), repeat=4):
        pairs = 2 * np.arange(4) + actions
        law = np.linalg.matrix_power(P[pairs], 4096)[0]
        inspects = np.repeat([actions[0] != actions[1], actions[2] != actions[3]], 2)
        figures.append(np.array([law @ cost[pairs], law @ inspects]) / (law @ mdp.duration[pairs]))
    blind = min(cost for cost, uses in figures if not uses)
    highest = max(0, *((blind - cost) / uses for cost, uses in figures if uses))
    assert break_even_price(mdp, EXACT, Observability(deterministic=True)) == pytest.approx(highest)


def test_a_break_even_price_that_only_ever_rarer_inspections_approach():
    """Inspecting with chance e costs 4 / (2 + e), so a use gains 2 / (2 + e): most near 0."""
    mdp = MDP.from_arrays(
        [[[0.5, 0.5], [0.5, 0.5]], [[0, 1], [1, 0]]], cost=[[0, 9], [4, 4]], observation="oo"
    )
    assert break_even_price(mdp, EXACT) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Inspection("lab", "ok"), "function of the state"),
        (lambda: Inspection("lab", {}, price=-1), "price is -1"),
        (lambda: with_inspections(parts_line(), [EXACT]), "not an Inspection"),
        (lambda: with_inspections(parts_line(), EXACT, EXACT), "a measure has that name"),
        (
            lambda: with_inspections(parts_line().replace(observation=None), EXACT),
            "no observations",
        ),
        (lambda: with_inspections(parts_line(), Inspection("x", {"ok": 1})), "state 'cracked'"),
        (lambda: with_inspections(parts_line(), Inspection("x", {"okay": 1})), "mean 'ok'"),
        (lambda: with_inspections(parts_line(), Inspection("x", lambda s: [1])), "Give a label"),
        (lambda: with_inspections(parts_line(), Inspection("x", lambda s: {1: 0.5})), "sum to 0.5"),
        (
            lambda: with_inspections(
                parts_line(), Inspection("x", lambda s: dict.fromkeys(range(20), 0.05))
            ),
            "Merge results",
        ),
        (lambda: break_even_price(parts_line(), EXACT, Minimize("scrap")), "must be the objective"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ModelError, match=message):
        attempt()
