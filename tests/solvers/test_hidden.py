import subprocess
import sys

import numpy as np
import pytest

from benchmarks.families import garnet, ring
from benchmarks.hidden import aliased, model, sharp
from mdplp import (
    MDP,
    Average,
    Constraint,
    Discounted,
    FiniteHorizon,
    Maximize,
    Observability,
    TimeIn,
    evaluate,
    solve,
)
from mdplp.core.monitor import Monitor
from mdplp.deadline import OutOfTimeError
from mdplp.markov.evaluation import evaluate_policy
from mdplp.markov.gradient import policy_gradient
from mdplp.problem import pyomo_model
from mdplp.problem.process import Process
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.cone import Cone
from mdplp.solvers.memoryless.heuristics import Heuristics
from tests.models import twins

KNOWN = [  # SCIP proves the first and the last; the second is the best of many local searches
    (aliased, (6, 3, 3, 1), 3.11637),
    (aliased, (8, 3, 3, 3), 3.84604),
    (sharp, (4, 3, 2, 2), 4.30348),
]


@pytest.mark.parametrize(("family", "sizes", "optimum"), KNOWN)
def test_benchmark_optima_are_proved(family, sizes, optimum):
    best = solve(model(family, *sizes), Observability())
    assert (best.value, best.status) == (pytest.approx(optimum, abs=1e-5), "optimal")


@pytest.mark.parametrize(("family", "sizes", "optimum"), KNOWN[::2])
def test_the_tree_does_not_rely_on_a_good_first_policy(family, sizes, optimum, monkeypatch):
    for search in ("local_search", "ipopt"):
        monkeypatch.setattr(Heuristics, search, lambda *_: None)
    best = solve(model(family, *sizes), Observability())
    assert best.bound <= optimum + 1e-5
    assert (best.value, best.status) == (pytest.approx(optimum, abs=1e-5), "optimal")


