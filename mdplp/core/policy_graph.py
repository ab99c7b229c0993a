"""A finite-state controller as arrays: a *policy graph* (Kaelbling, Littman and Cassandra, 1998).

Each node names an action. The observation that follows says which node comes next.
"""

from dataclasses import dataclass

import numpy as np

from mdplp.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Observables:
    """What goes into a history. States with one observation have the same actions."""

    observation: Ints  # by state
    action: Ints  # by pair

    @property
    def observations(self) -> int:
        return int(self.observation.max()) + 1

    @property
    def actions(self) -> int:
        return int(self.action.max()) + 1


@dataclass(frozen=True, eq=False)
class PolicyGraph:
    """Every node's actions are allowed under each observation that leads to it."""

    actions: Floats  # [node, action]: the probability of taking it
    successors: Ints  # [node, observation]: the next node, or -1 to begin anew as in `start`
    start: Ints  # by observation: the first node

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def next_nodes(self) -> Ints:
        """The `successors`, with none left out."""
        return np.where(self.successors < 0, self.start, self.successors)

    def only(self, nodes: Ints, number: Ints) -> "PolicyGraph":
        """The graph of these nodes, in which an edge to node `n` now leads to `number[n]`."""
        successors = self.successors[nodes]
        renamed = np.where(successors < 0, -1, number[successors])
        return PolicyGraph(self.actions[nodes], renamed, number[self.start])
