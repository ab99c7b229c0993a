"""The nodes of the search for memoryless policies, against HiGHS and against grids of policies."""

import itertools

import numpy as np
import pytest

from benchmarks.families import aliased, ring
from benchmarks.hidden import model, sharp
from mdplp import Constraint, Observability, TimeIn, solve
from mdplp.solvers.memoryless import branch_and_bound, tuning
from mdplp.solvers.memoryless.dual_simplex import DualSimplex
from mdplp.solvers.memoryless.range_reduction import reduce_ranges
from mdplp.solvers.memoryless.relaxation import Relaxation
from mdplp.solvers.memoryless.trial_policy import TrialPolicy

FAMILIES = [sharp, ring, aliased]


def least_on_a_grid(family, sizes, most_time_in_0=1.0):
    """The least average cost of 41 x 41 policies, for two observations and two actions."""
    _, moves, cost = family(*sizes)
    states = moves.shape[1]
    first = np.array(list(itertools.product(np.linspace(1e-6, 1 - 1e-6, 41), repeat=2)))
    weights = np.stack((first, 1 - first), axis=-1).repeat(sizes[1], axis=1)
    chains = np.einsum("psa,sat->pts", weights, moves.toarray().reshape(states, 2, states))
    shares = np.linalg.solve(np.eye(states) - chains + 1, np.ones(states))
    values = np.einsum("ps,psa,sa->p", shares, weights, cost.reshape(states, 2))
    return values[shares[:, 0] <= most_time_in_0].min()


def tree_of(mdp, monkeypatch, *limits):
    """The first tree of a solve, whose cutoff is then that of the optimum."""
    trees, run = [], branch_and_bound.BranchAndBound.run
    with monkeypatch.context() as patch:
        patch.setattr(branch_and_bound.BranchAndBound, "run", lambda t: (trees.append(t), run(t)))
        solve(mdp, Observability(), *limits)
    return trees[0]


def columns_of(rlt, policy):
    """The columns of a policy in the relaxation, where the sums follow from the equations."""
    v = np.zeros(rlt.cost.size)
    v[0] = 1.0
    v[rlt.x] = policy.evaluation.occupation / rlt.occupation(np.ones(v.size))
    equations = rlt.matrix.toarray()[: rlt.equations]
    v[rlt.sums] = np.linalg.lstsq(equations[:, rlt.sums], -equations @ v)[0]
    return v


def holds(node, ratios):
    return ((node.lower <= ratios + 1e-12) & (ratios <= node.upper + 1e-12)).all()


def box_round(relaxation, v, width):
    node, at = relaxation.root(), relaxation.ratios.at(v)
    splittable = relaxation.rlt.splittable
    np.maximum(node.lower, at - width, out=node.lower, where=splittable)
    np.minimum(node.upper, at + width, out=node.upper, where=splittable)
    return node


@pytest.mark.parametrize("dense_columns", [tuning.DENSE_COLUMNS, 0])
@pytest.mark.parametrize("most_time_in_0", [1.0, 0.15])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", [sharp, ring])
def test_no_policy_of_a_grid_beats_the_proof(
    family, seed, most_time_in_0, dense_columns, monkeypatch
):
    monkeypatch.setattr(tuning, "DENSE_COLUMNS", dense_columns)
    sizes = 2, 4, 2, seed
    limit = Constraint(TimeIn([0]), upper=most_time_in_0)
    best = solve(model(family, *sizes), Observability(), limit)
    least = least_on_a_grid(family, sizes, most_time_in_0)
    assert best.status == "optimal"
    assert best.bound <= least
    assert best.value <= least * (1 + 1e-6)


