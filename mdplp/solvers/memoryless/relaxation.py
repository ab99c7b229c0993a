"""The RLT relaxation of one box: a linear programme whose optimum bounds every policy in the box.

Its rows are the reformulation's fixed ones, and the four *envelope* rows of each product of ratios
(McCormick 1976), which tighten as the box shrinks. A node starts from the basis of its parent.
A small relaxation is solved by `dual_simplex`. HiGHS takes a large one, and any node at which that
fails, with the node's descendants.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Bools, Floats, Ints, summed
from mdplp.numerics.highs import LpSolution
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.cone import Cone, ConeSolver
from mdplp.solvers.memoryless.dual_simplex import DualSimplex, ShortRows
from mdplp.solvers.memoryless.lp_builder import ONE
from mdplp.solvers.memoryless.rlt import Reformulation

_ZERO = 1e-13  # what pivots leave of a column that is 0
_FAR = 1e6  # stands for infinity in the reward, where any number is valid


@dataclass(eq=False)
class Node:
    """A box of ratios, and what its linear programme said."""

    sides: Floats  # the lower side of each ratio, and then the upper
    slack: Floats  # by group of ratios: how far rounding may have moved its sides inward
    bound: float = -math.inf
    dense_basis: ShortRows | None = None  # None if the node is left to HiGHS
    basis: Bools | None = None  # HiGHS's, by column, fixed row, cutoff and envelope row
    v: Floats = field(default_factory=lambda: np.zeros(0))  # empty until a solver has found one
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
        self._has_integers = bool(rlt.ratios.integer.any())

        # By envelope row: its columns, its two sides as positions in `Node.sides`, and its sign.
        p, q, upper = rlt.products.p, rlt.products.q, self.group.size
        self.columns = np.tile(rlt.products.columns, (4, 1)).astype(np.intp)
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

        bounded = np.isfinite(rlt.upper - rlt.lower).all()
        small = rlt.cost.size <= tuning.DENSE_COLUMNS
        self.simplex = DualSimplex(rlt) if bounded and small else None

    def root(self) -> Node:
        basis = self.simplex.first_basis if self.simplex else None
        sides = np.concatenate((self.ratios.lower, self.ratios.upper))
        return Node(sides, np.zeros(self.group.max() + 1), dense_basis=basis)

    def solve(self, node: Node) -> None:
        """Raise the node's bound. If the solvers fail, the node keeps its parent's solution."""
        self._shrink(node)
        if self._has_integers and (self.ratios.integer & (node.lower > node.upper)).any():
            node.bound = math.inf  # no whole number is left
        elif not self._solve_densely(node):
            node.dense_basis = None
            self._solve_by_highs(node)

    def _solve_densely(self, node: Node) -> bool:
        """Whether the dense simplex method solves the node, and the safe bound bears it out."""
        simplex = self.simplex
        if simplex is None or node.dense_basis is None or node.dead is not None:
            return False
        rows = self._envelopes(node, self.needed_rows(node).nonzero()[0])
        found = simplex.solve(node.dense_basis, rows, self._target)
        if found is None:
            return False
        (bound,), (prices,) = simplex.safe_bound(found.basis, simplex.cost, found.multipliers[None])
        node.bound = max(node.bound, float(bound))
        if node.bound >= self.cutoff:
            return True
        if found.point is None or not bound >= found.value - tuning.NOISE:
            return False
        v = found.point[: self.rlt.cost.size]
        node.v = np.where(np.abs(v) > _ZERO, v, 0.0)
        node.prices = prices[: self.rlt.matrix.shape[0]]
        node.dense_basis = found.basis
        return True

    @property
    def _target(self) -> float:
        """A cost at which a solver may stop, since the node is then surely pruned."""
        return min(self.cutoff + tuning.REWARD, self._above_any_cost)

    def _solve_by_highs(self, node: Node) -> None:
        """Solve from the parent's basis, and if that fails from none.

        `ONE` may fall to 0, and so forgo a reward just above the cutoff. The programme is then
        never infeasible, and its multipliers prove a node of no interest in either case.
        """
        cost, needed = self.rlt.cost, self.needed_rows(node)
        rewarded = cost.copy()
        rewarded[ONE] -= self._target
        for _ in range(2):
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

    def _shrink(self, node: Node) -> None:
        """Shrink the box by its integers and its sums."""
        lower, upper, grouped = node.lower, node.upper, self.group > 0
        if self._has_integers:
            np.ceil(lower - tuning.INTEGRALITY, out=lower, where=self.ratios.integer)
            np.floor(upper + tuning.INTEGRALITY, out=upper, where=self.ratios.integer)
        least, most = self._left_by_others(upper), self._left_by_others(lower)
        np.maximum(lower, np.minimum(least, 1.0), out=lower, where=grouped)
        np.minimum(upper, np.maximum(most, 0.0), out=upper, where=grouped)

    def _left_by_others(self, sides: Floats) -> Floats:
        """By ratio, 1 less these sides of the others in its group."""
        sides = np.where(self.group, sides, 0.0)
        return 1 - (np.bincount(self.group, sides)[self.group] - sides)

    def _envelopes(self, node: Node, rows: Ints) -> ShortRows:
        """These envelope rows, on the node's box."""
        p0, q0 = node.sides[self.p_side[rows]], node.sides[self.q_side[rows]]
        values = self._sign[rows] * np.array((np.ones(rows.size), -p0, -q0, p0 * q0))  # W, R, L, U
        return ShortRows(self.columns.take(rows, 0), values.T.copy())

    def needed_rows(self, node: Node) -> Bools:
        """Marks the envelope rows that the others do not imply."""
        useful = np.isfinite(node.sides)
        most = self._left_by_others(node.lower)
        useful[most.size :] &= (self.group == 0) | (node.upper < most - 1e-14)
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
        envelopes = self._envelopes(node, rows)
        entries = np.nonzero(envelopes.values)
        parts.append((first + entries[0], envelopes.columns[entries], envelopes.values[entries]))

        slack = np.zeros(first + rows.size)
        if node.slack.any():
            by_side = np.tile(node.slack[self.group], 2)
            slack[first:] = by_side[self.p_side[rows]] + by_side[self.q_side[rows]]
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
