"""Branching on a policy's support, the set of actions that it uses, with propagation by graph.

However rarely an action is taken, it decides which states are recurrent, and a linear programme
cannot tell a probability of 0 from one of 1e-20. The graph can. In a node some actions are
*allowed*, and some of those are *sure* to be used. The long run is spent in an end component of the
allowed actions (de Alfaro 1997), and not in a state that has a sure action out of it.
"""

import numpy as np
import scipy.sparse as sp

from mdplp.core.kernel import Kernel
from mdplp.numerics.arrays import Bools, Floats
from mdplp.numerics.graphs import reached, strong_components
from mdplp.numerics.sparse import entry_rows
from mdplp.solvers.memoryless.policies import PolicySpace
from mdplp.solvers.memoryless.relaxation import Node
from mdplp.solvers.memoryless.rlt import Reformulation


class Supports:
    """The allowed and the sure entries of `theta`, in the nodes of one reformulation."""

    def __init__(self, rlt: Reformulation) -> None:
        self.rlt, self.space, self.ratio = rlt, rlt.space, rlt.theta_ratio

    def allowed(self, node: Node) -> Bools:
        certain = node.lower[self.ratio] >= 1
        return certain | ((self.space.siblings(certain) == 0) & (node.upper[self.ratio] > 0))

    def sure(self, node: Node) -> Bools:
        allowed = self.allowed(node)
        positive = node.lower > 0
        positive[list(node.positive)] = True
        return allowed & (positive[self.ratio] | (self.space.siblings(allowed) == 1))

    def undecided(self, node: Node) -> Bools:
        """The entries that may or may not be used, where that can matter."""
        space, allowed = self.space, self.allowed(node)
        matters = space.stated.copy()
        matters[space.aliasing.observation[_reached(space, allowed)]] = True
        return allowed & ~self.sure(node) & matters[space.observation]

    def exits(self, node: Node) -> Floats:
        """By undecided entry, the transient visits of an action that the long run does without."""
        space, rlt = self.space, self.rlt
        if not rlt.y.size:
            return np.zeros(0)
        recurrent = space.pooled(node.v[rlt.x])
        unused = (recurrent <= 0) & (space.siblings(recurrent) > 0)
        exits = space.pooled(node.v[rlt.y]) * unused
        return exits * self.undecided(node) if exits.any() else exits

    def propagate(self, node: Node) -> None:
        """Mark the columns that must be 0."""
        x, y = self.rlt.x, self.rlt.y
        barred = self.rlt.upper[x] == 0
        occupied, met = _possible_columns(self.space, self.allowed(node), self.sure(node), barred)
        node.dead = np.concatenate((x[~occupied], y[~met[: y.size]]))

    def split(self, node: Node, score: Floats) -> tuple[Node, Node] | None:
        """Without and with the undecided entry of highest score, if there is one."""
        if not (undecided := self.undecided(node)).any():
            return None
        ratio = int(self.ratio[np.argmax(np.where(undecided, score, -np.inf))])
        without, using = node.child(), node.child()
        without.upper[ratio] = 0.0
        if self.space.deterministic:
            using.lower[ratio] = 1.0
        else:
            using.positive += (ratio,)
        return without, using


def never_gains(space: PolicySpace) -> bool:
    """Whether it is proved, in time, that no policy occupies a column of negative cost.

    This is a depth-first search over the supports. The limits are left out.
    """
    rule, entries = space.aliasing.rule, space.observation.size
    gaining = space.form.cost[space.form.x] < 0
    stack = [(np.ones(entries, bool), np.zeros(entries, bool))]
    while stack:
        allowed, sure = stack.pop()
        sure = sure | (allowed & (space.siblings(allowed) == 1))
        occupied, met = _possible_columns(space, allowed, sure, barred=np.zeros(rule.size, bool))
        if not (occupied & gaining).any():
            continue
        undecided = rule[met & ~sure[rule]]
        if not undecided.size or space.deadline.expired():
            return False
        chosen = np.arange(entries) == undecided[0]
        stack.append((allowed & ~chosen, sure))
        if space.deterministic:
            allowed = allowed & (chosen | (space.siblings(chosen) == 0))
        stack.append((allowed, sure | chosen))
    return True


def _graph(kernel: Kernel, columns: Bools) -> sp.csr_array:
    """The moves between points by these columns."""
    moves = kernel.transitions
    column = entry_rows(moves)
    used = columns[column]
    arcs = kernel.pair_state[column[used]], moves.indices[used]
    return sp.csr_array((moves.data[used], arcs), shape=(kernel.states, kernel.states))


def _reached(space: PolicySpace, allowed: Bools) -> Bools:
    """The points to which the allowed entries lead from the start."""
    start = space.unrolled.start > 0
    if start.all():
        return start
    return reached(_graph(space.unrolled, allowed[space.aliasing.rule]), start)


def _possible_columns(
    space: PolicySpace, allowed: Bools, sure: Bools, barred: Bools
) -> tuple[Bools, Bools]:
    """The columns that can be occupied, and those that can be met on the way.

    A `barred` column cannot be occupied, as under a limit of 0.
    """
    kernel, rule = space.unrolled, space.aliasing.rule
    point = kernel.pair_state
    met = allowed[rule] & _reached(space, allowed)[point]
    occupied = met & ~barred
    mover, target = entry_rows(kernel.transitions), kernel.transitions.indices
    while True:
        space.deadline.check()
        kept = occupied.copy()
        if kernel.runs_for_ever:
            component = strong_components(_graph(kernel, occupied))
            kept[mover[component[point[mover]] != component[target]]] = False
        kept &= np.bincount(point, sure[rule] & ~kept)[point] == 0
        if np.array_equal(kept, occupied):
            return occupied, met
        occupied = kept
