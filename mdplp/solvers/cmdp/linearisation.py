"""The LP of one sequential step: the best policy within the limits, if the visits stayed fixed.

Let `Q[k]` be `measure k + P h[k]` under the present policy. For any other policy with weights `w`
and visits `y` by point, measure `k` changes by exactly `sum y * (w - present weights) * Q[k]` (the
performance difference formula; Cao, 2007). With `y` held fixed, the points are tied together only
by the few limits. Their prices are first narrowed down by cutting planes, where each cut is one
pass over the columns. An LP over the columns that are then nearly tied gives a vertex, which has no
more extra actions than there are binding limits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Bools, Floats, Ints
from mdplp.numerics.highs import Highs
from mdplp.solvers import tuning
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.master import Master

_ROUNDING = 1e-12  # of an action probability from HiGHS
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
    missed: float  # and what the solution still does


class Linearisation:
    """`q_values` is `Q` above: the cost in row 0, and then the limits."""

    def __init__(
        self,
        lagrangian: Lagrangian,
        weights: Floats,
        current: Trial,
        q_values: Floats,
        deadline: Deadline,
    ) -> None:
        self.lagrangian, self.deadline = lagrangian, deadline
        self.points = lagrangian.kernel.points
        self.weights, self.current, self.q_values = weights, current, q_values
        self.visits = self.points.total(current.occupation)
        self.visited = self.visits > tuning.UNVISITED * self.visits.max()
        x = current.occupation
        self.base = np.append(lagrangian.cost @ x, lagrangian.rows @ x) - q_values @ x

    def solve(self, switching_cost: float, guess: Floats | None) -> LinearStep | None:
        """None if the limits cannot be met. An action not in use costs `switching_cost` more.

        If the prices `guess` are near enough, there is nothing to narrow down.
        """
        cost = self.q_values[0] + switching_cost * (self.weights == 0)
        if guess is not None and (step := self._near(cost, guess, np.zeros(cost.size, bool))):
            harmless = tuning.NEAR_ENOUGH * step.regret + switching_cost * self.visits.sum()
            if step.missed <= harmless:
                return step
        narrowed = self._cutting_planes()
        return narrowed and self._near(cost, *narrowed)

    def _figures(self, choice: Ints) -> tuple[float, Floats]:
        """The cost and the levels that are foreseen for a deterministic policy."""
        figures = self.base + self.q_values.take(choice, axis=1) @ self.visits
        return figures[0], figures[1:]

    def _cutting_planes(self) -> tuple[Floats, Bools] | None:
        """Prices, and columns that can meet the limits and differ at few points."""
        choices = [self.points.best(self.q_values[0])]
        master, mixed = Master(self.lagrangian, *self._figures(choices[0])), []
        for _ in range(tuning.CUTS * len(self.lagrangian)):
            self.deadline.check()
            solution = master.solve()
            if solution.feasible:
                mixed = [choices[j] for j in np.flatnonzero(solution.probabilities > 0)]
            cost_weight = 1.0 if solution.feasible else 0.0
            choice = self.points.best(np.append(cost_weight, -solution.prices) @ self.q_values)
            if mixed and max(np.count_nonzero(choice != other) for other in mixed) <= tuning.TIED:
                break
            if not master.add(*self._figures(choice)):
                break
            choices.append(choice)
        if not mixed:
            return None
        needed = np.zeros(self.weights.size, bool)
        needed[np.concatenate(mixed)] = True
        return solution.prices, needed

    def _near(self, cost: Floats, prices: Floats, needed: Bools) -> LinearStep | None:
        """The best vertex among the `needed` columns and those nearly tied at these prices."""
        self.deadline.check()
        points, reduced = self.points, cost - np.dot(prices, self.q_values[1:])
        choice = points.best(reduced)
        reduced -= np.where(self.visited, reduced[choice], -np.inf)[points.pair_state]
        reduced[choice] = np.inf
        needed[np.argpartition(reduced, min(tuning.TIED, reduced.size - 1))[: tuning.TIED]] = True
        return self._vertex(cost, choice, np.flatnonzero(needed & np.isfinite(reduced)))

    def _vertex(self, cost: Floats, choice: Ints, columns: Ints) -> LinearStep | None:
        """Solve for the weights of `columns`, each in place of its point's choice."""
        points, point = self.points, self.points.pair_state[columns]
        visits, replaced, levels = self.visits[point], choice[point], self._figures(choice)[1]
        changes = (self.q_values[1:, columns] - self.q_values[1:, replaced]) * visits
        solved = self._shares((cost[columns] - cost[replaced]) * visits, changes, levels, point)
        if solved is None:
            return None
        shares, z, prices = solved
        reduced = cost - np.dot(prices, self.q_values[1:])
        best = points.best(reduced)
        weights = points.weights(np.where(self.visited, choice, best))
        weights[columns] = shares
        np.subtract.at(weights, replaced, shares)
        weights[weights < _ROUNDING] = 0.0
        least = self.visits @ reduced[best]
        regret = float(self.current.occupation @ reduced - least)
        missed = float(self.visits @ points.mean(weights, reduced) - least)
        levels = levels + changes @ shares + self.lagrangian.own_rows @ z
        return LinearStep(weights, z, prices, levels, regret, missed)

    def _shares(
        self, cost: Floats, changes: Floats, levels: Floats, point: Ints
    ) -> tuple[Floats, Floats, Floats] | None:
        """By HiGHS: the shares, at most 1 in all at a point; the user's variables; the prices."""
        lagrangian, count = self.lagrangian, cost.size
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
