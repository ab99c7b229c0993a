"""The LP of one sequential step: the best policy within the limits, if the visits stayed fixed.

Let `Q[k]` be `measure k + P h[k]` under the present policy. For any other policy with weights `w`
and visits `y` by point, measure `k` changes by exactly `sum y * (w - present weights) * Q[k]` (the
performance difference formula; Cao, 2007). With `y` held fixed, the points are tied together only
by the limits, and a *sample* of the points tells their prices. It holds all that are nearly tied at
the last prices, and fewer and fewer of the others, each standing for those left out (priority
sampling; Duffield, Lund and Thorup, 2007). Once the prices hardly move, its vertex is that of the
whole LP, and has no more extra actions than there are binding limits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdplp.deadline import Deadline
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats, Ints, ranges, summed
from mdplp.numerics.highs import Highs
from mdplp.solvers import tuning
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial

_ROUNDING = 1e-12  # of an action probability from HiGHS
_TINY = 1e-100  # stands for 0 in a quotient
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill (0, 1) more evenly than random numbers
_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


@dataclass(frozen=True, eq=False)
class LinearStep:
    """The solution, and what it is expected to come to."""

    weights: Floats
    z: Floats
    prices: Floats
    levels: Floats
    regret: float  # what the present policy loses at these prices


@dataclass(frozen=True, eq=False)
class _Greedy:
    """The best column of each point at some prices, and the levels that are foreseen for it."""

    prices: Floats
    reduced_cost: Floats
    choice: Ints
    levels: Floats


@dataclass(frozen=True, eq=False)
class _SampleSolution:
    """The solution on a sample: the weights of all columns of its points."""

    columns: Ints
    weights: Floats
    z: Floats
    prices: Floats
    levels: Floats  # without what `z` adds


class Linearisation:
    """`q_values` is `Q` above: the cost in row 0, and then the limits.

    An action that is not in use costs `switching_cost` more, so that ties leave the policy alone.
    """

    def __init__(
        self,
        lagrangian: Lagrangian,
        current: Trial,
        q_values: Floats,
        switching_cost: float,
        deadline: Deadline,
    ) -> None:
        self.points, self.deadline = lagrangian.kernel.points, deadline
        self.occupation = current.occupation
        self.visits = self.points.total(self.occupation)
        self.cost = q_values[0] + switching_cost * (current.draws[0][1].weights == 0)
        self.rows = q_values[1:]
        self.levels = current.levels - lagrangian.own_rows @ current.z
        self._offsets = self.levels - self.rows @ self.occupation
        sizes = np.maximum(lagrangian.sides, np.abs(self.levels))
        self._units = np.where(sizes > 0, sizes, 1.0)

    def solve(self, limits: Lagrangian, prices: Floats | None) -> LinearStep | None:
        """None if the `limits` cannot be met. The first sample is drawn at these `prices`."""
        greedy = self._greedy(np.zeros(len(limits)) if prices is None else prices)
        for _ in range(tuning.SAMPLES):
            if (vertex := self._vertex(limits, greedy)) is None:
                return None
            proposed = self._greedy(vertex.prices)
            weights = self.points.weights(proposed.choice)
            weights[vertex.columns] = vertex.weights
            if self._is_foreseen(weights, vertex):
                greedy = proposed
                break
            greedy = self._without_overshoot(greedy, proposed, vertex.levels)
        else:
            weights = self.points.weights(greedy.choice)
        assert vertex is not None
        reduced = greedy.reduced_cost
        regret = float(self.occupation @ reduced - self.visits @ reduced[greedy.choice])
        levels = vertex.levels + limits.own_rows @ vertex.z
        return LinearStep(weights, vertex.z, greedy.prices, levels, regret)

    def _greedy(self, prices: Floats) -> _Greedy:
        self.deadline.check()
        reduced = self.cost - np.dot(prices, self.rows)
        choice = self.points.best(reduced)
        levels = self._offsets + self.rows.take(choice, axis=1) @ self.visits
        return _Greedy(prices, reduced, choice, levels)

    def _is_foreseen(self, weights: Floats, vertex: _SampleSolution) -> bool:
        """Whether all points together move the levels nearly as the sample did."""
        levels = self._offsets + self.rows @ (self.visits[self.points.pair_state] * weights)
        missed = np.linalg.norm((levels - vertex.levels) / self._units)
        moved = np.linalg.norm((vertex.levels - self.levels) / self._units)
        return bool(missed <= tuning.SAMPLING_ERROR * (moved + tolerances.LIMIT))

    def _without_overshoot(self, last: _Greedy, proposed: _Greedy, target: Floats) -> _Greedy:
        """Halve a change of prices until it passes the target by less than it was short."""
        way = proposed.prices - last.prices
        for _ in range(tuning.HALVINGS):
            if (proposed.levels - target) @ way <= (target - last.levels) @ way:
                break
            proposed = self._greedy((last.prices + proposed.prices) / 2)
        return proposed

    def _sample(self, greedy: _Greedy) -> tuple[Ints, Floats]:
        """Some points, and the visits for which each stands.

        A point counts by how far it can move the levels, over the change of prices that it takes.
        """
        replaced = greedy.choice[self.points.pair_state]
        effect = np.zeros(replaced.size)
        for row, unit in zip(self.rows, self._units, strict=True):
            change = (row - row[replaced]) / unit
            effect += np.square(change, out=change)
        loss = greedy.reduced_cost - greedy.reduced_cost[replaced]
        inertia = np.divide(loss, effect, out=np.full(loss.size, np.inf), where=effect > _TINY)
        priority = self.visits / np.maximum(self.points.least(inertia), _TINY)
        priority[self.visits <= tuning.UNVISITED * self.visits.max()] = 0.0

        rank = priority / (np.arange(1, priority.size + 1) * _GOLDEN % 1)
        size = tuning.SAMPLE + tuning.SAMPLE_BY_LIMIT * len(self.rows)
        threshold = np.partition(rank, -size)[-size] if size < rank.size else 0.0
        drawn = np.flatnonzero(rank > threshold)
        return drawn, self.visits[drawn] * np.maximum(threshold / priority[drawn], 1.0)

    def _vertex(self, limits: Lagrangian, greedy: _Greedy) -> _SampleSolution | None:
        """Solve for the share of each other column in the sample, in place of the greedy one."""
        drawn, visits = self._sample(greedy)
        counts = np.diff(self.points.offsets)[drawn]
        columns, place = (
            ranges(self.points.offsets[drawn], counts),
            np.arange(drawn.size).repeat(counts),
        )
        chosen = greedy.choice[drawn][place]
        other = columns != chosen
        new, old, visits = columns[other], chosen[other], visits[place[other]]
        changes = (self.rows[:, new] - self.rows[:, old]) * visits
        extra_cost = (self.cost[new] - self.cost[old]) * visits
        solved = self._shares(limits, extra_cost, changes, greedy.levels, place[other])
        if solved is None:
            return None
        shares, z, prices = solved
        weights = np.zeros(columns.size)
        weights[other] = shares
        weights[~other] = 1 - summed(place, weights, drawn.size)
        weights[weights < _ROUNDING] = 0.0
        return _SampleSolution(columns, weights, z, prices, greedy.levels + changes @ shares)

    def _shares(
        self, lagrangian: Lagrangian, cost: Floats, changes: Floats, levels: Floats, point: Ints
    ) -> tuple[Floats, Floats, Floats] | None:
        """By HiGHS: the shares, at most 1 in all at a point; the user's variables; the prices."""
        count = cost.size
        rows = np.hstack([changes, lagrangian.own_rows])
        cost = np.append(cost, lagrangian.own_cost)
        unit = np.abs(cost).max(initial=0) or 1.0
        units = np.abs(rows).max(axis=1, initial=0)
        units[units == 0] = 1.0
        group = np.unique(point, return_inverse=True)[1]
        shape = group.max(initial=0) + 1, cost.size
        sums = sp.csr_array((np.ones(count), (group, np.arange(count))), shape=shape)
        sums = sums[np.flatnonzero(np.diff(sums.indptr) > 1)]
        lower = np.append((lagrangian.lower - levels) / units, np.full(sums.shape[0], -np.inf))
        upper = np.append((lagrangian.upper - levels) / units, np.ones(sums.shape[0]))
        matrix = sp.vstack([sp.csr_array(rows / units[:, None]), sums], format="csr")
        least = np.append(np.zeros(count), lagrangian.own_lower)
        most = np.append(np.ones(count), lagrangian.own_upper)
        highs = Highs(self.deadline, **_OPTIONS)
        highs.load(matrix, (lower, upper), (least, most), cost / unit)
        if (solution := highs.solve()) is None:
            return None
        prices = lagrangian.valid(solution.prices[: len(lagrangian)] * unit / units)
        return solution.point[:count], solution.point[count:], prices