@pytest.mark.parametrize(("family", "sizes", "optimum"), KNOWN[::2])
def test_the_optimum_is_proved_without_cyipopt(family, sizes, optimum, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    monkeypatch.setattr(tuning, "IPOPT_NODES", 1)
    best = solve(model(family, *sizes), Observability())
    assert (best.value, best.status) == (pytest.approx(optimum, abs=1e-5), "optimal")
    assert "without Ipopt" in best.method


def test_cyipopt_adds_nothing_to_the_users_log():
    """In a process of its own, since cyipopt reads the level of logging when it is imported."""
    pytest.importorskip("cyipopt")
    script = """if True:
        import logging, mdplp, tests.models
        from mdplp.solvers.memoryless import tuning
        tuning.IPOPT_NODES = 1
        logging.basicConfig(level=logging.INFO)
        print(mdplp.solve(tests.models.twins().replace(cost=[0, 1, 2, 0]), mdplp.Observability()))
        logging.getLogger("cyipopt").info("the user's own line")
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "Ipopt (1 start)" in run.stdout
    logged = [line for line in run.stderr.splitlines() if "cyipopt" in line]
    assert logged == ["INFO:cyipopt:the user's own line"]


def test_ctrl_c_in_the_tree_returns_a_policy_and_a_valid_bound(monkeypatch):
    def report(self, step, *figures):
        if step == "node 20":
            raise KeyboardInterrupt

    mdp = model(aliased, 8, 3, 3, 3)
    monkeypatch.setattr(Monitor, "report", report)
    stopped = solve(mdp, Observability())
    assert (stopped.status, stopped.stopped) == ("feasible", "interrupted")
    assert solve(mdp).value < stopped.bound < 3.84604 <= stopped.value
    assert evaluate(mdp, stopped.policy).value == pytest.approx(stopped.value)


def test_a_thousand_states_get_a_policy_and_a_bound():
    mdp = model(aliased, 50, 20, 3, 0)
    found = solve(mdp, Observability(), time_limit=2)
    uniform = evaluate(mdp, dict.fromkeys(mdp.states, dict.fromkeys(mdp.actions, 1 / 3)))
    assert (found.status, found.stopped) == ("feasible", "time limit")
    assert solve(mdp).bound * (1 - 1e-6) <= found.bound <= found.value < uniform.value
    assert len(found.policy.by_observation) == 50


@pytest.mark.parametrize("seed", range(6))
def test_more_memory_or_finer_observations_never_cost_more(seed):
    mdp = model(aliased, 2, 3, 2, seed)
    blind, finer = (mdp.replace(observation=seen) for seen in ([0] * 6, [0, 0, 1, 2, 3, 3]))
    values = [solve(m, Observability()) for m in (blind, mdp, finer)] + [solve(mdp)]
    assert all(found.status == "optimal" for found in values)
    assert (np.diff([found.value for found in values]) <= 1e-5).all()
    remembering = solve(blind, Observability(memory=2), time_limit=1)
    assert values[-1].value - 1e-5 <= remembering.bound
    assert remembering.value <= values[0].value + 1e-5


def test_any_multipliers_give_a_valid_bound():
    """With v0 = 1, v1 + v2 = v0 and v1 >= v0 / 4, the least of 3 v1 + v2 is 1.5."""
    entries = np.array([0, 0, 0, 1, 1]), np.array([0, 1, 2, 0, 1]), np.array([-1, 1, 1, -0.25, 1])
    cone, cost = Cone(*entries, 1, np.zeros(2), np.eye(3)[0], np.ones(3)), np.array([0.0, 3, 1])
    assert cone.bound(cost, np.array([1.0, 2.0])) == pytest.approx(1.5)
    for y in np.random.default_rng(0).normal([1, 2], 2, (200, 2)):
        assert cone.bound(cost, y) <= 1.5


@pytest.mark.parametrize("limit", [1e-4, 1e-6])
def test_a_tiny_limit_is_met_and_priced(limit):
    """A probability p of a risky saving in "up": the risk is p / (1 + p), the cost 1 - 2 risk."""
    P = [[[1, 0], [1, 0]], [[0, 1], [1, 0]]]
    mdp = MDP.from_arrays(P, cost=[[1, 0], [0, 0]], observation=["same", "same"])
    twin = MDP.from_arrays(
        [np.kron(moves, np.full((2, 2), 0.5)) for moves in P],
        cost=[[1, -1], [1, 1], [0, 0], [0, 0]],
        observation=["same"] * 4,
    )
    for blind, down in ((mdp, [1]), (twin, [2, 3])):
        best = solve(blind, Observability(), Constraint(TimeIn(down), upper=limit, name="risk"))
        assert (best.status, best.value) == ("optimal", pytest.approx(1 - 2 * limit, rel=1e-7))
        assert best.levels["risk"] == pytest.approx(limit, rel=1e-3)
        assert best.shadow_prices["risk"] == pytest.approx(-2, rel=1e-5)


def test_with_no_time_the_policy_is_no_worse_than_the_uniform_one():
    assert solve(twins(), Observability(), time_limit=0).value == pytest.approx(1 / 2)


def test_the_policy_and_the_known_bound_do_not_wait_for_pyomo(monkeypatch):
    def build(question, deadline):
        raise OutOfTimeError

    monkeypatch.setattr(pyomo_model, "build", build)
    mdp = model(aliased, 6, 3, 3, 1)
    found = solve(mdp, Observability())
    assert found.bound == pytest.approx(solve(mdp).value)
    assert evaluate(mdp, found.policy).value == pytest.approx(found.value)


@pytest.mark.parametrize("criterion", [Average(), Discounted(0.9), FiniteHorizon(3)], ids=repr)
def test_the_policy_gradient_on_a_model_too_entangled_to_factorise(criterion):
    actions, moves, cost = garnet(1500)
    mdp = MDP.from_pairs(*np.divmod(np.arange(cost.size), actions), moves, cost=cost)
    process, rng = Process(mdp, criterion), np.random.default_rng(0)
    cost, points = process.amounts("cost"), process.kernel.points.offsets.size - 1
    weights = np.full(cost.size, 1 / actions)
    change = rng.dirichlet(np.ones(actions), points).ravel() - weights
    up, down = (
        cost @ evaluate_policy(process.kernel, weights + step * change).occupation
        for step in (1e-3, -1e-3)
    )
    slope = policy_gradient(process.kernel, evaluate_policy(process.kernel, weights), cost) @ change
    assert slope == pytest.approx((up - down) / 2e-3, rel=1e-4)


def test_a_proof_that_stalls_leaves_no_time_unused():
    """As the probability of action 1 tends to 0 the average rises to -1/2, and then jumps."""
    moves = [[1, 0], [0, 1], [0, 1], [1, 0]]
    mdp = MDP.from_pairs(
        [0, 0, 1, 1],
        [0, 1, 0, 1],
        moves,
        cost=[-3, -2, -3, 0],
        duration=[2, 2, 10, 1],
        start={0: 0.75, 1: 0.25},
        observation=[1, 1],
    )
    found = solve(mdp, Observability(), Maximize("cost"), time_limit=1.5)
    assert found.bound >= -1 / 2
    assert found.status == "optimal" or found.stopped == "time limit"


def test_a_policy_of_rare_actions_is_found_and_an_untimed_search_ends():
    """State 1 is free under action 0. If action 1 is rare, nearly all time is spent there."""
    pairs = [
        *((1, {0: 1}), (0, {2: 0.9, 6: 0.1})),
        *((0, {1: 1}), (0, {3: 1})),
        *((1, {2: 0.5, 3: 0.5}), (1, {1: 0.1, 6: 0.9})),
        *((0, {4: 0.5, 6: 0.5}), (1, {0: 0.25, 1: 0.75})),
        *((0, {0: 0.7, 3: 0.2, 6: 0.1}), (1, {1: 0.7, 3: 0.1, 6: 0.2})),
        *((0, {6: 1}), (0, {6: 1})),
        *((1, {1: 0.1, 5: 0.9}), (1, {2: 0.25, 6: 0.75})),
    ]
    moves = [[row.get(state, 0) for state in range(7)] for _, row in pairs]
    cost = [cost for cost, _ in pairs]
    mdp = MDP.from_pairs(*np.divmod(np.arange(14), 2), moves, cost=cost, observation=[*"xxyxyxx"])
    assert solve(mdp, Observability(), time_limit=None).value == pytest.approx(0, abs=1e-9)


def test_one_rare_action_leads_into_the_best_of_three_classes():
    """A deterministic policy has these classes. The start is in all, and none can be left."""
    _, moves, cost = ring(5, 3, 3, 92)
    pairs = 3 * np.arange(15) + np.repeat([1, 1, 0, 2, 0], 3)
    limit = np.linalg.matrix_power((np.eye(15) + moves[pairs].toarray()) / 2, 2**20)
    gains = limit @ cost[pairs]
    best = solve(model(ring, 5, 3, 3, 92), Observability())
    assert gains.mean() > 2 * gains.min()
    assert (best.value, best.status) == (pytest.approx(gains.min(), rel=1e-6), "optimal")
    assert "tiny probabilities" in best.notes[0]


@pytest.mark.parametrize("parts", [(), (Observability(),), (Observability(deterministic=True),)])
def test_the_only_policy_is_optimal(parts):
    """Two deep wells, which by symmetry share the time equally."""
    state, moves = np.arange(101), np.zeros((101, 101))
    up = 0.5 + 0.4 * np.sign(state - 50)
    moves[state, np.minimum(state + 1, 100)] = up
    moves[state, np.maximum(state - 1, 0)] = 1 - up
    mdp = MDP.from_arrays([moves], cost=state / 100, observation=[0] * 101)
    best = solve(mdp, *parts, time_limit=5)
    assert (best.value, best.status) == (pytest.approx(1 / 2), "optimal")
