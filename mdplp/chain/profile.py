"""What a sparse factorisation would cost, foreseen from the profile of the matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from mdplp.chain.kernel import entry_rows

THIN = 80  # mean width of the profile up to which factors cost less than multigrid
_HUB = 20  # times the mean number of neighbours: such states are eliminated last


def profile_width(rates: sp.csr_array) -> float:
    """How far back a state's neighbours lie in a good order, as a root mean square.

    A factorisation takes at most about `states * width**2` operations.
    """
    if np.count_nonzero(np.diff(rates.indptr) > 1) <= THIN:
        return 1.0
    states, tail, head = rates.shape[0], entry_rows(rates), rates.indices
    degree = np.diff(rates.indptr) + np.bincount(head, minlength=states)
    hubs = degree > _HUB * (degree.mean() + 1)
    if hubs.any():
        plain = ~(hubs[tail] | hubs[head])
        tail, head = tail[plain], head[plain]

    def width(tail: np.ndarray, head: np.ndarray) -> float:
        reach = np.zeros(states, tail.dtype)
        np.maximum.at(reach, np.maximum(tail, head), np.abs(tail - head))
        return float(np.linalg.norm(reach) / np.sqrt(states) + hubs.sum())

    if (given := width(tail, head)) <= THIN:
        return given
    graph = sp.csr_array((np.ones(tail.size, bool), (tail, head)), shape=rates.shape)
    place = np.empty(states, np.int32)
    place[csgraph.reverse_cuthill_mckee(graph)] = np.arange(states)
    return min(given, width(place[tail], place[head]))


def factorising_seconds(states: int, width: float) -> float:
    """About the most that SuperLU takes, fitted to grids of two to four dimensions.

    The first term is for the many small separators of the graph, and the second for the largest.
    """
    return states * width / 1e7 + width**3 / 1e8
