"""Actions that lead to a set of states, and policies with one recurrent class."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from mdplp.core.kernel import Kernel
from mdplp.markov.stationary import StationaryEvaluation
from mdplp.numerics.arrays import Bools, Floats, Ints, highest
from mdplp.numerics.graphs import reached
from mdplp.numerics.sparse import entry_rows


def routes(kernel: Kernel, targets: Bools, allowed: Bools | None = None) -> Ints:
    """In each state the pair that begins a short, likely path to a target.

    It is negative at the targets, and where no path of allowed pairs leads to one.
    """
    P, states, pairs = kernel.transitions, kernel.states, kernel.pair_state.size
    usable = ~targets[kernel.pair_state]
    if allowed is not None:
        usable &= allowed
    pair = entry_rows(P)
    kept, own = usable[pair], np.flatnonzero(usable)
    # Backwards, from a next state to the pair that leads there and on to the pair's state.
    tails = np.concatenate([P.indices[kept], states + own], dtype=np.int32)
    heads = np.concatenate([states + pair[kept], kernel.pair_state[own]], dtype=np.int32)
    lengths = np.concatenate([1 - np.log(P.data[kept]), np.ones(own.size)])
    graph = sp.csr_array((lengths, (tails, heads)), shape=(states + pairs,) * 2)
    before = csgraph.dijkstra(
        graph, indices=np.flatnonzero(targets), min_only=True, return_predecessors=True
    )[1]
    return before[:states] - states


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
