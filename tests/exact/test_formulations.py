"""The plug-ins on random models, against enumeration and backward induction in fractions."""

from dataclasses import replace
from fractions import Fraction as F
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mdplp
from formulations import FirstPassage, Monotone, Survival
from mdplp import Average, Constraint, FiniteHorizon, Observability
from tests.exact import checks, oracle
from tests.exact.checks import METHODS, solve
from tests.exact.models import KINDS, cases, examples, hidden_rules, models, random_rules

TARGET = {1}
either_way = pytest.mark.parametrize("sign", [-1, 1], ids=["longest", "shortest"])


def passage(sign):
    return FirstPassage(TARGET, start=0, minimize=sign > 0)


def attained_times(model, solution):
    rule = oracle.read_policy(solution.policy)
    times = oracle.passage_times(model, rule, TARGET)
    checks.assert_near(solution.value, times[0], checks.EVALUATION * times[0], "value")
    for s in model.states:
        checks.assert_near(
            solution.values[s], times[s], checks.EVALUATION * times[s], f"value from {s}"
        )
    return rule, times


def best_time(model, rules, sign, state=0, target=TARGET):
    return sign * min(sign * oracle.passage_times(model, rule, target)[state] for rule in rules)


def check_passage(model, sign, method):
    solution = solve(model, method, passage(sign))
    _, times = attained_times(model, solution)
    checks.assert_proved(solution, sign, best_time(model, oracle.rules(model), sign), 0)
    for s in model.states if method != "observed" else []:
        best = best_time(model, oracle.rules(model), sign, s)
        checks.assert_no_worse(sign, times[s], best, 0, f"from {s}")


def check_spread_passage(model, sign):
    """From every state alike, to either of two."""
    target, model = {0, 1}, replace(model, start=None)
    solution = mdplp.solve(model.mdp(), FirstPassage(target, minimize=sign > 0))
    times = oracle.passage_times(model, oracle.read_policy(solution.policy), target)
    best = {s: best_time(model, oracle.rules(model), sign, s, target) for s in model.states}
    for s in model.states:
        checks.assert_near(
            solution.values[s], times[s], checks.EVALUATION * times[s], f"value from {s}"
        )
        checks.assert_no_worse(sign, times[s], best[s], 0, f"from {s}")
    checks.assert_proved(solution, sign, model.at_start(best), 0)


def check_hidden_passage(model, sign, sampled):
    """With no `sampled` rivals the policy is to be deterministic."""
    seen = Observability(deterministic=not sampled)
    solution = mdplp.solve(model.mdp(), seen, passage(sign), time_limit=2 if sampled else 10)
    checks.assert_observable(model, attained_times(model, solution)[0], deterministic=not sampled)
    best = best_time(model, [*oracle.rules(model, hidden=True), *sampled], sign)
    (checks.assert_bound if sampled else checks.assert_proved)(solution, sign, best, 0)


def check_remembered_passage(model, sign):
    seen = Observability(deterministic=True, memory=2)
    solution = mdplp.solve(model.mdp(), seen, passage(sign), time_limit=10)
    joined, target = oracle.with_memory(model, 2), {(1, 0), (1, 1)}
    rule = oracle.read_policy(solution.policy)
    checks.assert_observable(joined, rule, deterministic=True)
    time = oracle.passage_times(joined, rule, target)[0, 0]
    checks.assert_near(solution.value, time, checks.EVALUATION * time, "value")
    best = best_time(joined, oracle.rules(joined, hidden=True), sign, (0, 0), target)
    checks.assert_proved(solution, sign, best, 0)


def check_limited_passage(model, sign, sampled):
    """The limit on long-run risk leaves room for the first of the `sampled` rules."""
    upper = oracle.level(model, sampled[0], Average(), "risk") + F(1, 100)
    solution = mdplp.solve(
        model.mdp(), passage(sign), Constraint("risk", upper=float(upper)), time_limit=2
    )
    checks.assert_within(model, attained_times(model, solution)[0], Average(), "risk", upper=upper)
    rivals = [
        rule
        for rule in (*oracle.rules(model), *sampled)
        if oracle.level(model, rule, Average(), "risk") <= upper
    ]
    checks.assert_bound(solution, sign, best_time(model, rivals, sign), 0)


def mission(model, steps):
    """The model whose total reward is the chance of never having been in the target."""
    moves = {(s, a): {s: F(1)} if s in TARGET else law for (s, a), law in model.moves.items()}
    stopped = replace(model, moves=moves, amounts={"reward": dict.fromkeys(moves, 0)}, start={0: 1})
    return stopped, FiniteHorizon(steps, {s: 1 for s in model.states if s not in TARGET})


def check_survival(model, steps, method):
    stopped, horizon = mission(model, steps)
    if method == "hidden":
        seen = Observability(deterministic=True)
        solution = mdplp.solve(model.mdp(), seen, Survival(TARGET, steps, start=0), time_limit=10)
        checks.assert_observable(model, oracle.read_policy(solution.policy), deterministic=True)
        (best,) = max(oracle.figures(stopped, horizon, ["reward"], hidden=True))
    else:
        solution = solve(model, method, Survival(TARGET, steps, start=0))
        best = oracle.best_values(stopped, horizon)[0]
    chances = oracle.values(stopped, oracle.read_policy(solution.policy), horizon)
    for s, chance in chances.items():
        checks.assert_near(
            solution.values[s], chance, checks.EVALUATION * chance, f"value from {s}"
        )
    checks.assert_near(solution.value, chances[0], checks.EVALUATION * chances[0], "value")
    checks.assert_proved(solution, -1, best, 0)


