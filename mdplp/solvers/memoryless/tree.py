"""The branch and bound: always split the box with the lowest bound.

The first box is narrowed before it is split; deeper down, that costs more than it saves. A box is
dropped when its bound reaches the cutoff, half a gap below the incumbent. It is *given up* when
nothing is left to split; its bound then stays in the answer's.
"""

import heapq
import itertools
import math

import numpy as np

from mdplp.numerics.arrays import Floats, Ints
from mdplp.solvers.memoryless.branching import Brancher
from mdplp.solvers.memoryless.incumbent import Candidate
from mdplp.solvers.memoryless.lifting import Lifting
from mdplp.solvers.memoryless.local import Local
from mdplp.solvers.memoryless.relaxation import Node, Relaxation
from mdplp.solvers.memoryless.supports import Supports

_FINEST_GAP = 1e-9  # HiGHS's tolerances allow no better
_LOOK = 8  # nodes between tries of the relaxed solution's policy
_EXPLORE = 32  # nodes of a careful tree between searches among the rare actions
_PRESSING = 0.02  # of the gap: a side on which the bound leans less is not narrowed again
_BRISK = 0.05  # of the gap: a round of narrowing that closes less is the last
_PATIENCE = 200  # the least number of nodes searched after one is given up
_FAILURES = 6  # of HiGHS on one path
_RESCALE = 100.0  # a change in the size of the incumbent that calls for new units
_ENDLESS = 1e6  # a passing flow this large is on its way to infinity