@pytest.mark.parametrize("limits", [(), (Constraint(TimeIn([1, 4]), upper=0.2),)])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_dense_simplex_method_agrees_with_highs(family, limits, monkeypatch):
    tree, rng = tree_of(model(family, 4, 3, 2, 2), monkeypatch, *limits), np.random.default_rng(0)
    relaxation = Relaxation(tree.rlt, tree.monitor)
    relaxation.cutoff = 1.5
    for _ in range(10):
        policy = TrialPolicy.at(tree.space, tree.space.random(rng), np.zeros(0))
        v, basis = columns_of(tree.rlt, policy), relaxation.root().dense_basis
        for width in (0.3, 0.05, 1e-3):
            dense, other = (box_round(relaxation, v, width) for _ in range(2))
            dense.dense_basis, other.dense_basis = basis, None
            relaxation.solve(dense)
            relaxation.solve(other)
            assert min(dense.bound, 1.5) == pytest.approx(min(other.bound, 1.5), abs=1e-7)
            basis = dense.dense_basis
            assert basis is not None


def test_any_multipliers_of_a_basis_give_a_valid_bound(monkeypatch):
    tree, rng = tree_of(model(sharp, 4, 3, 2, 2), monkeypatch), np.random.default_rng(0)
    relaxation, root = tree.relaxation, tree.relaxation.root()
    relaxation.solve(root)
    simplex, basis = relaxation.simplex, root.dense_basis
    best = simplex.tableau(basis)[-1, 1:]
    multipliers = best + rng.normal(size=(200, best.size)) * np.logspace(-12, 0, 200)[:, None]
    bounds, _ = simplex.safe_bound(basis, simplex.cost.repeat(200, axis=0), multipliers)
    assert bounds[0] == pytest.approx(root.bound)
    assert (bounds <= root.bound + 1e-10).all()


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize("seed", [0, 2, 7])
def test_range_reduction_keeps_the_policies_that_beat_the_cutoff(seed, noise, monkeypatch):
    """Even if the tableau is wrong, since it only suggests the sides."""
    tree, rng = tree_of(model(sharp, 4, 3, 2, seed), monkeypatch), np.random.default_rng(0)
    space, rlt, relaxation, best = tree.space, tree.rlt, tree.relaxation, tree.incumbent.best
    relaxation.cutoff = 1.0001
    node = box_round(relaxation, columns_of(rlt, best), 0.03)
    relaxation.solve(node)
    before, tableau = node.child(), relaxation.simplex.tableau(node.dense_basis)
    wrong = tableau * (1 + noise * rng.normal(size=tableau.shape))
    wrong[-1] = tableau[-1] * np.append(1.0, np.full(tableau.shape[1] - 1, 1 + 100 * noise))
    monkeypatch.setattr(DualSimplex, "tableau", lambda *_: wrong)
    assert reduce_ranges(relaxation, node)
    assert noise or (node.upper[1:] - node.lower[1:] < 0.01).any()

    kept = 0
    for spread in np.logspace(-4, -1.5, 200):
        theta = space.normalised(best.theta + spread * rng.normal(size=best.theta.size))
        v = columns_of(rlt, TrialPolicy.at(space, theta, best.z))
        at = rlt.ratios.at(v)
        if rlt.cost @ v <= 1.0001 and holds(before, at):
            assert holds(node, at)
            kept += 1
    assert kept > 20


def test_highs_takes_over_if_the_pivots_fail(monkeypatch):
    calls, pivot = itertools.count(), DualSimplex.solve
    monkeypatch.setattr(DualSimplex, "solve", lambda *a: pivot(*a) if next(calls) < 9 else None)
    best = solve(model(sharp, 4, 3, 2, 2), Observability())
    assert (best.value, best.status) == (pytest.approx(4.30348, abs=1e-5), "optimal")


def test_tableaux_that_are_not_kept_are_computed_again(monkeypatch):
    monkeypatch.setattr(tuning, "TABLEAU_BYTES", 0)
    best = solve(model(sharp, 4, 3, 2, 2), Observability())
    assert (best.value, best.status) == (pytest.approx(4.30348, abs=1e-5), "optimal")
