"""Random models with part of the state hidden, against enumeration in fractions."""

from dataclasses import replace
from fractions import Fraction as F

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mdplp
from mdplp import Average, Constraint, InfeasibleError, Observability
from tests.exact import checks, oracle
from tests.exact.models import KINDS, cases, criteria, examples, hidden_rules

every_kind = pytest.mark.parametrize("kind", KINDS)


def hidden_cases(kind, **options):
    size = {"steps": 2, "actions": 2} if kind == "finite" else {"states": 5}
    return cases(kind, hidden=True, **size | options)


def check_deterministic(model, criterion, upper=None):
    """The best rule that a crew can follow, with "risk" at most `upper` if that is given."""
    names = [model.objective] + ["risk"] * (upper is not None)
    points = oracle.figures(model, criterion, names, hidden=True)
    parts = [Observability(deterministic=True)]
    if upper is not None:
        parts.append(Constraint("risk", upper=float(upper)))
        points = [point for point in points if point[1] <= upper]
    if not points:
        with pytest.raises(InfeasibleError):
            mdplp.solve(model.mdp(), *parts, criterion=criterion, time_limit=10)
        return
    solution = mdplp.solve(model.mdp(), *parts, criterion=criterion, time_limit=10)
    policy = checks.assert_attained(model, solution, criterion)
    checks.assert_observable(model, policy, deterministic=True)
    if upper is not None:
        checks.assert_within(model, policy, criterion, "risk", upper=upper)
    best = model.sign * min(model.sign * point[0] for point in points)
    checks.assert_proved(
        solution, model.sign, best, model.at_start(checks.sizes(model, policy, criterion))
    )


def check_randomised(model, criterion, sampled, memory=1):
    """No enumerated or sampled policy beats the bound, nor the value if that is called optimal."""
    solution = mdplp.solve(
        model.mdp(), Observability(memory=memory), criterion=criterion, time_limit=2
    )
    rivals = [*oracle.policies(model, criterion, hidden=True), *sampled]
    best = model.sign * min(model.sign * oracle.level(model, p, criterion) for p in rivals)
    policy = oracle.read_policy(solution.policy)
    if memory > 1:
        model = oracle.with_memory(model, memory)
        if terminal := getattr(criterion, "terminal", None):
            copies = {s: terminal.get(s[0], 0) for s in model.states}
            criterion = replace(criterion, terminal=copies)
    checks.assert_observable(model, policy)
    size = model.at_start(checks.sizes(model, policy, criterion))
    checks.assert_near(
        solution.value, oracle.level(model, policy, criterion), checks.EVALUATION * size, "value"
    )
    checks.assert_bound(solution, model.sign, best, size)


@st.composite
def limited(draw, kind, **options):
    """A limit on "risk" that lies clear of the level of every deterministic rule."""
    model, criterion = draw(hidden_cases(kind, measures=["risk"], **options))
    levels = [level for (level,) in oracle.figures(model, criterion, ["risk"], hidden=True)]
    gaps = zip([-1, *levels], [*levels, levels[-1] + 1], strict=True)
    clear = [(low + high) / 2 for low, high in gaps if high - low > 1e-5 * max(high, 1)]
    return model, criterion, draw(st.sampled_from(clear[1:] + clear[:1]))


@st.composite
def with_rivals(draw, kind, **options):
    model, criterion = draw(hidden_cases(kind, **{"states": 4, "actions": 2} | options))
    return model, criterion, draw(st.lists(hidden_rules(model), min_size=3, max_size=3))


@every_kind
@examples(20)
@given(data=st.data())
def test_the_best_deterministic_rule(kind, data):
    check_deterministic(*data.draw(hidden_cases(kind)))


@every_kind
@examples(12)
@given(data=st.data())
def test_the_best_deterministic_rule_under_a_limit(kind, data):
    check_deterministic(*data.draw(limited(kind)))


@every_kind
@examples(10)
@given(data=st.data())
def test_no_policy_beats_the_bound(kind, data):
    check_randomised(*data.draw(with_rivals(kind)))