class Tree:
    """One search of the boxes. `bound` is valid at every moment.

    A `careful` tree also follows which actions are used at all. That is slower, and needed only if
    a relaxed solution has no error and yet its policy does not attain it.
    """

    def __init__(self, local: Local, careful: bool) -> None:
        self.local, self.incumbent, self.monitor = local, local.incumbent, local.monitor
        self.space, self.careful = local.space, careful
        self.bound, self.nodes = -math.inf, 0
        self.unattained = False  # whether a box was given up, with a bound that no policy reached
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count(0, -1)  # among equals, the newest first
        self._settled, self._last = math.inf, math.inf
        self._best: Candidate | None = None  # the incumbent that set the cutoff
        self._unit = self._size()
        self._ceiling = self.incumbent.value + _FINEST_GAP * self._unit
        self.lifting = Lifting(
            self.space,
            local.landscape.dynamics,
            self._ceiling,
            self._unit,
            self.incumbent.z,
            careful,
        )
        self.relaxation = Relaxation(self.lifting, self.monitor)
        self.brancher, self.supports = Brancher(self.relaxation), Supports(self.lifting)

    def _size(self) -> float:
        """The magnitude that the gap is relative to."""
        if self.incumbent.best is None:
            return float(np.abs(self.space.form.cost).max()) or 1.0
        return max(abs(self.incumbent.value), self.incumbent.floor)

    @property
    def outgrown(self) -> bool:
        """Whether the incumbent has moved so far that a new tree would have better units."""
        return not self._unit / _RESCALE <= self._size() <= self._unit * _RESCALE

    def grow(self) -> None:
        """Search until no box is left, time is up or a new tree is called for."""
        root = self.relaxation.root()
        self._solve(root)
        self._narrow(root)
        self._keep(root)
        while self._account() and self.nodes < self._last and not self.monitor.expired():
            if self.outgrown or (self.unattained and not self.careful):
                return
            node = heapq.heappop(self._open)[2]
            self.nodes += 1
            for child in self._split(node):
                self._keep(child)

    def _account(self, current: Node | None = None) -> bool:
        """Update the bound, and say whether any box is still of interest."""
        lowest = current.bound if current else self._open[0][0] if self._open else math.inf
        cutoff = self._cutoff()
        self.bound = max(self.bound, self._unit * min(lowest, self._settled, cutoff))
        self.monitor.report(f"node {self.nodes:,}", self.incumbent.value, self.bound)
        return lowest < cutoff

    def _cutoff(self) -> float:
        if (best := self.incumbent.best) is not self._best:
            self._best, value = best, self.incumbent.value
            self.relaxation.cutoff = (value - self._allowance(self._size())) / self._unit
        return self.relaxation.cutoff

    def _allowance(self, size: float) -> float:
        return max(min(self.monitor.gap, 1.0) / 2, _FINEST_GAP) * size

    def _keep(self, node: Node) -> None:
        if node.bound < self._cutoff():
            heapq.heappush(self._open, (node.bound, next(self._order), node))

    def _solve(self, node: Node) -> None:
        self._cutoff()
        if self.careful:
            self.supports.propagate(node)
        self.relaxation.solve(node)

    def _split(self, node: Node) -> tuple[Node, ...]:
        """The solved boxes that take this one's place."""
        if node.v.size:
            self._look(node)
        if node.bound >= self._cutoff():
            return ()
        if not node.v.size or node.failures >= _FAILURES:
            return self._split_supports(node, self.space.uniform)
        if self.careful and (terminates := self._escapes(node)).any():
            return self._split_supports(node, terminates)
        split = self.brancher.choose(node)
        if split is None or (node.v[self.lifting.y] > _ENDLESS).any():
            theta, z = self._policy(node)
            occupation = node.v[self.lifting.x].clip(0) * self.lifting.scale[self.space.form.x]
            enough = node.bound * self._unit
            self.local.attain(
                theta,
                occupation,
                z,
                enough + self._allowance(max(abs(enough), self.incumbent.floor)),
            )
            return () if node.bound >= self._cutoff() else self._split_supports(node, theta)
        halves = split.halves(node)
        for half in halves:
            self._solve(half)
        self.brancher.learn(split, node, halves)
        return halves

    def _escapes(self, node: Node) -> Floats:
        """The passing flow on undecided actions that the long-run flow does without."""
        if not self.lifting.y.size:
            return np.zeros(0)
        space = self.space
        staying, passing = (
            space.pooled(node.v[occupation]) for occupation in (self.lifting.x, self.lifting.y)
        )
        terminates = passing * ((staying <= 0) & (space.total(staying) > 0)[space.owner])
        return terminates * self.supports.undecided(node) if terminates.any() else terminates

    def _split_supports(self, node: Node, score: Floats) -> tuple[Node, ...]:
        """Decide whether one more action is used, or else settle the box."""
        if self.careful:
            halves = self.supports.split(node, score)
            if halves is None and self.space.aliasing.deterministic:
                theta = self.space.rounded(self.supports.allowed(node).astype(float))
                self.incumbent.offer(theta)
                if not self.incumbent.z.size:
                    return ()
            if halves is not None and (
                self.space.aliasing.deterministic or node.failures < _FAILURES
            ):
                for half in halves:
                    self._solve(half)
                return halves
        self._settled, self.unattained = min(self._settled, node.bound), True
        self._last = min(self._last, 2 * self.nodes + _PATIENCE)
        return ()

    def _policy(self, node: Node) -> tuple[Floats, Floats]:
        return self.lifting.policy(node.v, self.local.fallback)

    def _look(self, node: Node) -> None:
        """Now and then, search for a policy near the relaxed solution."""
        if self.nodes <= 2 or self.nodes % _LOOK == 0:
            self.local.consider(*self._policy(node), self.nodes)
        if self.careful and self.nodes % _EXPLORE == 0:
            self.local.explore()

    def _narrow(self, root: Node) -> None:
        """Narrow all sides, and then those on which the bound leans while it rises briskly."""
        for turn in itertools.count():
            if not (self._account(root) and root.v.size) or self.monitor.expired():
                return
            before, gap = root.bound, min(self._cutoff() - root.bound, 1.0)
            if turn:
                sides: Ints = np.flatnonzero(self.relaxation.pressure(root) > _PRESSING * gap)
            else:
                sides = self.lifting.first_sides()
            self.relaxation.narrow(root, sides)
            self._solve(root)
            if turn and root.bound <= before + _BRISK * gap:  # both may be -inf
                return
