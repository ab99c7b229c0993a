"""Models just large enough for the iterative engines, and dense arithmetic to judge them by."""

import numpy as np

from benchmarks import families
from mdplp import MDP

FAMILIES = {
    "garnet": lambda: families.garnet(700),
    "functional": lambda: families.garnet(700, successors=1),
    "tandem": lambda: families.tandem(28),
    "wear": lambda: families.wear(800),
    "fleet": lambda: families.fleet(9, components=3),
    "inventory": lambda: families.inventory(100, weeks=7),
    "maze": lambda: families.maze(26),
}


def model(name, **options):
    actions, moves, cost = FAMILIES[name]()
    state, action = np.divmod(np.arange(cost.size), actions)
    drawn = np.random.default_rng(1).random((2, cost.size))
    measures = {"effort": action / (actions - 1), "noise": drawn[0], "dust": drawn[1]}
    return MDP.from_pairs(state, action, moves, cost=cost, measures=measures, **options)


def weights_of(mdp, policy):
    """The matrix of states by pairs that holds the policy."""
    weights = np.zeros((len(mdp.states), len(mdp.pairs)))
    for pair, (state, action) in enumerate(mdp.pairs):
        weights[state, pair] = policy[state].get(action, 0.0)
    return weights


def dense_values(mdp, weights, amounts, factor=None):
    """The value from the start and the relative values, of a policy with one recurrent class."""
    system = np.eye(len(weights)) - (factor or 1) * (weights @ mdp.transitions)
    if factor:
        totals = np.linalg.solve(system, weights @ amounts)
        return mdp.start @ totals, totals
    system[:, 0] = 1.0 if mdp.duration is None else weights @ mdp.duration
    found = np.linalg.solve(system, weights @ amounts)
    return found[0], np.append(0.0, found[1:])


def dense_bound(mdp, weights, amounts, factor=None):
    """A lower bound on every policy, by textbook policy iteration from this one."""
    time = 1.0 if mdp.duration is None else mdp.duration
    for _ in range(20):
        value, h = dense_values(mdp, weights, amounts, factor)
        advantage = amounts + (factor or 1) * (mdp.transitions @ h) - h[mdp.pair_state]
        advantage -= 0.0 if factor else value * time
        shortfall = (advantage / (1 - factor if factor else time)).min()
        if shortfall > -1e-7 * abs(value):
            break
        by_state = advantage.reshape(len(h), -1)
        better = np.flatnonzero(by_state.min(axis=1) < -1e-10 * abs(value))
        weights = weights.copy()
        weights[better] = 0.0
        weights[better, mdp.offsets[better] + by_state[better].argmin(axis=1)] = 1.0
    return value + shortfall
