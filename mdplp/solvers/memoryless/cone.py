"""Safe bounds for a linear programme (Neumaier and Shcherbina 2004).

For any multipliers `y` of the rows `A v >= 0`, not negative on the inequalities, every `v` that
meets the rows and `lower <= v <= upper` has

    c @ v  >=  sum_j min over [lower_j, upper_j] of (c - A.T y)_j v_j.

HiGHS only suggests `y`. The right side is computed with the true matrix, less an allowance for
rounding, so neither its tolerances nor the small entries that it drops can make a bound wrong.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdplp.deadline import Deadline
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Bools, Floats, Ints
from mdplp.numerics.highs import Highs, LpSolution, RowwiseMatrix
from mdplp.solvers.memoryless import tuning

_EPSILON = 4 * np.finfo(float).eps  # the error of a short sum, as a share of its terms
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4  # HiGHS's codes


def least_within(reduced: Floats, lower: Floats, upper: Floats, size: Floats | float) -> Floats:
    """The least `reduced @ v` within finite bounds, less the rounding of terms of this `size`.

    Given a matrix, it does so for each row.
    """
    return np.minimum(reduced * lower, reduced * upper).sum(axis=-1) - _EPSILON * size


@dataclass(frozen=True, eq=False)
class Cone:
    """The rows `A v >= 0`, of which the first `equations` are `= 0`, listed entry by entry.

    The points of interest have `lower <= v <= upper`, and miss a row by at most its `slack`.
    """

    row: Ints
    column: Ints
    value: Floats
    equations: int
    slack: Floats
    lower: Floats
    upper: Floats

    def bound(self, cost: Floats, y: Floats) -> float:
        """A lower bound on `cost @ v` from any multipliers `y` of the rows."""
        np.maximum(y[self.equations :], 0.0, out=y[self.equations :])
        terms = self.value * y[self.row]
        reduced = cost - np.bincount(self.column, terms, cost.size)
        size = np.abs(cost) + np.bincount(self.column, np.abs(terms), cost.size)
        lower, upper = self.lower, self.upper
        if self._is_open:
            unbounded = np.isinf(np.where(reduced < 0, upper, lower))
            if np.abs(reduced[unbounded]).max(initial=0.0) > self._noise * size.max():
                return -math.inf
            nearest = np.clip(0.0, lower, upper)
            lower, upper = (np.where(np.isinf(side), nearest, side) for side in (lower, upper))
        least = least_within(reduced, lower, upper, float(size @ np.maximum(-lower, upper)))
        return float(least - y @ self.slack)

    @cached_property
    def _is_open(self) -> bool:
        return bool(np.isinf(self.upper - self.lower).any())

    @cached_property
    def _noise(self) -> float:
        """The reduced cost that counts as 0 on a variable with no bound: no entry hides in it."""
        return min(tolerances.ROUNDING, 1e-3 * np.abs(self.value[self.value != 0]).min())


class ConeSolver:
    """Minimises over the slice of a cone where one column is 1.

    HiGHS is told only the signs of the columns, since bounds would not scale with the slice. The
    signs of the `implied` columns follow from the rows. Left free, they stay in the basis.
    """

    def __init__(self, deadline: Deadline, implied: Ints) -> None:
        self.highs, self._implied = Highs(deadline, **tuning.NODE_LP_OPTIONS), implied

    def load(self, cone: Cone, basis: Bools | None) -> None:
        rows, columns = cone.slack.size, cone.lower.size
        self._lower = np.where(cone.lower < 0, -np.inf, 0.0)
        self._upper = np.where(cone.upper > 0, np.inf, 0.0)
        self._lower[self._implied] = -np.inf
        self._upper[self._implied] = np.inf
        self._unit: int | None = None
        row_upper = np.zeros(rows)
        row_upper[cone.equations :] = np.inf
        starts = np.searchsorted(cone.row, np.arange(rows + 1))
        matrix = RowwiseMatrix(cone.value, cone.column, starts)
        sides, bounds = (np.zeros(rows), row_upper), (self._lower, self._upper)
        self.highs.load(matrix, sides, bounds, np.zeros(columns))
        self.highs.set(simplex_iteration_limit=tuning.PIVOTS * (rows + columns))
        if basis is not None:
            self.highs.set_basis(basis, complete=True)

    def minimise(
        self, cost: Floats, unit: int, least: float = 1.0, primal: bool = False
    ) -> LpSolution | None:
        """The least `cost @ v` with `least <= v[unit] <= 1`, or None if HiGHS finds none."""
        if unit != (last := self._unit):
            if last is not None:
                self.highs.set_bounds(last, self._lower[last], self._upper[last])
            self.highs.set_bounds(unit, least, 1.0)
            self._unit = unit
        self.highs.set_cost(cost)
        self.highs.set(simplex_strategy=_PRIMAL_SIMPLEX if primal else _DUAL_SIMPLEX)
        return self.highs.solve()
