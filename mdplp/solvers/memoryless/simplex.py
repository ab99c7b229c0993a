"""Small linear programmes, solved by HiGHS many times over, and bounds that do not trust it.

For any multipliers `y` of the rows, every `v` in the box with `lower <= A v <= upper` has

    c @ v  >=  sum_i min(y_i lower_i, y_i upper_i) + sum_j min over the box of (c - A.T y)_j v_j.

HiGHS only suggests `y`. The right side is computed with the true matrix, less an allowance for
rounding, so neither its tolerances nor the small entries that it drops can make a bound wrong
(Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear programming").
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from mdplp.core.monitor import Monitor
from mdplp.deadline import Deadline
from mdplp.errors import ModelError
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Bools, Floats, Ints

_EPSILON = 4 * np.finfo(float).eps  # the error of a short sum, as a share of its terms
_LARGE = 10_000  # entries from which one solve can take long enough to need watching
_MOMENT = 0.25  # seconds that completing a policy may take once time is up
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "infinite_bound": math.inf,  # by default a bound of 1e20 counts as none
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "mip_max_nodes": 1000,
}
_SMALL = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
_ROWWISE, _MINIMISE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
_STATUS = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], object)


@dataclass(frozen=True, eq=False)
class Cone:
    """The rows `A v >= 0`, of which the first `equations` are `= 0`, listed entry by entry.

    The points of interest have `lower <= v <= upper`, and miss a row by at most its `slack`.
    HiGHS is told only which variables are 0 and which are not negative.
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
        lower, upper, reach = self._box
        if self._open.size:
            wrong = reduced[self._open]
            wrong = wrong * np.isinf(
                np.where(wrong < 0, self.upper[self._open], self.lower[self._open])
            )
            if np.abs(wrong).max() > self._noise * size.max():
                return -math.inf
        least = np.minimum(reduced * lower, reduced * upper).sum()
        return float(least - y @ self.slack - _EPSILON * (size @ reach))

    @cached_property
    def _open(self) -> Ints:
        return np.flatnonzero(np.isinf(self.upper - self.lower))

    @cached_property
    def _noise(self) -> float:
        """The reduced cost that counts as 0 on a variable with no bound: no entry hides in it."""
        return min(tolerances.ROUNDING, 1e-3 * np.abs(self.value[self.value != 0]).min())

    @cached_property
    def _box(self) -> tuple[Floats, Floats, Floats]:
        """The finite sides of the box, and their magnitude."""
        lower, upper = self.lower, self.upper
        if self._open.size:
            near = np.clip(0.0, lower, upper)
            lower, upper = (np.where(np.isinf(side), near, side) for side in (lower, upper))
        return lower, upper, np.maximum(np.abs(lower), np.abs(upper))


@dataclass(frozen=True, eq=False)
class Vertex:
    """What HiGHS takes for an optimum."""

    v: Floats
    y: Floats
    value: float


class Simplex:
    """One HiGHS object, which minimises over the slice of a cone where one variable is 1.

    The signs of the `implied` columns follow from the rows. Left free, they stay in the basis.
    """

    def __init__(self, monitor: Monitor, implied: Ints) -> None:
        self.monitor, self._implied = monitor, implied
        self._highs = _quiet(_OPTIONS | _SMALL)

    def load(self, cone: Cone, basic: Bools | None) -> None:
        """Start on another cone. `basic` marks the columns and then the rows of a basis."""
        rows, columns = cone.slack.size, cone.lower.size
        signs = np.where(cone.lower < 0, -np.inf, 0.0), np.where(cone.upper > 0, np.inf, 0.0)
        signs[0][self._implied], signs[1][self._implied] = -np.inf, np.inf
        self._signs, self._unit = signs, -1
        self._all = np.arange(columns, dtype=np.int32)
        self._rows = rows
        if cone.value.size > _LARGE and not self._highs.cbSimplexInterrupt.callbacks:
            self._highs.cbSimplexInterrupt.subscribe(partial(_tick, self.monitor))
        self._highs.setOptionValue("simplex_iteration_limit", 5 * (rows + columns))
        row_upper = np.zeros(rows)
        row_upper[cone.equations :] = np.inf
        starts = np.searchsorted(cone.row, np.arange(rows)).astype(np.int32)
        self._highs.passModel(
            *(columns, rows, cone.value.size, _ROWWISE, _MINIMISE, 0.0, np.zeros(columns)),
            *(*signs, np.zeros(rows), row_upper, starts, cone.column, cone.value),
            np.zeros(columns, np.int32),
        )
        if basic is not None:
            self.start_from(basic)

    def start_from(self, basic: Bools) -> None:
        basis, status = highspy.HighsBasis(), _STATUS[basic.view(np.int8)].tolist()
        basis.col_status, basis.row_status = status[: self._all.size], status[self._all.size :]
        basis.alien = False
        self._highs.setBasis(basis)

    def basic(self) -> Bools:
        """The basis of the last solve."""
        members = self._highs.getBasicVariables()[1]
        basic = np.zeros(self._all.size + self._rows, bool)
        basic[np.where(members < 0, self._all.size - 1 - members, members)] = True
        return basic

    def minimise(
        self, cost: Floats, unit: int, primal: bool = False, least: float = 1.0
    ) -> Vertex | None:
        """The least `cost @ v` with `v[unit] = 1`, or None if HiGHS finds none."""
        highs = self._highs
        if unit != self._unit:
            if self._unit >= 0:
                highs.changeColBounds(self._unit, *(side[self._unit] for side in self._signs))
            highs.changeColBounds(unit, least, 1.0)
            self._unit = unit
        highs.changeColsCost(cost.size, self._all, cost)
        highs.setOptionValue("simplex_strategy", 4 if primal else 1)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        v = np.array(solution.col_value)
        return Vertex(v, np.array(solution.row_dual), float(cost @ v))


def _tick(monitor: Monitor, event: Any) -> None:
    """Keeps the time limit. It is also the only moment at which Python sees Ctrl-C."""
    if monitor.expired():
        event.interrupt()


def _quiet(options: dict[str, Any]) -> Any:
    highs = highspy.Highs()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def least(
    matrix: sp.csr_array,
    sides: tuple[Floats, Floats],
    box: tuple[Floats, Floats],
    cost: Floats,
    integer: Bools,
    deadline: Deadline,
) -> Floats | None:
    """A minimiser of a small mixed-integer programme, or None. It is a proposal, with no proof."""
    deadline.check()
    highs = _quiet(_OPTIONS | {"time_limit": max(deadline.remaining, _MOMENT)})
    rows, columns = matrix.shape
    highs.passModel(
        columns,
        rows,
        matrix.nnz,
        _ROWWISE,
        _MINIMISE,
        0.0,
        cost,
        *box,
        *sides,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        integer.astype(np.int32),
    )
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kUnboundedOrInfeasible and cost.any():
        if least(matrix, sides, box, 0 * cost, integer, deadline) is None:
            return None
        status = highspy.HighsModelStatus.kUnbounded
    if status == highspy.HighsModelStatus.kUnbounded:
        raise ModelError(
            "the objective has no optimum: it is unbounded. Bound the added variables."
        )
    solution = highs.getSolution()
    if not solution.value_valid or highs.getInfoValue("primal_solution_status")[1] != 2:
        return None
    v = np.clip(solution.col_value, *box)
    return np.where(integer, np.round(v), v)
