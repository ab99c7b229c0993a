"""Splits on whether an action is used at all, where linear programmes cannot see enough.

However rarely an action is taken, it decides which states are recurrent. A state holds no flow in
the long run if it is out of reach, or if an action that it is sure to use leads where no allowed
action leads back. And once a deterministic policy is fixed wherever it can go, its exact value
settles the node.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from mdplp.numerics.arrays import Bools, Floats
from mdplp.solvers.memoryless.lifting import Lifting
from mdplp.solvers.memoryless.relaxation import Node
from mdplp.solvers.memoryless.resolvent import Dynamics
from mdplp.solvers.memoryless.space import Space


class Supports:
    """The allowed and the sure actions of the nodes of a careful lifting."""

    def __init__(self, lifting: Lifting) -> None:
        self.lifting, self.space, self.dynamics = lifting, lifting.space, lifting.dynamics

    def allowed(self, node: Node) -> Bools:
        """The entries of `theta` that may be above 0."""
        entry = self.lifting.entry
        certain = node.lower[entry] >= 1
        free = np.bincount(self.space.owner, certain)[self.space.owner] == 0
        return certain | (free & (node.upper[entry] > 0))

    def sure(self, node: Node) -> Bools:
        """The entries of `theta` that are above 0."""
        entry, owner, allowed = self.lifting.entry, self.space.owner, self.allowed(node)
        sure = (node.lower[entry] > 0) | (np.bincount(owner, allowed)[owner] == 1)
        return allowed & (sure if node.used is None else sure | node.used[entry])

    def undecided(self, node: Node) -> Bools:
        """The entries that may or may not be used, where that can matter."""
        aliasing, allowed = self.space.aliasing, self.allowed(node)
        met = aliasing.observation[self.dynamics.reached(allowed[aliasing.rule])]
        matters = self.space.stated.copy()
        matters[met] = True
        return allowed & ~self.sure(node) & matters[self.space.owner]

    def propagate(self, node: Node) -> None:
        """Mark the flows that must be 0."""
        rule = self.space.aliasing.rule
        allowed, sure = self.allowed(node)[rule], self.sure(node)[rule]
        live, passing = _live(self.dynamics, allowed, sure, barred=self.lifting.cap == 0)
        lifting = self.lifting
        node.dead = np.concatenate((lifting.x[~live], lifting.y[~passing[: lifting.y.size]]))

    def split(self, node: Node, score: Floats) -> tuple[Node, Node] | None:
        """Without and with the undecided entry of highest score, if there is one."""
        if not (undecided := self.undecided(node)).any():
            return None
        ratio = self.lifting.entry[np.argmax(np.where(undecided, score, -np.inf))]
        without, using = node.child(), node.child()
        without.upper[ratio] = 0.0
        if self.space.aliasing.deterministic:
            using.lower[ratio] = 1.0
        else:
            using.used = np.arange(node.lower.size) == ratio
            using.used |= False if node.used is None else node.used
        return without, using


def never_gains(space: Space, dynamics: Dynamics) -> bool:
    """Whether it is proved, in time, that no policy has any flow on a column of negative cost.

    Linear programmes cannot tell a chance of 0 from one of 1e-20. The graph can: this is a
    depth-first search over which actions are used. The limits are left out.
    """
    rule, owner = space.aliasing.rule, space.owner
    gaining = space.form.cost[space.form.x] < 0
    stack = [(np.ones(owner.size, bool), np.zeros(owner.size, bool))]
    while stack:
        allowed, sure = stack.pop()
        sure = sure | (allowed & (np.bincount(owner, allowed) == 1)[owner])
        live, passing = _live(dynamics, allowed[rule], sure[rule], barred=np.zeros(rule.size, bool))
        if not (live & gaining).any():
            continue
        undecided = rule[passing & ~sure[rule]]
        if not undecided.size or space.deadline.expired():
            return False
        chosen = np.arange(owner.size) == undecided[0]
        others = (owner == owner[undecided[0]]) & ~chosen
        stack.append((allowed & ~chosen, sure))
        stack.append(
            (allowed & ~others if space.aliasing.deterministic else allowed, sure | chosen)
        )
    return True


def _live(dynamics: Dynamics, allowed: Bools, sure: Bools, barred: Bools) -> tuple[Bools, Bools]:
    """The columns that can hold flow, and those that can be met on the way.

    `barred` columns can hold none, as under a limit of 0. Nor can a point that is sure to use one.
    """
    point, mover = dynamics.point, dynamics.mover
    passing = allowed & dynamics.reached(allowed)[point]
    live = passing & ~barred & (np.bincount(point, sure & barred) == 0)[point]
    while dynamics.average:
        label = connected_components(dynamics.graph(live), connection="strong")[1]
        leaves = np.zeros(live.size, bool)
        leaves[mover[label[point[mover]] != label[dynamics.moves.indices]]] = True
        lost = np.bincount(point, sure & (leaves | ~live)) > 0
        if np.array_equal(kept := live & ~leaves & ~lost[point], live):
            break
        dynamics.deadline.check()
        live = kept
    return live, passing
