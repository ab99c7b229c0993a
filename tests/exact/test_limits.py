"""Several limits at once, some of them 0, against the plain LP written out for SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog

import mdplp
from benchmarks.families import garnet
from mdplp import MDP, Average, Constraint, Discounted, FiniteHorizon

CRITERIA = [Average(), Discounted(0.9), FiniteHorizon(1), FiniteHorizon(3)]


def plain_lp(mdp, criterion, limits):
    """Puterman's programmes: 6.9.2, 9.3 with its second block, and one block for each stage."""
    P, leave = mdp.transitions.toarray().T, np.eye(len(mdp.states))[mdp.pair_state].T
    none = np.zeros(len(mdp.states))
    if isinstance(criterion, Discounted):
        flow, start, blocks = leave - criterion.factor * P, mdp.start, [1]
    elif isinstance(criterion, FiniteHorizon):
        steps, blocks = criterion.steps, [1] * criterion.steps
        flow = np.kron(np.eye(steps), leave) - np.kron(np.eye(steps, k=-1), P)
        start = np.concatenate([mdp.start, *[none] * (steps - 1)])
    else:
        flow = np.block([[leave - P, 0 * P], [leave, leave - P]])
        start, blocks = np.append(none, mdp.start), [1, 0]
    sides = [
        (sign * np.kron(blocks, mdp.weights(limit.measure)), sign * side)
        for limit in limits
        for sign, side in ((1, limit.upper), (-1, limit.lower))
        if side is not None
    ]
    return linprog(np.kron(blocks, mdp.weights("cost")), *zip(*sides, strict=True), flow, start).fun


def sparse_question(rng, criterion):
    """Two to four limits at or near the levels of a policy that avoids some measures altogether."""
    states, actions, count = rng.integers(2, [6, 4, 5])
    state, action = np.divmod(np.arange(states * actions), actions)
    P, split = np.zeros((state.size, states)), rng.choice([0, 0.1, 0.25, 0.5], state.size)
    for chance in (split, 1 - split):
        P[np.arange(state.size), rng.integers(0, states, state.size)] += chance
    rule = rng.integers(0, actions, states)
    measures = rng.integers(0, 8, (count, state.size)) * (rng.random((count, state.size)) < 0.6)
    measures[np.ix_(rng.random(count) < 0.4, action == rule[state])] = 0
    named = {f"m{k}": row for k, row in enumerate(measures)}
    mdp = MDP.from_pairs(state, action, P, cost=rng.integers(0, 6, state.size), measures=named)
    levels, limits = mdplp.evaluate(mdp, list(rule), criterion=criterion).measures, []
    for name in named:
        level, room = levels[name], rng.choice([0, 0.1, 0.5])
        sides = [(None, level * (1 + room)), (level * (1 - room), None), (level, level)]
        limits.append(Constraint(name, *sides[rng.choice(3, p=[0.55, 0.35, 0.1])]))
    return mdp, limits


@pytest.mark.parametrize("criterion", CRITERIA, ids=repr)
@pytest.mark.parametrize("method", ["auto", "lp", "policy-iteration"])
def test_limits_of_0_beside_others(method, criterion):
    rng = np.random.default_rng(0)
    for _ in range(25):
        mdp, limits = sparse_question(rng, criterion)
        best = mdplp.solve(mdp, *limits, criterion=criterion, method=method)
        assert best.status == "optimal"
        assert best.value == pytest.approx(plain_lp(mdp, criterion, limits), abs=1e-6)
        assert all(best.measures[limit.measure] == 0 for limit in limits if limit.upper == 0)


@pytest.mark.parametrize("criterion", CRITERIA[:3], ids=repr)
@pytest.mark.parametrize("count", [5, 30])
def test_many_tight_limits(count, criterion):
    actions, moves, cost = garnet(120)
    mdp = MDP.from_pairs(*np.divmod(np.arange(cost.size), actions), moves, cost=cost)
    rows = np.random.default_rng(0).random((count, cost.size))
    sparing = mdplp.solve(mdp, mdplp.Minimize(rows.sum(axis=0)), criterion=criterion)
    limits = [Constraint(row, upper=1.02 * sparing.level(row)) for row in rows]
    best = mdplp.solve(mdp, *limits, criterion=criterion)
    assert best.status == "optimal" and "HiGHS" in best.method
    assert best.value == pytest.approx(plain_lp(mdp, criterion, limits), rel=1e-6)


def test_a_limit_of_0_ignores_only_what_is_all_but_impossible():
    """A run ends with probability 0.6 a step, so age `n` has a share of about `0.4 ** n`."""
    ages = np.arange(150)
    waits = 0.6 * np.eye(150)[0] + 0.4 * np.eye(150)[np.minimum(ages + 1, 149)]
    mdp = MDP.from_arrays([waits, waits], cost=np.tile([1, 2], (150, 1)))
    best = mdplp.solve(mdp, Constraint(mdplp.TimeIn(149), upper=0))
    assert (best.status, best.value) == ("optimal", pytest.approx(1))
    with pytest.raises(mdplp.InfeasibleError):
        mdplp.solve(mdp, Constraint(mdplp.TimeIn(90), upper=0))
