"""The RLT relaxation of one box: a linear programme whose optimum bounds every policy in the box.

Its rows are the reformulation's fixed ones, and the four *envelope* rows of each product of ratios
(McCormick 1976), which tighten as the box shrinks. A node starts from the basis of its parent.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Bools, Floats, Ints, summed
from mdplp.numerics.highs import LpSolution
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.cone import Cone, ConeSolver
from mdplp.solvers.memoryless.lp_builder import ONE
from mdplp.solvers.memoryless.rlt import Reformulation

_FAR = 1e6  # stands for infinity in the reward, where any number is valid


@dataclass(eq=False)
class Node:
    """A box of ratios, and what its linear programme said."""

    sides: Floats  # the lower side of each ratio, and then the upper
    slack: Floats  # by group of ratios: how far rounding may have moved its sides inward
    bound: float = -math.inf
    basis: Bools | None = None  # of the columns, the fixed rows, the cutoff and the envelopes
    v: Floats = field(default_factory=lambda: np.zeros(0))  # empty until HiGHS has found one
    prices: Floats = field(default_factory=lambda: np.zeros(0))  # of the fixed rows
    binding: Ints = field(default_factory=lambda: np.zeros(0, int))  # envelope rows,
    binding_prices: Floats = field(default_factory=lambda: np.zeros(0))  # and their prices
    dead: Ints | None = None  # columns that are known to be 0
    positive: tuple[int, ...] = ()  # ratios that are known not to be 0
    failures: int = 0  # of HiGHS, on the path to here

    @property
    def lower(self) -> Floats:
        return self.sides[: self.sides.size // 2]

    @property
    def upper(self) -> Floats:
        return self.sides[self.sides.size // 2 :]

    def child(self) -> "Node":
        return replace(self, sides=self.sides.copy())


class Relaxation:
    """Solves the nodes of one reformulation. A node whose bound reaches `cutoff` is pruned."""

    def __init__(self, rlt: Reformulation, deadline: Deadline) -> None:
        self.rlt, self.ratios, self.deadline = rlt, rlt.ratios, deadline
        self.cutoff = math.inf
        self.solver = ConeSolver(deadline, rlt.sums)
        self.group = rlt.ratios.group + 1  # 0 for a ratio in none

        # By envelope row: its columns, its two sides as positions in `Node.sides`, and its sign.
        p, q, upper = rlt.products.p, rlt.products.q, self.group.size
        self.columns = np.tile(rlt.products.columns, (4, 1))
        self.p_side = np.concatenate((p, p + upper, p, p + upper))
        self.q_side = np.concatenate((q, q, q + upper, q + upper))
        self._sign = np.repeat([1.0, -1.0, -1.0, 1.0], p.size)
        self._idle_at_zero = (self._sign > 0) & (rlt.lower[self.columns[:, 0]] >= 0)

        self._cutoff_row = rlt.cost.size + rlt.matrix.shape[0]  # its place in a basis
        self._plain = np.flatnonzero(rlt.ratios.bottom == ONE)[1:]  # ratios that are columns
        self._cells = np.concatenate((rlt.x, rlt.y))
        self._cell_ratio = np.resize(rlt.theta_ratio[rlt.space.aliasing.rule], self._cells.size)
        reach = np.maximum(-rlt.lower, rlt.upper).clip(max=_FAR)
        self._above_any_cost = 1 + 4 * float(np.abs(rlt.cost) @ reach)

    def root(self) -> Node:
        sides = np.concatenate((self.ratios.lower, self.ratios.upper))
        return Node(sides, np.zeros(self.group.max() + 1))

    def solve(self, node: Node) -> None:
        """Raise the node's bound. If HiGHS fails, the node keeps its parent's solution.

        `ONE` may fall to 0, and so forgo a reward just above the cutoff. The programme is then
        never infeasible, and its multipliers prove a node of no interest in either case.
        """
        cost, needed = self.rlt.cost, self.needed_rows(node)
        if (self.ratios.integer & (node.lower > node.upper)).any():  # no whole number is left
            node.bound = math.inf
            return
        rewarded = cost.copy()
        rewarded[ONE] -= min(self.cutoff + tuning.REWARD, self._above_any_cost)
        for _ in range(2):  # from the parent's basis, and then from none
            cone, places = self.load(node, needed)
            if (solution := self.solver.minimise(rewarded, ONE, least=0.0)) is not None:
                node.bound = max(node.bound, cone.bound(cost, solution.prices))
                if node.bound < self.cutoff and solution.point[ONE] > 0.5:
                    self._record(node, solution, places)
                    return
                if node.bound < self.cutoff and cone.bound(0 * cost, solution.prices) > 0:
                    node.bound = math.inf  # by Farkas's lemma the box is empty
            if node.bound >= self.cutoff or self.deadline.expired():
                return
            node.basis = None
        node.failures += 1

    def _record(self, node: Node, solution: LpSolution, places: Ints) -> None:
        node.v = solution.point
        fixed = self.rlt.matrix.shape[0]
        node.prices = solution.prices[:fixed].copy()
        priced = np.flatnonzero(solution.prices[fixed:])
        node.binding = places[self._cutoff_row + priced] - self._cutoff_row - 1
        node.binding_prices = solution.prices[fixed + priced]
        node.basis = np.ones(self._cutoff_row + 1 + self._sign.size, bool)
        node.basis[places] = self.solver.highs.basis()

    def needed_rows(self, node: Node) -> Bools:
        """Shrink the box by its sums and integers, and mark the envelope rows not yet implied."""
        lower, upper, group, grouped = node.lower, node.upper, self.group, self.group > 0
        if (integer := self.ratios.integer).any():
            np.ceil(lower - tuning.INTEGRALITY, out=lower, where=integer)
            np.floor(upper + tuning.INTEGRALITY, out=upper, where=integer)
        low, high = np.where(grouped, lower, 0.0), np.where(grouped, upper, 0.0)
        least = 1 - (summed(group, high)[group] - high)
        most = 1 - (summed(group, low)[group] - low)
        np.maximum(lower, np.minimum(least, 1.0), out=lower, where=grouped)
        np.minimum(upper, np.maximum(most, 0.0), out=upper, where=grouped)
        useful = np.isfinite(node.sides)
        useful[lower.size :] &= ~grouped | (upper < most - 1e-14)
        zero = node.sides == 0
        idle = self._idle_at_zero & zero[self.p_side] & zero[self.q_side]  # it says `W >= 0`
        return useful[self.p_side] & useful[self.q_side] & ~idle

    def load(self, node: Node, needed: Bools, with_cutoff: bool = False) -> tuple[Cone, Ints]:
        """Give HiGHS the node's programme. Returns too the place of each part in `node.basis`."""
        fixed = self.rlt.matrix
        parts = [(fixed.row, fixed.col, fixed.data)]
        if with_cutoff:  # cutoff * ONE - cost @ v >= 0
            room = -self.rlt.cost
            room[ONE] += self.cutoff
            used = np.flatnonzero(room)
            parts.append((np.full(used.size, fixed.shape[0]), used, room[used]))
        first = fixed.shape[0] + int(with_cutoff)

        if node.basis is not None:
            needed = needed | ~node.basis[self._cutoff_row + 1 :]
        rows = np.flatnonzero(needed)
        p_side, q_side, sign = self.p_side[rows], self.q_side[rows], self._sign[rows]
        p0, q0 = node.sides[p_side], node.sides[q_side]
        values = np.array((sign, -sign * p0, -sign * q0, sign * p0 * q0)).T  # of W, R, L, U
        row, place = np.nonzero(values)
        parts.append((first + row, self.columns[rows[row], place], values[row, place]))

        slack = np.zeros(first + rows.size)
        if node.slack.any():
            by_side = np.tile(node.slack[self.group], 2)
            slack[first:] = by_side[p_side] + by_side[q_side]
        row, column, value = map(np.concatenate, zip(*parts, strict=True))
        cone = Cone(row, column, value, self.rlt.equations, slack, *self._column_bounds(node))
        places = np.concatenate((np.arange(cone.lower.size + first), self._cutoff_row + 1 + rows))
        self.solver.load(cone, None if node.basis is None else node.basis[places])
        return cone, places

    def _column_bounds(self, node: Node) -> tuple[Floats, Floats]:
        lower, upper = self.rlt.lower.copy(), self.rlt.upper.copy()
        columns = self.ratios.top[self._plain]
        lower[columns] = node.lower[self._plain]
        upper[columns] = node.upper[self._plain]
        upper[self._cells[node.upper[self._cell_ratio] <= 0]] = 0.0
        if node.dead is not None:
            upper[node.dead] = 0.0
        return lower, upper

    def reduced_costs(self, node: Node) -> Floats:
        """The cost of each column at the prices of the fixed rows."""
        fixed = self.rlt.matrix
        return self.rlt.cost - summed(fixed.col, fixed.data * node.prices[fixed.row], node.v.size)
