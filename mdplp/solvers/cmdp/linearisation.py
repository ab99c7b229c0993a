"""The best policy within the limits, if each point kept the flow that it has now.

Let `A[k]` be `measure k + P h[k]` under the current policy. For any other policy with weights `w`
and flow `y` by point, measure `k` changes by exactly `sum y * (w - current weights) * A[k]`. With
`y` held fixed the points are independent, and tied only by the few rows of the limits. Prices for
these rows are first narrowed down by cutting planes, where each cut is one pass over the columns.
An LP over the columns that are then nearly tied gives a vertex: it has no more extra actions than
there are binding limits.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mdplp.core.groups import Groups
from mdplp.deadline import Deadline
from mdplp.numerics.arrays import Bools, Floats, Ints
from mdplp.numerics.decimal_simplex import DecimalSimplex
from mdplp.numerics.highs import Highs
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial

_TIED = 600  # columns that go into the LP
_CUTS = 40  # for each row, at most
_NEAR = 0.01  # of the regret: a step that misses no more is good enough
_ROUNDING = 1e-12
_UNSEEN = 1e-8  # a point with less than this share of the greatest flow just follows the prices
_OPTIONS: dict[str, bool | str | float] = {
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
    regret: float  # what the current policy loses at these prices
    missed: float  # and what the solution still does


class Linearisation:
    def __init__(
        self,
        limits: Lagrangian,
        points: Groups,
        weights: Floats,
        current: Trial,
        effects: Floats,
        deadline: Deadline,
    ) -> None:
        """`effects` is `A`: the cost in row 0, and then the limits."""
        self.limits, self.points, self.weights = limits, points, weights
        self.current, self.effects = current, effects
        self.deadline = deadline
        self.occupation = points.total(current.occupation)
        self.seen = self.occupation > _UNSEEN * self.occupation.max()
        figures = np.append(limits.cost @ current.occupation, limits.rows @ current.occupation)
        self.base = figures - effects @ current.occupation

    def solve(self, reluctance: float, guess: Floats | None) -> LinearStep | None:
        """None if the limits cannot be met. An action not in use costs `reluctance` more.

        If the prices `guess` are near enough, there is nothing to narrow down.
        """
        cost = self.effects[0] + reluctance * (self.weights == 0)
        step = None if guess is None else self._near(cost, guess, np.zeros(cost.size, bool))
        if (
            step is not None
            and step.missed <= _NEAR * step.regret + reluctance * self.occupation.sum()
        ):
            return step
        narrowed = self._narrow()
        return narrowed and self._near(cost, *narrowed)

    def _near(self, cost: Floats, prices: Floats, needed: Bools) -> LinearStep | None:
        """The best vertex among the `needed` columns and those nearly tied at these prices."""
        self.deadline.check()
        points, reduced = self.points, cost - np.dot(prices, self.effects[1:])
        choice = points.best(reduced)
        reduced -= np.where(self.seen, reduced[choice], -np.inf)[points.pair_state]
        reduced[choice] = np.inf
        count = min(_TIED, reduced.size - 1)
        needed[np.argpartition(reduced, count)[:_TIED]] = True
        return self._vertex(cost, choice, np.flatnonzero(needed & np.isfinite(reduced)))

    def _figures(self, choice: Ints) -> Floats:
        return self.base + self.effects.take(choice, axis=1) @ self.occupation

    def _narrow(self) -> tuple[Floats, Bools] | None:
        """Prices, and columns that can meet the limits and differ at few points."""
        limits, own = self.limits, self.limits.own_cost.size
        master: DecimalSimplex = limits.master(self.current.levels)
        prices: Floats = np.zeros(len(limits))
        choices: list[Ints] = []
        weight, seen, mixed = 1.0, set(), None
        for _ in range(_CUTS * len(limits)):
            self.deadline.check()
            choice = self.points.best(np.append(weight, -prices) @ self.effects)
            figures = self._figures(choice)
            if mixed and max(np.count_nonzero(choice != other) for other in mixed) <= _TIED:
                break
            if figures.tobytes() in seen:
                break
            master.add(figures[0], np.append(figures[1:], 1.0), at=0.0 if choices else 1.0)
            choices.append(choice)
            seen.add(figures.tobytes())
            vertex = master.solve()
            prices, weight = limits.valid(vertex.prices[:-1]), float(vertex.feasible)
            if vertex.feasible:
                mixed = [choices[j] for j in np.flatnonzero(vertex.point[own:] > 0)]
        if not mixed:
            return None
        needed = np.zeros(self.weights.size, bool)
        needed[np.concatenate(mixed)] = True
        return prices, needed

    def _vertex(self, cost: Floats, choice: Ints, columns: Ints) -> LinearStep | None:
        """Solve for the weights of `columns`, each in place of its point's choice."""
        limits, point = self.limits, self.points.pair_state[columns]
        occupation, figures = self.occupation[point], self._figures(choice)
        changes = (self.effects[1:, columns] - self.effects[1:, choice[point]]) * occupation
        solved = _shares(
            limits,
            (cost[columns] - cost[choice[point]]) * occupation,
            changes,
            figures[1:],
            point,
            self.deadline,
        )
        if solved is None:
            return None
        shares, z, prices = solved
        reduced = cost - np.dot(prices, self.effects[1:])
        best = self.points.best(reduced)
        weights = self.points.weights(np.where(self.seen, choice, best))
        weights[columns] = shares
        np.subtract.at(weights, choice[point], shares)
        weights[weights < _ROUNDING] = 0.0
        levels = figures[1:] + changes @ shares + limits.own_rows @ z
        least = self.occupation @ reduced[best]
        regret, missed = (
            self.current.occupation @ reduced,
            self.occupation @ self.points.mean(weights, reduced),
        )
        return LinearStep(weights, z, prices, levels, float(regret - least), float(missed - least))


def _shares(
    limits: Lagrangian,
    cost: Floats,
    changes: Floats,
    levels: Floats,
    point: Ints,
    deadline: Deadline,
) -> tuple[Floats, Floats, Floats] | None:
    """By HiGHS: the shares, at most 1 in all at each point; the user's variables; the prices."""
    count, rows = cost.size, np.hstack([changes, limits.own_rows])
    cost = np.append(cost, limits.own_cost)
    unit, units = np.abs(cost).max(initial=0) or 1.0, np.abs(rows).max(axis=1, initial=0)
    units[units == 0] = 1.0
    group = np.unique(point, return_inverse=True)[1]
    sums = sp.csr_array(
        (np.ones(count), (group, np.arange(count))), shape=(group.max(initial=0) + 1, cost.size)
    )
    sums = sums[np.flatnonzero(np.diff(sums.indptr) > 1)]
    matrix = sp.vstack([sp.csr_array(rows / units[:, None]), sums], format="csr")
    lower = np.append((limits.lower - levels) / units, np.full(sums.shape[0], -np.inf))
    upper = np.append((limits.upper - levels) / units, np.ones(sums.shape[0]))

    bounds = (
        np.append(np.zeros(count), limits.own_lower),
        np.append(np.ones(count), limits.own_upper),
    )
    highs = Highs(deadline, **_OPTIONS)
    highs.load(matrix, (lower, upper), bounds, cost / unit)
    if (solution := highs.solve()) is None:
        return None
    values, duals = solution.point, solution.prices[: len(limits)]
    return values[:count], values[count:], limits.valid(duals * unit / units)
