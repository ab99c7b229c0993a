"""Small inputs that have broken other solvers, each through every method."""

from fractions import Fraction as F
from math import inf

import numpy as np
import pytest
import scipy.sparse as sp

import mdplp
from benchmarks.families import tandem
from formulations import FirstPassage
from mdplp import MDP, Average, Constraint, Discounted, InfeasibleError, Mixture, ModelError, TimeIn
from tests.exact import oracle
from tests.exact.checks import METHODS, assert_attained, assert_optimal, solve
from tests.exact.oracle import model_of

every_method = pytest.mark.parametrize("method", METHODS)


def solved(model, method, criterion=Average()):
    solution = solve(model, method, criterion=criterion)
    assert_optimal(model, solution, criterion)
    return solution


@every_method
def test_a_periodic_chain(method):
    best = solved(model_of("reward", [(0, "stay", 1, 0), (0, "go", 0, 1), (1, "go", 5, 0)]), method)
    assert (best.value, best.policy[0]) == (pytest.approx(2.5), {"go": 1})


@every_method
def test_the_start_matters(method):
    best = solved(model_of("reward", [(0, "stay", 1, 0), (1, "stay", 4, 1)]), method)
    assert [best.value, *best.values] == pytest.approx([2.5, 1, 4])


@every_method
@pytest.mark.parametrize("start", [None, {0: 1}, {1: 1}])
def test_an_unvisited_state_has_the_right_action(method, start):
    rows = [(0, "stay", 1, 0), (0, "go", -10, 1), (1, "stay", 4, 1), (1, "back", 0, 0)]
    best = solved(model_of("reward", rows, start=start), method)
    assert (best.value, dict(best.policy)) == (pytest.approx(4), {0: {"go": 1}, 1: {"stay": 1}})


@every_method
def test_tolerances_do_not_add_up_on_a_grid(method):
    actions, P, cost = tandem(50)
    state, action = np.divmod(np.arange(cost.size), actions)
    best = solve(MDP.from_pairs(state, action, P, cost=cost), method)
    assert best.status == "optimal"
    assert best.value == pytest.approx(19.4497745, abs=1e-7)


@every_method
@pytest.mark.parametrize("power", [2, 6, 8, 10, 12, 14])
def test_tiny_probabilities(method, power):
    e = F(1, 10**power)
    rows = [(0, "run", 0, {0: 1 - e, 1: e}), (1, "run", 8, {0: 3 * e, 1: 1 - 3 * e})]
    assert solved(model_of("cost", rows), method).value == pytest.approx(2, rel=1e-12)


@every_method
def test_rounded_rows(method):
    best = solve(MDP.from_arrays(np.full((1, 3, 3), 0.333333), cost=[0, 3, 6]), method)
    assert (best.value, best.status) == (pytest.approx(3, rel=1e-12), "optimal")


@every_method
def test_all_values_alike(method):
    model = model_of("reward", [(0, "run", 2, {0: 0.9, 1: 0.1}), (1, "run", 2, {0: 0.3, 1: 0.7})])
    assert list(solved(model, method, Discounted(0.9)).values) == pytest.approx([20, 20])


@every_method
def test_actions_in_some_states_only(method):
    rows = [("up", "run", -1, {"up": 0.5, "down": 0.5}), ("down", "repair", -7, "up")]
    best = solved(model_of("reward", rows), method)
    assert best.value == pytest.approx(-3)
    assert dict(best.policy) == {"up": {"run": 1}, "down": {"repair": 1}}


@every_method
@pytest.mark.parametrize(
    "container", [list, np.array, sp.csr_matrix, sp.csr_array, sp.coo_array, np.float32]
)
def test_any_container(method, container):
    P, reward = container([[0.5, 0.5], [1, 0]]), container([[0, 4], [1, 0]])
    best = solve(MDP.from_arrays([P], reward=[reward]), method, criterion=Discounted(0.5))
    assert (list(best.values), best.status) == (pytest.approx([3.6, 2.8]), "optimal")


@pytest.mark.parametrize(
    ("state", "named"), [([1, 0, 1], r"state 1, action 0"), ([0, 1, 7], r"pair \(7, 0\)")]
)
def test_a_repeated_or_unknown_pair_is_named(state, named):
    with pytest.raises(ModelError, match=named):
        MDP.from_pairs(state, [0, 0, 0], np.full((3, 2), 0.5), cost=[1, 2, 3])


def repair_shop(objective="cost", sign=1):
    rows = [
        ("up", "run", 0, {"up": 0.5, "down": 0.5}),
        ("down", "slow", 10 * sign, {"up": 0.25, "down": 0.75}),
        ("down", "fast", 12 * sign, "up"),
    ]
    return model_of(objective, rows, measures={"fast": {("down", "fast"): F(1)}})


@every_method
@pytest.mark.parametrize(("objective", "sign"), [("cost", 1), ("reward", -1)])
def test_the_sign_of_a_shadow_price(method, objective, sign):
    model = repair_shop(objective, sign)
    best = solve(model, method, Constraint("fast", upper=0.2))
    assert_attained(model, best, Average())
    assert (best.value, best.status) == (pytest.approx(sign * 76 / 15), "optimal")
    assert dict(best.shadow_prices) == pytest.approx({"fast": -8 * sign})


@every_method
def test_an_impossible_limit(method):
    with pytest.raises(InfeasibleError, match=r"0\.333") as caught:
        solve(repair_shop(), method, Constraint("fast", lower=0.5))
    assert caught.value.reachable == pytest.approx({"fast": 1 / 3})


