"""Which states lead to which: reachability, recurrent classes and end components.

An *end component* is a set of states, with some actions in each, that those actions never leave
and within which every state leads to every other. Each recurrent class of each policy lies in one.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from mdplp.core.kernel import Kernel
from mdplp.numerics.arrays import Bools, Ints, offsets_of, ranges
from mdplp.numerics.graphs import reached, strong_components
from mdplp.numerics.sparse import Matrix, entry_rows


def reachable(kernel: Kernel) -> Bools:
    """The states that some policy can reach from the model's start."""
    return reached(state_graph(kernel), kernel.start > 0)


def state_graph(kernel: Kernel, pairs: Bools | None = None) -> sp.csr_array:
    """The moves between states by the marked pairs, or by all. A move may be stored twice."""
    P, ends = kernel.transitions, kernel.offsets
    if pairs is not None:
        P, ends = P[np.flatnonzero(pairs)], offsets_of(pairs)[ends]
    return sp.csr_array((P.data, P.indices, P.indptr[ends]), shape=(P.shape[1],) * 2)


def recurrent_classes(rates: Matrix) -> Ints:
    """The class of each state, numbered in the order of their first states; -1 if transient."""
    if isinstance(rates, np.ndarray):
        return _dense_classes(rates)
    count, label = csgraph.connected_components(rates, connection="strong")
    if count == 1:
        return label
    tail = np.repeat(label, np.diff(rates.indptr))
    closed = np.ones(count, bool)
    closed[tail[tail != label[rates.indices]]] = False
    return _numbered(label, closed[label])


def _dense_classes(rates: np.ndarray) -> Ints:
    states = len(rates)
    paths = np.sign(rates)
    paths.flat[:: states + 1] = 1.0
    for _ in range((states - 1).bit_length()):
        paths = np.sign(paths @ paths)
    common = paths.all(axis=0)
    if common.any():
        return common - 1
    return _numbered(paths.argmax(axis=1), (paths <= paths.T).all(axis=1))


def _numbered(label: Ints, kept: Bools) -> Ints:
    """Number the labels of the kept states in the order of their first states; others get -1."""
    members = np.flatnonzero(kept)
    first = np.full(label.size, label.size)
    np.minimum.at(first, label[members], members)
    leader = first[label[members]]
    numbers = np.full(label.size, -1)
    numbers[members] = (np.cumsum(leader == members) - 1)[np.searchsorted(members, leader)]
    return numbers


def end_components(kernel: Kernel, allowed: Bools | None = None) -> tuple[Ints, Bools]:
    """The maximal end component of each state or -1, and whether each pair stays inside its own.

    Only the `allowed` pairs count, or else all.
    """
    owner, states = kernel.pair_state, kernel.offsets.size - 1
    bottom = _bottom_component(kernel) if allowed is None else np.zeros(states, bool)
    inside = bottom[owner]
    pairs = np.flatnonzero(~inside if allowed is None else allowed)
    label, kept = _staying(kernel.transitions[pairs], owner[pairs])
    inside[pairs[kept]] = True
    label[bottom] = label[bottom.argmax()]
    members = np.zeros(states, bool)
    members[owner[inside]] = True
    return _numbered(label, members), inside


def _bottom_component(kernel: Kernel) -> Bools:
    """The end component that all states lead to, if the first actions alone show that they do.

    In most models it is nearly everything, and this spares the search of the whole graph.
    """
    classes = recurrent_classes(kernel.transitions[kernel.offsets[:-1]])
    if classes.max() > 0:
        return np.zeros(classes.size, bool)
    return reached(state_graph(kernel), classes == 0)


def _staying(P: sp.csr_array, owner: Ints) -> tuple[Ints, Bools]:
    """Drop the pairs that can leave their strongly connected component, until none can.

    Returns the component of each state, and the pairs that are left (de Alfaro, 1997).
    """
    states, pair = P.shape[1], entry_rows(P)
    tail, offsets = owner[pair], offsets_of(np.bincount(owner, minlength=states))
    # A pair that never moves is an end component whatever becomes of the others.
    moving = np.zeros(owner.size, bool)
    moving[pair[tail != P.indices]] = True
    inside = moving.copy()
    while True:
        graph = _counted_moves(P, offsets, inside)
        label = strong_components(graph)
        leaving = pair[(label[tail] != label[P.indices]) & inside[pair]]
        if not leaving.size:
            return label, inside | ~moving
        inside[leaving] = False
        _peel(P, owner, offsets, inside)


def _counted_moves(P: sp.csr_array, offsets: Ints, marked: Bools) -> sp.csr_array:
    """How many marked pairs of each state can move to each state."""
    rows = P[np.flatnonzero(marked)]
    entries = np.ones(rows.nnz), rows.indices, rows.indptr[offsets_of(marked)[offsets]]
    graph = sp.csr_array(entries, shape=(P.shape[1],) * 2)
    graph.sum_duplicates()
    return graph


def _peel(P: sp.csr_array, owner: Ints, offsets: Ints, inside: Bools) -> None:
    """Unmark the pairs that can lead to a state with no marked pair, until there are none."""
    left = np.bincount(owner[inside], minlength=P.shape[1])
    if not left.any():
        return
    # A move that every marked pair of a state can make passes the loss on in a single search.
    forced = _counted_moves(P, offsets, inside)
    forced.data[forced.data < left[entry_rows(forced)]] = 0
    forced.eliminate_zeros()
    lost = reached(forced.T, left == 0)
    inside &= ~lost[owner]
    into = P.tocsc()
    front = np.flatnonzero(lost)
    while front.size:
        begin = into.indptr[front]
        pairs = into.indices[ranges(begin, into.indptr[front + 1] - begin)]
        pairs = np.unique(pairs[inside[pairs]])
        inside[pairs] = False
        states = owner[pairs]
        np.subtract.at(left, states, 1)
        front = states[left[states] == 0]
