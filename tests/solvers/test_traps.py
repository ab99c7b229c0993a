"""Random costs on lines and grids. Work is counted in improvements, which no machine changes."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from benchmarks import families
from benchmarks.traps import RandomCosts
from mdplp import MDP, Discounted, solve
from mdplp.deadline import Deadline
from mdplp.numerics.sparse import without_loops
from mdplp.solvers import tuning
from mdplp.solvers.mdp.inexact import InexactPolicyIteration
from mdplp.solvers.mdp.traps import best_pocket


@pytest.fixture
def improvements(monkeypatch):
    calls, improve = [], InexactPolicyIteration._improve
    monkeypatch.setattr(
        InexactPolicyIteration, "_improve", lambda *given: calls.append(1) or improve(*given)
    )
    return calls


def by_simplex(actions, moves, cost, factor=1.0):
    states = moves.shape[1]
    balance = sp.kron(sp.eye_array(states), np.ones((1, actions))) - factor * moves.T
    if factor < 1:
        return linprog(cost, A_eq=balance, b_eq=np.ones(states)).fun / states
    rows = sp.vstack([balance, np.ones((1, cost.size))])
    return linprog(cost, A_eq=rows, b_eq=np.append(np.zeros(states), 1.0)).fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("family", "size", "costs"),
    [("line", 3000, "by pair"), ("line", 3000, "by state"), ("maze", 40, "by pair")],
)
def test_random_costs_agree_with_the_simplex_method(family, size, costs, seed, improvements):
    task = RandomCosts(family, size, costs=costs, seed=seed)
    best = solve(task.mdp())
    assert best.status == "optimal" and len(improvements) < 50
    assert best.value == pytest.approx(by_simplex(*task.arrays), rel=1e-4)


def test_a_discount_that_makes_several_pockets_worth_a_stay():
    task = RandomCosts("line", 3000)
    best = solve(task.mdp(), criterion=Discounted(0.9995))
    assert best.status == "optimal"
    assert best.value == pytest.approx(by_simplex(*task.arrays, 0.9995), rel=1e-6)


def test_a_long_way_to_a_cheap_last_state(improvements):
    """Thousands of states should run on to it, and each only if the next one does."""
    actions, moves, cost = RandomCosts("wear", 20_000).arrays
    cost[-2] = 0.0
    best = solve(MDP.from_pairs(*np.divmod(np.arange(cost.size), actions), moves, cost=cost))
    assert best.status == "optimal" and len(improvements) < 50
    assert best.policy[19_000] == {0: 1.0}


def test_the_best_pocket_is_the_lower_of_two():
    state, (left, idle, right) = np.arange(1000), range(3)
    centre = np.where(state < 500, 200, 700)
    action = np.select([state < centre, state > centre], [right, left], idle)
    rates = without_loops(families.line(1000)[1][3 * state + action])
    pocket = best_pocket(rates, np.abs(state - centre) + 10.0 * (centre == 200), Deadline())
    assert pocket[690:711].all() and not pocket[:600].any()


def test_the_answer_does_not_rest_on_rerouting(monkeypatch):
    mdp = RandomCosts("maze", 30).mdp()
    best = solve(mdp)
    monkeypatch.setattr(tuning, "MOST_REROUTINGS", 0)
    assert solve(mdp).value == pytest.approx(best.value, rel=1e-7)