def two_rooms():
    rows = [
        ("a", "stay", 0, "a"),
        ("a", "move", 10, "b"),
        ("b", "stay", 1, "b"),
        ("b", "move", 10, "a"),
    ]
    return model_of("cost", rows, start={"a": 1})


@pytest.mark.parametrize("method", METHODS[:-1])
def test_no_stationary_policy_is_optimal(method):
    model = two_rooms()
    best = solve(model, method, Constraint(TimeIn("a"), upper=0.5))
    assert isinstance(best.policy, Mixture)
    policy = assert_attained(model, best, Average())
    assert (
        oracle.level(model, policy, Average(), {("a", "stay"): 1, ("a", "move"): 1}) <= 0.5 + 1e-9
    )
    assert (best.value, best.status) == (pytest.approx(0.5), "optimal")
    assert mdplp.evaluate(model.mdp(), best.policy).value == pytest.approx(0.5)


def test_policies_of_the_observation_approach_the_mixture():
    """Moving ever more seldom comes as near to 0.5 as one likes."""
    model = two_rooms()
    best = solve(model, "observed", Constraint(TimeIn("a"), upper=0.5), time_limit=5)
    policy = assert_attained(model, best, Average())
    assert (
        oracle.level(model, policy, Average(), {("a", "stay"): 1, ("a", "move"): 1}) <= 0.5 + 1e-8
    )
    assert best.bound <= 0.5 + 1e-12
    assert best.value == pytest.approx(0.5, rel=1e-6 if best.status == "optimal" else 1e-3)


@every_method
def test_an_avoidable_target(method):
    rows = [
        ("up", "run", 0, {"up": 0.5, "down": 0.5}),
        ("up", "rest", 1, "up"),
        ("down", "mend", 5, "up"),
    ]
    best = solve(model_of("cost", rows), method, FirstPassage("down", start="up"))
    assert (best.value, best.status, best.policy["up"]) == (inf, "optimal", {"rest": 1})


def test_a_large_walk_with_two_absorbing_corners():
    line = sp.diags_array([np.ones(149)] * 2, offsets=[-1, 1])
    neighbours, corners = sp.kronsum(line, line), np.isin(np.arange(150**2), [0, 150**2 - 1])
    P = sp.diags_array(~corners / neighbours.sum(axis=1)) @ neighbours + sp.diags_array(
        1.0 * corners
    )
    best = mdplp.solve(MDP.from_arrays([P], cost=np.arange(150**2) == 0))
    assert (best.value, best.status) == (pytest.approx(0.5), "optimal")  # by symmetry


@every_method
def test_a_limit_of_0_beside_another(method):
    P = [[0, 1], [0.25, 0.75], [0.1, 0.9], [0.5, 0.5]]
    measures = {"a": [0, 1, 0, 0], "b": [3, 0, 7, 4]}
    mdp = MDP.from_pairs([0, 0, 1, 1], [0, 1, 0, 1], P, cost=[4, 1, 5, 2], measures=measures)
    limits = Constraint("a", upper=0), Constraint("b", lower=2)
    best = solve(mdp, method, *limits, criterion=mdplp.FiniteHorizon(1))
    assert (best.value, best.status, best.measures["a"]) == (pytest.approx(3), "optimal", 0)


def ladder(levels, width, up):
    """Each level has many tangled states. An action climbs with probability `up`, or twice that."""
    rng, state = np.random.default_rng(0), np.arange(levels * width).repeat(2)
    level, climbs = state // width, np.tile([up, 2 * up], levels * width)
    onward = np.clip(level[:, None] + [1, -1, -1, -1], 0, levels - 1)
    targets = onward * width + rng.integers(0, width, onward.shape)
    chances = np.column_stack([climbs, *[(1 - climbs) / 3] * 3])
    P = sp.csr_array((chances.ravel(), (np.arange(state.size).repeat(4), targets.ravel())))
    careful = np.tile([1, 0], levels * width)
    return MDP.from_pairs(
        state, 1 - careful, P, cost=level == levels - 1, measures={"care": careful}, start=0
    )


@pytest.mark.parametrize("criterion", [Average(), Discounted(0.95)], ids=repr)
@pytest.mark.parametrize(
    ("levels", "width", "up"), [(12, 100, 2e-3), (30, 40, 0.1), (5, 600, 1e-9)]
)
def test_very_rare_costs_keep_their_digits(levels, width, up, criterion):
    def exact(up):
        laws = ({min(s + 1, levels - 1): up, max(s - 1, 0): 1 - up} for s in range(levels))
        rows = [(s, "go", int(s == levels - 1), law) for s, law in enumerate(laws)]
        return float(oracle.best_values(model_of("cost", rows), criterion)[0])

    mdp, least, most = ladder(levels, width, up), exact(F(up)), exact(2 * F(up))
    for goal, value in ((mdplp.Minimize, least), (mdplp.Maximize, most)):
        best = mdplp.solve(mdp, goal("cost"), criterion=criterion)
        assert best.status == "optimal" and best.values.min() >= 0
        assert [best.value, best.measures["cost"]] == pytest.approx([value] * 2, rel=1e-8, abs=0)
    found = mdplp.evaluate(mdp, lambda _: 0, criterion=criterion)
    assert [found.value, found.measures["cost"]] == pytest.approx([least] * 2, rel=1e-8, abs=0)


def test_a_limit_on_a_very_rare_event_in_a_large_model():
    mdp = ladder(3, 400, 1e-12)  # to first order, the top has the product of the two chances
    best = mdplp.solve(mdp, mdplp.Minimize("care"), Constraint("cost", upper=2e-24))
    assert best.status == "optimal" and 0 < best.value <= 1.001e-12 * 2
    assert best.measures["cost"] == pytest.approx(2e-24, rel=1e-7, abs=0)
