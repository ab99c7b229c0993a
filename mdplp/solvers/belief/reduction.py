"""Fewer nodes: a node gives way to a busier one that does nearly as well where it is used.

With `x` the visits to a node by hidden state, to send them to another node costs about
`x @ (other vector - own vector)`. The cheapest changes are tried together, and kept if the
controller's evaluation stays within the allowance (after Grzes, Poupart and Hoey, 2013).
"""

import numpy as np

from mdplp.deadline import Deadline
from mdplp.markov.chain import Chain
from mdplp.markov.strategy import Strategy
from mdplp.numerics.arrays import Floats, Ints
from mdplp.numerics.sparse import without_loops
from mdplp.solvers.belief.backups import Backups, Nodes, Valued
from mdplp.solvers.belief.vectors import Vectors, chunks


def reduced(
    backups: Backups, given: Valued, allowance: float, tolerance: float, deadline: Deadline
) -> Valued:
    """A controller that costs at most `allowance` more, as small as can be found in time."""
    best = backups.valued(given.nodes, given.vectors, tolerance)
    most, needed = best.value + allowance, np.zeros(len(best.vectors), bool)
    loss, stand_in = _stand_ins(best.vectors, _visits(backups, best, deadline))
    at_once = len(best.vectors)
    while not deadline.expired():
        order = np.argsort(loss, kind="stable")
        order = order[~needed[order]][:at_once]
        dropped = order[np.cumsum(np.maximum(loss[order], 0.0)) <= most - best.value]
        if not dropped.size:
            break
        kept, nodes = _without(best.nodes, dropped, stand_in)
        trial = backups.valued(nodes, best.vectors.take(kept), tolerance)
        if trial.value <= most:
            best, needed, at_once = trial, needed[kept], 2 * dropped.size
            loss, stand_in = _stand_ins(best.vectors, _visits(backups, best, deadline))
        else:
            needed[dropped], at_once = dropped.size == 1, max(dropped.size // 2, 1)
    return best


def _visits(backups: Backups, controller: Valued, deadline: Deadline) -> Vectors:
    """By node and hidden state, the expected number of decisions."""
    pomdp, vectors = backups.pomdp, controller.vectors
    pairs, moves = controller.nodes.moves(pomdp, vectors)
    moves.sum_duplicates()
    time, termination = pomdp.kernel.duration[pairs], pomdp.kernel.unit[pairs]
    chain = Chain(without_loops(moves), time, termination, Strategy(deadline))
    return Vectors(vectors.widths, vectors.block, chain.occupation(backups.start_of(vectors)))


def _stand_ins(vectors: Vectors, visits: Vectors) -> tuple[Floats, Ints]:
    """For each node, the least loss by a busier node of its block; and that node."""
    loss, stand_in = np.empty(len(vectors)), np.empty(len(vectors), int)
    for block, (nodes, values) in vectors.by_block.items():
        x = visits.by_block[block][1]
        order = np.argsort(-x.sum(axis=1), kind="stable")
        nodes, values, x = nodes[order], values[order] - values.mean(), x[order]
        places = np.arange(nodes.size)
        for part in chunks(nodes.size, nodes.size):
            totals = np.where(places < places[part, None], x[part] @ values.T, np.inf)
            loss[nodes[part]] = totals.min(axis=1) - (x[part] * values[part]).sum(axis=1)
            stand_in[nodes[part]] = nodes[totals.argmin(axis=1)]
    return loss, stand_in


def _without(nodes: Nodes, dropped: Ints, stand_in: Ints) -> tuple[Ints, Nodes]:
    """The nodes that are left, by their old numbers and linked anew."""
    heir = np.arange(stand_in.size)
    heir[dropped] = stand_in[dropped]
    while (heir[heir] != heir).any():
        heir = heir[heir]
    kept, number = np.unique(heir, return_inverse=True)
    successors = np.where(nodes.successors[kept] < 0, -1, number[nodes.successors[kept]])
    return kept, Nodes(nodes.block[kept], nodes.slot[kept], successors)