@st.composite
def sparse_models(draw, timed=False):
    """Two actions that often stay put or have one successor, so classes are many and costs tie."""
    states = range(draw(st.integers(2, 4)))
    pairs = [(s, a) for s in states for a in "ab"]
    moves = {}
    for s, a in pairs:
        targets = draw(st.just({s}) | st.sets(st.sampled_from(states), min_size=1, max_size=2))
        moves[s, a] = dict.fromkeys(sorted(targets), F(1, len(targets)))
    levels = {"cost": [0, 1, -1], "risk": [0, 0, 0, 1], "output": [0, 3, 7]}
    amounts = {
        name: {pair: F(draw(st.sampled_from(choices))) for pair in pairs}
        for name, choices in levels.items()
    }
    duration = {pair: F(draw(st.sampled_from([1, 2, 10]))) for pair in pairs} if timed else None
    seen = {s: draw(st.integers(0, 1)) for s in states}
    return oracle.Model(moves, amounts, draw(st.sampled_from([{0: F(1)}, None])), duration, seen)


@every_kind
@pytest.mark.parametrize("deterministic", [True, False])
@examples(10)
@given(data=st.data())
def test_a_limit_of_0_beside_another(kind, deterministic, data):
    model = data.draw(sparse_models(timed=kind == "semi-markov"))
    criterion = data.draw(criteria(kind, steps=2))
    least = data.draw(st.integers(0, 3)) + F(1, 97)  # clear of every policy's level
    points = oracle.figures(model, criterion, ["cost", "risk", "output"], hidden=True)
    costs = [cost for cost, risk, output in points if risk == 0 and output >= least]
    limits = Constraint("risk", upper=0), Constraint("output", lower=float(least))
    problem = mdplp.Problem(model.mdp(), Observability(deterministic), *limits, criterion=criterion)
    if not costs:
        if deterministic:
            with pytest.raises(InfeasibleError):
                problem.solve(time_limit=10)
        return
    solution = problem.solve(time_limit=10 if deterministic else 1)
    policy = checks.assert_attained(model, solution, criterion)
    checks.assert_observable(model, policy, deterministic=deterministic)
    checks.assert_within(model, policy, criterion, "risk", upper=0)
    checks.assert_within(model, policy, criterion, "output", lower=least)
    size = model.at_start(checks.sizes(model, policy, criterion))
    (checks.assert_proved if deterministic else checks.assert_bound)(solution, 1, min(costs), size)


@examples(25)
@given(model=st.booleans().flatmap(sparse_models))
def test_a_sparse_model_is_proved_or_searched_until_time_is_up(model):
    solution = mdplp.solve(model.mdp(), Observability(), time_limit=0.5)
    assert solution.status == "optimal" or solution.stopped == "time limit"
    policy = checks.assert_attained(model, solution, Average())
    size = model.at_start(checks.sizes(model, policy, Average()))

    def level(chance):
        rule = {s: {"a": chance, "b": 1 - chance} for s in model.states}
        return oracle.level(model, rule, Average())

    checks.assert_no_worse(1, solution.value, level(F(1, 2)), size, "beside the uniform policy")
    rivals = [cost for (cost,) in oracle.figures(model, Average(), ["cost"], hidden=True)]
    rivals += [level(F(1, 10**9)), level(1 - F(1, 10**9))]
    checks.assert_bound(solution, 1, min(rivals), size)


def test_a_first_box_with_no_finite_bound_is_split():
    odds = [
        {0: 1},
        {5: 1},
        {0: 4, 5: 1},
        {0: 1},
        {2: 1},
        {1: 3, 2: 3, 4: 1},
        {3: 1},
        {1: 4, 3: 4, 4: 3},
        {1: 4, 2: 3, 5: 1},
        {1: 2, 2: 1, 5: 1},
        {2: 1},
        {2: 4, 4: 3},
    ]
    pairs = [(s, a) for s in range(6) for a in "ab"]
    laws = [{t: F(n, sum(row.values())) for t, n in row.items()} for row in odds]
    costs = map(F, [0, -2, -3, 1, 0, -3, -1, 0, -3, -2, -1, -3])
    model = oracle.Model(
        dict(zip(pairs, laws, strict=True)),
        {"cost": dict(zip(pairs, costs, strict=True))},
        None,
        None,
        dict(enumerate([1, 0, 0, 1, 1, 1])),
    )
    check_deterministic(model, Average())
