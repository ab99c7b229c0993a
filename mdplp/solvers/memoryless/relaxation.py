"""The linear programme of one box: its bound, and the narrowing of the box.

Each pair of ratios has four rows for a box, and a node starts from the basis of its parent.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.numerics.arrays import Bools, Floats, Ints, summed
from mdplp.solvers.memoryless.lifting import MARGIN, Lifting
from mdplp.solvers.memoryless.simplex import Cone, Simplex, Vertex
from mdplp.solvers.memoryless.sketch import ONE

_PRIZE = 1e-3  # how far the prize lies above the cutoff
_DOUBT = 1e-9  # the largest error of a narrowing that is carried along as slack
_FAR = 1e6  # stands for infinity in the prize, where any number is valid
_WHOLE = 1e-6  # an integer's side this near to a whole number is not moved past it
_REACHED = 0.02  # a side that some solution nears by this share of the width is not worth an LP


@dataclass(eq=False)
class Node:
    """A box of ratios, and what its linear programme said. `sides` is lower, then upper."""

    sides: Floats
    slack: Floats  # by group of ratios: how far rounding may have moved its sides inward
    bound: float = -math.inf
    basic: Bools | None = None  # of the columns, the fixed rows, the cutoff and the box's rows
    v: Floats = field(default_factory=lambda: np.zeros(0))  # empty until HiGHS has found one
    rows: Ints = field(default_factory=lambda: np.zeros(0, int))  # of the box, that bind at `v`
    y: Floats = field(default_factory=lambda: np.zeros(0))  # of the fixed rows, then of those
    dead: Ints | None = None  # columns that are known to be 0
    used: Bools | None = None  # the ratios that are known not to be 0
    failures: int = 0

    @property
    def lower(self) -> Floats:
        return self.sides[: self.sides.size // 2]

    @property
    def upper(self) -> Floats:
        return self.sides[self.sides.size // 2 :]

    def child(self) -> "Node":
        return replace(self, sides=self.sides.copy())


class Relaxation:
    """Solves the nodes of one lifting. `cutoff` is the bound at which a node is of no interest."""

    def __init__(self, lifting: Lifting, monitor: Monitor) -> None:
        self.lifting, self.ratios, self.monitor = lifting, lifting.ratios, monitor
        self.cutoff = math.inf
        self._simplex = Simplex(monitor, lifting.sums)
        pairs, count = lifting.pairs, self.ratios.top.size
        self._columns = np.tile(pairs.columns, (4, 1))
        self._p = np.concatenate((pairs.p, pairs.p + count, pairs.p, pairs.p + count))
        self._q = np.concatenate((pairs.q, pairs.q, pairs.q + count, pairs.q + count))
        self._sign = np.repeat([1.0, -1.0, -1.0, 1.0], pairs.p.size)
        self._signed = (self._sign > 0) & (lifting.lower[self._columns[:, 0]] >= 0)
        self._group = self.ratios.group + 1
        self._grouped = self._group > 0
        self._plain = np.flatnonzero(self.ratios.bottom == ONE)[1:]
        self._row_groups = self._group[self._p % count], self._group[self._q % count]
        reach = np.maximum(-lifting.lower, lifting.upper).clip(max=_FAR)
        self._dearest = 1 + 4 * float(np.abs(lifting.cost) @ reach)
        self._first = lifting.cost.size + lifting.matrix.shape[0]
        self._cost_columns = np.union1d(np.flatnonzero(lifting.cost), [ONE]).astype(np.int32)

    def root(self) -> Node:
        sides = np.concatenate((self.ratios.lower, self.ratios.upper))
        return Node(sides, np.zeros(self._group.max() + 1))

    def solve(self, node: Node) -> None:
        """Raise the node's bound. If HiGHS fails, the node keeps its parent's solution.

        `ONE` may fall to 0, and forgo a prize. So the programme is never infeasible, and it ends
        at 0 if the bound is above the prize.
        """
        cost, needed = self.lifting.cost, self._needed(node)
        if (self.ratios.integer & (node.lower > node.upper)).any():  # no whole number is left
            node.bound = math.inf
            return
        prized = cost.copy()
        prized[ONE] -= min(self.cutoff + _PRIZE, self._dearest)
        for _ in range(2):  # from the parent's basis, and then from none
            cone, places = self._load(node, needed, cut=False)
            if (vertex := self._simplex.minimise(prized, ONE, least=0.0)) is not None:
                node.bound = max(node.bound, cone.bound(cost, vertex.y))
                if node.bound < self.cutoff and vertex.v[ONE] > 0.5:
                    self._record(node, vertex, places)
                    return
                if node.bound < self.cutoff and cone.bound(0 * cost, vertex.y) > 0:
                    node.bound = math.inf
            if node.bound >= self.cutoff or self.monitor.expired():
                return
            node.basic = None
        node.failures += 1

    def _record(self, node: Node, vertex: Vertex, places: Ints) -> None:
        node.v, node.basic = vertex.v, np.ones(self._first + 1 + self._sign.size, bool)
        node.basic[places] = self._simplex.basic()
        fixed = self.lifting.matrix.shape[0]
        binding = np.flatnonzero(vertex.y[fixed:])
        node.rows = places[self._first + binding] - self._first - 1
        node.y = np.concatenate((vertex.y[:fixed], vertex.y[fixed + binding]))

    def _needed(self, node: Node) -> Bools:
        """Narrow the box by sums and integers, and mark its rows that others do not imply."""
        lower, upper, group, grouped = node.lower, node.upper, self._group, self._grouped
        if (integer := self.ratios.integer).any():
            np.ceil(lower - _WHOLE, out=lower, where=integer)
            np.floor(upper + _WHOLE, out=upper, where=integer)
        low, high = np.where(grouped, lower, 0.0), np.where(grouped, upper, 0.0)
        least = 1 - (summed(group, high)[group] - high)
        np.maximum(lower, np.minimum(least, 1.0), out=lower, where=grouped)
        most = 1 - (summed(group, low)[group] - low)
        np.minimum(upper, np.maximum(most, 0.0), out=upper, where=grouped)
        need = np.isfinite(node.sides)
        need[lower.size :] &= ~grouped | (upper < most - 1e-14)
        zero = node.sides == 0
        return need[self._p] & need[self._q] & ~(self._signed & zero[self._p] & zero[self._q])

    def _load(self, node: Node, rows: Bools, cut: bool) -> tuple[Cone, Ints]:
        """Give HiGHS these rows of the box. Returns too the place of each in `node.basic`."""
        lifting, fixed = self.lifting, self.lifting.matrix
        if node.basic is not None:
            rows = rows | ~node.basic[self._first + 1 :]
        chosen, first = np.flatnonzero(rows), fixed.shape[0] + cut
        sign, p, q = self._sign[chosen], node.sides[self._p[chosen]], node.sides[self._q[chosen]]
        values = np.empty((chosen.size, 4))
        values[:, 0], values[:, 1], values[:, 2], values[:, 3] = (
            sign,
            -sign * p,
            -sign * q,
            sign * p * q,
        )
        at, place = np.nonzero(values)
        parts = [
            (fixed.row, fixed.col, fixed.data),
            (first + at, self._columns[chosen[at], place], values[at, place]),
        ]
        if cut:
            room = self.cutoff * (self._cost_columns == ONE) - lifting.cost[self._cost_columns]
            parts.insert(1, (np.full(room.size, first - 1), self._cost_columns, room))
        slack = np.zeros(first + chosen.size)
        if node.slack.any():
            slack[first:] = sum(node.slack[groups[chosen]] for groups in self._row_groups)
        row, column, value = map(np.concatenate, zip(*parts, strict=True))
        cone = Cone(row, column, value, lifting.equations, slack, *self._box(node))
        places = np.concatenate((np.arange(self._first + cut), self._first + 1 + chosen))
        self._simplex.load(cone, None if node.basic is None else node.basic[places])
        return cone, places

    def _box(self, node: Node) -> tuple[Floats, Floats]:
        """The bounds of the columns within the node."""
        lifting, plain = self.lifting, self._plain
        lower, upper, top = lifting.lower.copy(), lifting.upper.copy(), self.ratios.top[plain]
        lower[top], upper[top] = node.lower[plain], node.upper[plain]
        upper[lifting.flows[node.upper[lifting.flow_entry] <= 0]] = 0.0
        if node.dead is not None:
            upper[node.dead] = 0.0
        return lower, upper

    def worth(self, node: Node) -> Floats:
        """The reduced cost of each column, without the rows of the box."""
        fixed = self.lifting.matrix
        priced = summed(fixed.col, fixed.data * node.y[fixed.row], node.v.size)
        return self.lifting.cost - priced

    def pressure(self, node: Node) -> Floats:
        """For each side, about how much the bound would rise if it crossed the box."""
        rows, y = node.rows, node.y[self.lifting.matrix.shape[0] :]
        p, q = self._p[rows], self._q[rows]
        _, r, left, u = node.v[self._columns[rows].T]
        rate = summed(p, y * np.abs(r - node.sides[q] * u), node.sides.size)
        rate = rate + summed(q, y * np.abs(left - node.sides[p] * u), node.sides.size)
        return rate * np.tile(
            np.clip(node.upper - node.lower, 0.0, 1.0) * self.lifting.splittable, 2
        )

    def narrow(self, node: Node, sides: Ints) -> None:
        """Move each of these sides in, as far as the points that beat the cutoff allow.

        With the ratio's denominator held at 1 in place of `ONE`, that is a linear programme
        (Charnes and Cooper).
        """
        top, bottom, count = self.ratios.top, self.ratios.bottom, self.ratios.top.size
        cone, _ = self._load(node, self._needed(node), cut=self.cutoff < math.inf)
        near = np.minimum(_REACHED * (node.upper - node.lower), 1.0)
        reached = np.zeros(2 * count, bool)
        for side in sides[np.argsort(bottom[sides % count], kind="stable")].tolist():
            ratio = side % count
            if reached[side] or self.monitor.expired():
                continue
            vertex = self._move(node, cone, side, top[ratio], bottom[ratio])
            if vertex is not None:
                at, seen = self.values(vertex.v), vertex.v[bottom] > 0
                reached |= np.concatenate(
                    (seen & (at <= node.lower + near), seen & (at >= node.upper - near))
                )

    def _move(self, node: Node, cone: Cone, side: int, top: int, bottom: int) -> Vertex | None:
        ratio, sign = (side, 1.0) if side < node.lower.size else (side - node.lower.size, -1.0)
        cost = np.zeros(cone.lower.size)
        cost[top] = sign
        if (vertex := self._simplex.minimise(cost, bottom, primal=True)) is None:
            return None
        least = vertex.value - MARGIN * max(1.0, abs(vertex.value))
        if least <= sign * node.sides[side]:
            return vertex
        cost[bottom] = -least
        doubt, floor = max(-cone.bound(cost, vertex.y), 0.0), cone.lower[bottom]
        if doubt <= _DOUBT * floor or bottom == ONE:
            least -= doubt and doubt / floor
        elif doubt <= _DOUBT:  # the denominator may be 0, so the error cannot be divided by it
            node.slack = node.slack + doubt * (np.arange(node.slack.size) == self._group[ratio])
        else:
            return vertex
        node.sides[side] = sign * max(least, sign * node.sides[side])
        return vertex

    def values(self, v: Floats) -> Floats:
        """The ratios at `v`; 0 where the denominator is."""
        bottom = v[self.ratios.bottom]
        return v[self.ratios.top] / np.where(bottom > 0, bottom, np.inf)
