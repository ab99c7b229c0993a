"""What a sparse factorisation would cost, foreseen from the profile of the matrix.

In a good order, such as reverse Cuthill-McKee, each state has its neighbours within some *reach*
before it. Only moves within a strongly connected component count: the others cause no fill.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from mdplp.numerics import tuning
from mdplp.numerics.arrays import Ints
from mdplp.numerics.graphs import strong_components
from mdplp.numerics.sparse import entry_rows


@dataclass(frozen=True)
class Profile:
    """A factorisation takes at most about `states * width**2` operations."""

    width: float  # the root mean square of the reach
    seconds: float  # about the most that SuperLU takes

    @classmethod
    def of(cls, rates: sp.csr_array, component: Ints | None = None) -> "Profile":
        """`component` is the `strong_components` of the rates, if they are known."""
        states = rates.shape[0]
        if np.count_nonzero(np.diff(rates.indptr) > 1) <= tuning.THIN:
            return cls._of_reach(np.ones(states, int), 0)
        component = strong_components(rates) if component is None else component
        if (by_size := cls.of_components(component)).width <= tuning.THIN:
            return by_size
        tail, head = entry_rows(rates), rates.indices
        if component.any():
            inside = component[tail] == component[head]
            tail, head = tail[inside], head[inside]
        degree = np.bincount(tail, minlength=states) + np.bincount(head, minlength=states)
        hubs = degree > tuning.PROFILE_HUB * (2 * rates.nnz / states + 1)
        if hubs.any():
            plain = ~(hubs[tail] | hubs[head])
            tail, head = tail[plain], head[plain]
        given = cls._of_reach(_reach(tail, head, states), int(hubs.sum()))
        if given.width <= tuning.THIN:
            return given
        graph = sp.csr_array((np.ones(tail.size, bool), (tail, head)), shape=rates.shape)
        place = np.empty(states, np.int32)
        place[csgraph.reverse_cuthill_mckee(graph)] = np.arange(states)
        reordered = cls._of_reach(_reach(place[tail], place[head], states), int(hubs.sum()))
        return min(given, reordered, key=lambda profile: profile.width)

    @classmethod
    def of_components(cls, component: Ints) -> "Profile":
        """At worst, from the sizes of the strongly connected components alone."""
        sizes = np.bincount(component).astype(float)
        work = float((sizes * sizes * sizes).sum()) / 3
        seconds = work / tuning.LARGEST_SEPARATOR_SPEED
        seconds += component.size / tuning.SMALL_SEPARATORS_SPEED
        return cls((work / component.size) ** 0.5, seconds)

    @classmethod
    def _of_reach(cls, reach: Ints, hubs: int) -> "Profile":
        """The time is fitted to grids of two to four dimensions.

        Its first term is for the many small separators of the graph, and its second for the
        largest, which has `k` states only if as many have a reach of `k`.
        """
        at_least = np.cumsum(np.bincount(reach)[::-1])[::-1]
        separator = np.count_nonzero(at_least >= np.arange(at_least.size)) + hubs
        seconds = (float(reach.sum()) + hubs * reach.size) / tuning.SMALL_SEPARATORS_SPEED
        seconds += float(separator) ** 3 / tuning.LARGEST_SEPARATOR_SPEED
        return cls(float(np.linalg.norm(reach) / np.sqrt(reach.size) + hubs), seconds)


def _reach(tail: Ints, head: Ints, states: int) -> Ints:
    reach = np.zeros(states, tail.dtype)
    np.maximum.at(reach, np.maximum(tail, head), np.abs(tail - head))
    return reach