def check_monotone(model, criterion):
    """Along the observations if the model has any, else along the states."""
    hidden = model.observation is not None
    seen = model.observation or {s: s for s in model.states}
    order, actions = sorted(set(seen.values())), sorted({a for _, a in model.moves}, reverse=True)

    def rising(policy):
        ranks = [
            {seen[s]: actions.index(a) for s, (a,) in rule.items()}
            for rule in (policy if isinstance(policy, list) else [policy])
        ]
        return all(rank[a] <= rank[b] for rank in ranks for a, b in pairwise(order))

    parts = [Observability()] * hidden + [Monotone(order, actions)]
    solution = mdplp.solve(model.mdp(), *parts, criterion=criterion, time_limit=10)
    policy = checks.assert_attained(model, solution, criterion)
    assert rising(policy)
    rivals = filter(rising, oracle.policies(model, criterion, hidden=hidden))
    best = model.sign * min(model.sign * oracle.level(model, p, criterion) for p in rivals)
    checks.assert_proved(
        solution, model.sign, best, model.at_start(checks.sizes(model, policy, criterion))
    )


@either_way
@pytest.mark.parametrize("method", METHODS)
@examples(20)
@given(model=models(states=5, wide=False, timed=None))
def test_first_passage_from_every_state(sign, method, model):
    check_passage(model, sign, method)


@either_way
@examples(15)
@given(model=models(states=5, wide=False).filter(lambda model: len(model.states) > 2))
def test_first_passage_from_a_spread_start_to_a_set(sign, model):
    check_spread_passage(model, sign)


@either_way
@pytest.mark.parametrize("rivals", [0, 3], ids=["deterministic", "randomised"])
@examples(12)
@given(data=st.data())
def test_first_passage_with_a_hidden_state(sign, rivals, data):
    model = data.draw(models(hidden=True, wide=False, timed=None))
    check_hidden_passage(model, sign, [data.draw(hidden_rules(model)) for _ in range(rivals)])


@either_way
@examples(8)
@given(model=models(states=3, actions=2, hidden=True, wide=False))
def test_first_passage_with_memory(sign, model):
    check_remembered_passage(model, sign)


@either_way
@examples(8)
@given(data=st.data())
def test_first_passage_under_a_long_run_limit(sign, data):
    model = data.draw(models(actions=2, wide=False, measures=["risk"]))
    check_limited_passage(model, sign, [data.draw(random_rules(model)) for _ in range(3)])


@pytest.mark.parametrize("method", [*METHODS, "hidden"])
@examples(15)
@given(model=models(actions=2, hidden=True), steps=st.integers(1, 3))
def test_survival(method, model, steps):
    check_survival(model, steps, method)


@pytest.mark.parametrize("kind", KINDS)
@examples(12)
@given(data=st.data())
def test_monotone(kind, data):
    check_monotone(*data.draw(cases(kind, steps=2, hidden=data.draw(st.booleans()))))


@pytest.mark.parametrize("deterministic", [True, False])
def test_an_infinite_least_time_is_proved(deterministic):
    """Only "a" and then "b" arrives. Any one rule for both doors may end in state 3 instead."""
    moves = {(0, "a"): 2, (0, "b"): 3, (1, "a"): 1, (2, "a"): 3, (2, "b"): 1, (3, "a"): 3}
    laws = {pair: {state: F(1)} for pair, state in moves.items()}
    seen = {0: "door", 1: "end", 2: "door", 3: "end"}
    mdp = oracle.Model(laws, {"cost": dict.fromkeys(laws, F(0))}, {0: F(1)}, None, seen).mdp()
    assert mdplp.solve(mdp, passage(1)).value == pytest.approx(2)
    best = mdplp.solve(mdp, Observability(deterministic), passage(1), time_limit=10)
    assert (best.value, best.status) == (float("inf"), "optimal")


@pytest.mark.parametrize("parts", [(), (Observability(),), (Observability(deterministic=True),)])
def test_a_limit_that_leaves_no_probability_of_survival(parts):
    """Action "a" fails within two steps, and "b" is barred by a limit of 0."""
    moves = {
        (0, "a"): {1: F(3, 10), 2: F(7, 10)},
        (0, "b"): {0: F(9, 10), 1: F(1, 10)},
        (1, "a"): {1: F(1)},
        (2, "a"): {1: F(1)},
        (2, "b"): {0: F(1, 3), 2: F(2, 3)},
    }
    spend = {pair: F(pair[1] == "b") for pair in moves}
    seen = {0: "up", 1: "down", 2: "up"}
    mdp = oracle.Model(moves, {"cost": spend}, {0: F(1)}, None, seen).mdp()
    best = mdplp.solve(mdp, *parts, Constraint("cost", upper=0), Survival(TARGET, 4))
    assert (best.value, best.status) == (0, "optimal")
