"""The dual simplex method (Lemke 1954) on a dense tableau, for the nodes of a small relaxation.

The fixed equations are eliminated once, which leaves `n` degrees of freedom. Every other row is
*short*: it has at most four entries, like an envelope row or a bound. To that end the slack of each
fixed inequality has a column of its own, and so has the cost.

A *basis* is `n` short rows. Its *tableau* gives each column as an affine function of their slacks,

    v = tableau[:, 0] + tableau[:, 1:] @ t,   t >= 0,

and the cost's slopes are the rows' multipliers. Each pivot brings in the violated row that is
farthest from the point in `t` (dual steepest edge), by Harris's ratio test (1973).

A basis keeps its rows as they were when they entered. They hold in every smaller box, so it stays
dual feasible, and a child is a few pivots from its parent's tableau. That takes less time than to
hand the programme to HiGHS. The pivots only suggest multipliers, as in `cone`: see `safe_bound`.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack, qr, solve_triangular

from mdplp.numerics.arrays import Floats, Ints, summed
from mdplp.solvers.memoryless import tuning
from mdplp.solvers.memoryless.cone import least_within
from mdplp.solvers.memoryless.lp_builder import ONE
from mdplp.solvers.memoryless.rlt import Reformulation

COST = -1  # the column

_DEPENDENT = 1e-11  # what may be left of an equation that the others imply
_PIVOT = 1e-9  # the least entry to divide by
_HARRIS = 1e-12  # how far below 0 a multiplier may fall, for the sake of a larger pivot
_FLAT = 1e-100  # stands for a slope that is not positive
_FOUR = np.ones(4)  # a product with it is the quickest sum


@dataclass(frozen=True, eq=False)
class ShortRows:
    """Rows `values[i] @ v[columns[i]] >= 0`, each with four entries."""

    columns: Ints
    values: Floats

    @classmethod
    def bounds(cls, columns: Ints, sign: Floats | float, at: Floats | float) -> "ShortRows":
        """The rows `sign * (v[columns] - at) >= 0`."""
        rows = cls(np.full((columns.size, 4), ONE), np.zeros((columns.size, 4)))
        rows.columns[:, 0] = columns
        rows.values[:, 0] = sign
        rows.values[:, 1] = -sign * at
        return rows

    def take(self, rows: Ints) -> "ShortRows":
        return ShortRows(self.columns.take(rows, 0), self.values.take(rows, 0))

    def joined(self, other: "ShortRows") -> "ShortRows":
        columns = np.concatenate((self.columns, other.columns))
        return ShortRows(columns, np.concatenate((self.values, other.values)))

    def at(self, v: Floats) -> Floats:
        return (self.values * v.take(self.columns)) @ _FOUR

    def slacks(self, tableau: Floats) -> Floats:
        """Their slacks, as affine functions like those of the tableau."""
        return (self.values[:, None] @ tableau.take(self.columns, 0))[:, 0]

    def combined(self, multipliers: Floats, size: int) -> Floats:
        """`multipliers @ rows` on so many columns, for each row of a matrix of multipliers."""
        places = size * np.arange(len(multipliers))[:, None] + self.columns.ravel()
        terms = multipliers.repeat(4, axis=1) * self.values.ravel()
        return summed(places.ravel(), terms.ravel(), size * len(places)).reshape(-1, size)


@dataclass(frozen=True, eq=False)
class DualSolution:
    """Rows whose multipliers bound the cost by `value`. If it is the optimum, its point too."""

    basis: ShortRows
    multipliers: Floats
    value: float
    point: Floats | None = None


class DualSimplex:
    """Solves the programmes of one reformulation, all of whose columns are bounded.

    `first_basis` is dual feasible. It is None if the equations have no solution.
    """

    def __init__(self, rlt: Reformulation) -> None:
        fixed = rlt.matrix.toarray()
        equations, forms = fixed[: rlt.equations], np.vstack((fixed[rlt.equations :], rlt.cost))
        most = 2 * np.abs(forms) @ np.maximum(-rlt.lower, rlt.upper)
        self._lower = np.concatenate((rlt.lower, np.zeros(len(forms) - 1), -most[COST:]))
        self._upper = np.concatenate((rlt.upper, most))
        self._reach = np.maximum(-self._lower, self._upper)
        self.size = self._reach.size
        self.cost = np.eye(1, self.size, self.size - 1)

        own_columns = -np.eye(len(fixed) + 1, len(forms), -len(equations))
        matrix = np.hstack((np.vstack((equations, forms)), own_columns))  # all are equations now
        self._transposed = sp.csr_array(matrix.T)
        self._row_reach = np.abs(matrix) @ self._reach

        free, dependent, inverse = _eliminated(equations)
        given = np.append(ONE, free)
        span = np.zeros((rlt.cost.size, given.size))
        span[given] = np.eye(given.size)
        span[dependent] = -inverse @ equations[:, given]
        self._span = np.vstack((span, forms @ span))  # the columns, in terms of the given ones
        self._dependent = np.concatenate((dependent, np.arange(rlt.cost.size, self.size)))
        self._inverse = np.block(  # of the matrix on those columns
            [
                [inverse, np.zeros((dependent.size, len(forms)))],
                [forms[:, dependent] @ inverse, -np.eye(len(forms))],
            ]
        )

        signed = np.setdiff1d(np.arange(self.size - 1), rlt.sums)  # the others' bounds are implied
        barred = ShortRows.bounds(np.flatnonzero(rlt.upper == 0), -1.0, 0.0)
        self._bounds = ShortRows.bounds(signed, 1.0, self._lower[signed]).joined(barred)
        dear = self._span[COST, 1:] >= 0
        cheapest = np.where(dear, rlt.lower[free], rlt.upper[free])
        solvable = np.abs(equations @ span).max(initial=0.0) <= tuning.MARGIN
        self.first_basis = ShortRows.bounds(free, 2.0 * dear - 1, cheapest) if solvable else None
        self._known: WeakKeyDictionary[ShortRows, Floats] = WeakKeyDictionary()

    def tableau(self, basis: ShortRows) -> Floats | None:
        """None if the basis is singular."""
        if (tableau := self._known.get(basis)) is None:
            slacks = np.eye(self._span.shape[1])
            slacks[1:] = basis.slacks(self._span)
            factors, order, singular = lapack.dgetrf(slacks)
            if singular:
                return None
            self._remember(basis, tableau := self._span @ lapack.dgetri(factors, order)[0])
        return tableau

    def solve(self, start: ShortRows, rows: ShortRows, target: float) -> DualSolution | None:
        """Pivot to the least cost within these rows, or until the cost reaches `target`.

        Returns None if rounding or cycling gets in the way.
        """
        if (tableau := self.tableau(start)) is None:
            return None
        tableau, rows = tableau.copy(), rows.joined(self._bounds)
        basis = ShortRows(start.columns.copy(), start.values.copy())
        point, multipliers = tableau[:, 0], tableau[COST, 1:]  # views, which the pivots update
        for _ in range(tuning.PIVOTS * point.size):
            violated = rows.take((rows.at(point) < -tuning.MARGIN).nonzero()[0])
            if not violated.values.size:
                self._remember(basis, tableau)
                return DualSolution(basis, multipliers, point[COST], point)
            slacks = violated.slacks(tableau)
            entering = (slacks[:, 0] ** 2 / np.vecdot(slacks, slacks)).argmax()
            slack = slacks[entering]
            leaving, step = _ratio_test(multipliers, slack[1:])
            if step >= (enough := (target - point[COST]) / -slack[0]):
                on_the_way = np.append(multipliers - enough * slack[1:], enough)
                return DualSolution(basis.joined(violated.take(entering[None])), on_the_way, target)
            if slack[1 + leaving] < _PIVOT:
                return None
            _pivot(tableau, slack, 1 + leaving)
            basis.columns[leaving] = violated.columns[entering]
            basis.values[leaving] = violated.values[entering]
        return None

    def safe_bound(
        self, rows: ShortRows, costs: Floats, multipliers: Floats
    ) -> tuple[Floats, Floats]:
        """For each of the costs, a lower bound from any multipliers of these rows.

        The prices of the fixed rows follow from those multipliers, and are returned too.
        """
        multipliers = np.maximum(multipliers, 0.0)
        left = costs - rows.combined(multipliers, self.size)
        prices = left.take(self._dependent, 1) @ self._inverse
        reduced = left - (self._transposed @ prices.T).T
        size = np.abs(costs) @ self._reach + np.abs(prices) @ self._row_reach
        size += multipliers @ ShortRows(rows.columns, np.abs(rows.values)).at(self._reach)
        return least_within(reduced, self._lower, self._upper, size), prices

    def _remember(self, basis: ShortRows, tableau: Floats) -> None:
        """Keep a tableau while its basis is in use. If room is short, the oldest goes."""
        if len(self._known) * tableau.nbytes > tuning.TABLEAU_BYTES:
            del self._known[next(iter(self._known))]
        self._known[basis] = tableau


def _eliminated(equations: Floats) -> tuple[Ints, Ints, Floats]:
    """The free and the dependent columns, and a left inverse of the equations on the latter."""
    q, r, order = qr(equations[:, 1:], mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(r.diagonal()) > _DEPENDENT)
    return 1 + order[rank:], 1 + order[:rank], solve_triangular(r[:rank, :rank], q[:, :rank].T)


def _ratio_test(multipliers: Floats, slopes: Floats) -> tuple[int, float]:
    """The row that leaves, and the multiplier that the entering row then gets."""
    room = np.maximum(multipliers, 0.0)
    steps = (room + _HARRIS) / np.maximum(slopes, _FLAT)
    step = steps[steps.argmin()]
    return int((slopes * (room <= step * slopes)).argmax()), step


def _pivot(tableau: Floats, slack: Floats, place: int) -> None:
    """Put this slack in the place of another, by an update of rank one. Both arrays change."""
    pivot, column = slack[place], tableau[:, place].copy()
    slack[place] -= 1.0
    blas.dger(-1 / pivot, slack, column, a=tableau.T, overwrite_a=True)
