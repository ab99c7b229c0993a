"""Actions that lead to a set of states, and policies with one recurrent class."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from mdplp.core.kernel import Kernel
from mdplp.markov.stationary import AverageEvaluation, StationaryEvaluation
from mdplp.numerics.arrays import Bools, Floats, Ints, highest
from mdplp.numerics.graphs import reached
from mdplp.numerics.sparse import entry_rows


def routes(kernel: Kernel, targets: Bools, allowed: Bools | None = None) -> Ints:
    """In each state the pair that begins a short, likely path to a target.

    It is negative at the targets, and where no path of allowed pairs leads to one.
    """
    usable = ~targets[kernel.pair_state]
    if allowed is not None:
        usable &= allowed
    pairs = np.flatnonzero(usable)
    # Backwards: from each next state to the states of the pairs that lead there.
    into = kernel.transitions[pairs].tocsc()
    pair = pairs[into.indices]
    tails = kernel.pair_state[pair].astype(into.indices.dtype)
    graph = sp.csr_array((1 - np.log(into.data), tails, into.indptr), shape=(kernel.states,) * 2)
    sources = np.flatnonzero(targets)
    after = csgraph.dijkstra(graph, indices=sources, min_only=True, return_predecessors=True)[1]
    on_path = np.flatnonzero(after[tails] == entry_rows(graph))
    chance = np.zeros(usable.size)
    chance[pair[on_path]] = into.data[on_path]
    return np.where(after >= 0, kernel.best(-chance), -1)


def to_best_class(
    evaluation: StationaryEvaluation, cost: Floats, choice: Ints, group: Ints | None
) -> Ints | None:
    """Change `choice` so that all states of each group end in its class of least gain.

    None if some state cannot get there.
    """
    kernel, classes = evaluation.kernel, evaluation.chain.classes
    group = np.zeros(kernel.states, int) if group is None else group
    gain = evaluation.chain.gain(cost[choice])
    targets = np.zeros(kernel.states, bool)
    targets[highest(-gain, np.where(classes >= 0, group, -1), group.max() + 1)] = True
    settled = reached(sp.csr_array(evaluation.chain.rates.T), targets)
    choice = np.where(settled, choice, routes(kernel, settled))
    return None if choice.min() < 0 else choice


def towards_each_class(evaluation: AverageEvaluation, classes: Ints) -> Iterator[Floats]:
    """For each of these recurrent classes, weights that lead to it and then keep to the policy."""
    kernel = evaluation.kernel
    for number in classes:
        route = routes(kernel, evaluation.classes == number)
        rerouted = route >= 0
        yield np.where(
            rerouted[kernel.pair_state], kernel.weights(route[rerouted]), evaluation.weights
        )
