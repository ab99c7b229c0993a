import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.families import tandem
from mdplp import MDP, evaluate
from mdplp.deadline import Deadline, OutOfTimeError
from mdplp.numerics import sparse_lu, tuning
from mdplp.numerics.factors import factorise, gth_factors
from mdplp.numerics.graphs import strong_components
from mdplp.numerics.sparse import without_loops


def random_rates(states, degree):
    rng = np.random.default_rng(0)
    return without_loops(
        sp.random_array((states, states), density=degree / states, rng=rng).tocsr()
    )


def assert_solves(factors, matrix):
    right = np.random.default_rng(1).random(matrix.shape[0])
    assert factors.totals(right) == pytest.approx(np.linalg.solve(matrix.toarray(), right))
    assert factors.visits(right) == pytest.approx(np.linalg.solve(matrix.toarray().T, right))


@pytest.mark.parametrize("degree", [0.5, 1.3, 2])
def test_no_move_leads_to_a_later_component(degree):
    rates = random_rates(400, degree).tocoo()
    component = strong_components(rates.tocsr())
    assert component.max() > 10 and (component[rates.row] >= component[rates.col]).all()


@pytest.mark.parametrize("large", [3, 20, 1000])
@pytest.mark.parametrize("degree", [0.5, 1, 1.3, 2, 8])
def test_factors_by_component(degree, large, monkeypatch):
    monkeypatch.setattr(tuning, "OWN_FACTORS", large)
    rates = random_rates(300, degree)
    matrix = sp.diags_array(rates.sum(axis=1) + 0.01, format="csr") - rates
    assert_solves(sparse_lu.SparseLU(matrix.copy(), strong_components(matrix)), matrix)


def test_elimination_with_no_subtraction_over_several_panels():
    rates, leak = random_rates(500, 12), np.full(500, 0.01)
    matrix = sp.diags_array(rates.sum(axis=1) + leak, format="csr") - rates
    assert_solves(gth_factors(rates, leak, Deadline()), matrix)


def test_factors_are_given_up_when_the_grace_is_spent(monkeypatch):
    monkeypatch.setattr(Deadline, "elapsed", 5.0)
    rates, leak, deadline = random_rates(1500, 5), np.ones(1500), Deadline(2)
    with pytest.raises(OutOfTimeError, match="time limit of 2 s"):
        factorise(rates, leak, deadline)
    deadline.close()
    assert factorise(rates, leak, deadline).totals(leak) == pytest.approx(1)


def test_a_poor_first_reference_state_does_not_call_for_gth(monkeypatch):
    """GTH takes thirty times as long on a grid. The queues are empty far more often than full."""
    actions, moves, cost = tandem(100)
    mdp = MDP.from_arrays([moves[actions - 1 :: actions]], cost=cost[actions - 1 :: actions])
    monkeypatch.delattr("mdplp.numerics.factors.gth_factors")
    queue = 0.25 / (0.35 - 0.25)  # the mean length of each, by Burke's theorem
    assert evaluate(mdp, {}).value == pytest.approx(20 + queue + 2 * queue)
