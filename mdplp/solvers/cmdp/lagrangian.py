"""A linear programme with limits, split into its flow `x` and the user's own variables `z`.

For any prices `p` of the limits, with `limit[k]` the lower one where `p[k] > 0` and else the upper,

    optimum >= min over policies of (cost - p A) @ x + min of (own cost - p B) @ z + p @ limit
"""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdplp.core.result import Draws, PolicyEvaluation, gap_floor
from mdplp.core.standard_form import StandardForm
from mdplp.markov.chain import EPSILON
from mdplp.markov.rare_events import RARE
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Bools, Floats
from mdplp.numerics.decimal_simplex import DecimalSimplex, Vertex
from mdplp.numerics.tuning import FEW_STATES


class Lagrangian:
    """The rows `lower <= rows @ x + own_rows @ z <= upper`, and the two parts of the cost."""

    def __init__(self, form: StandardForm) -> None:
        layout, limits, x = form.layout, form.limits, form.x
        z = slice(0, 0) if layout is None else layout.z
        self.kernel, self.offset = form.kernel, form.offset
        self.cost, self.own_cost = form.cost[x], form.cost[z]
        self.rows: sp.csr_array = limits.linear if layout is None else limits.linear[:, x]
        self.own_rows = limits.linear[:, z].toarray() if layout else np.zeros((len(limits), 0))
        self.own_lower = np.zeros(0) if layout is None else layout.lower[z]
        self.own_upper = np.zeros(0) if layout is None else layout.upper[z]
        self.lower, self.upper = limits.lower, limits.upper

    def __len__(self) -> int:
        return self.lower.size

    @cached_property
    def magnitudes(self) -> sp.csr_array:
        return self.rows if self.rows.data.min(initial=0) >= 0 else abs(self.rows)

    def levels(self, occupation: Floats) -> Floats:
        """What a flow adds to each row; 0 where its terms cancel to rounding."""
        levels = self.rows @ occupation
        if self.magnitudes is not self.rows:
            levels[np.abs(levels) <= tolerances.ROUNDING * (self.magnitudes @ occupation)] = 0.0
        return levels

    def valid(self, prices: Floats) -> Floats:
        """The prices, with 0 for any whose sign belongs to a side that the row does not have."""
        side = np.where(prices > 0, self.lower, self.upper)
        return np.where(np.isfinite(side) & np.isfinite(prices), prices, 0.0)

    def eased(self, levels: Floats, share: float) -> "Lagrangian":
        """The limits, moved by this share of the way to the levels that break them."""
        eased = copy.copy(self)
        eased.lower = self.lower - share * np.maximum(self.lower - levels, 0.0)
        eased.upper = self.upper + share * np.maximum(levels - self.upper, 0.0)
        return eased

    def lagrangian(self, prices: Floats, weight: float = 1.0) -> Floats:
        """`weight * cost - prices @ rows`, rounded down."""
        cost = weight * self.cost - prices @ self.rows
        size = weight * np.abs(self.cost) + np.abs(prices) @ self.magnitudes
        return cost - (len(self) + 2) * EPSILON * size

    def constant(self, prices: Floats, weight: float = 1.0) -> float:
        """The terms of the bound that do not depend on the policy."""
        reduced = weight * self.own_cost - prices @ self.own_rows
        size = weight * np.abs(self.own_cost) + np.abs(prices) @ np.abs(self.own_rows)
        reduced[np.abs(reduced) <= tolerances.ROUNDING * size] = 0.0
        factors = np.concatenate([prices, reduced])
        lower, upper = np.append(self.lower, self.own_lower), np.append(self.upper, self.own_upper)
        terms = factors * np.where(factors > 0, lower, np.where(factors < 0, upper, 0.0))
        return weight * self.offset + float(
            terms.sum() - (terms.size + 2) * EPSILON * np.abs(terms).sum()
        )

    def master(self, levels: Floats) -> DecimalSimplex:
        """An LP with the limits, the user's variables, and a last row that sums a mixture to 1."""
        sides = np.abs(np.nan_to_num([self.lower, self.upper], posinf=0, neginf=0)).max(axis=0)
        scale = np.where(sides > 0, sides, np.where(levels != 0, np.abs(levels), 1.0))
        master = DecimalSimplex(*(np.append(row, 1.0) for row in (self.lower, self.upper, scale)))
        own = zip(self.own_cost, self.own_rows.T, self.own_lower, self.own_upper, strict=True)
        for cost, column, lower, upper in own:
            master.add(cost, np.append(column, 0.0), lower, upper)
        return master

    def column(self, run: PolicyEvaluation) -> tuple[float, Floats]:
        """A policy's cost, and its entries in the rows of a master."""
        self._attend(run)
        return float(self.cost @ run.occupation), np.append(self.levels(run.occupation), 1.0)

    def _attend(self, run: PolicyEvaluation) -> None:
        """Make a policy's flow accurate enough for the cost, and for each limit on a rare event."""
        if self.kernel.start.size <= FEW_STATES:
            return
        run.level(self.cost)
        sizes = self.magnitudes @ run.occupation
        for row in np.flatnonzero(sizes < RARE * run.occupation.sum() * self._largest):
            run.level(self.rows[[row]].toarray()[0])

    @cached_property
    def _largest(self) -> Floats:
        return self.magnitudes.max(axis=1).toarray().ravel() if len(self) else np.zeros(0)

    def mixture(self, vertex: Vertex, runs: list[PolicyEvaluation]) -> "Trial":
        """The solution of a master whose columns are these policies."""
        z, chances = np.split(vertex.point, [self.own_cost.size])
        draws = zip((chances / chances.sum()).tolist(), runs, strict=True)
        return self.judge(tuple(draw for draw in draws if draw[0] > 0), z)

    def judge(self, draws: Draws, z: Floats) -> "Trial":
        """Evaluate a policy or a mixture, with these values of the user's variables."""
        for _, run in draws:
            self._attend(run)
        occupation = sum(
            (chance * run.occupation for chance, run in draws[1:]),
            draws[0][0] * draws[0][1].occupation,
        )
        return self.measure(occupation, z, draws)

    def measure(self, occupation: Floats, z: Floats, draws: Draws = ()) -> "Trial":
        """How a flow fares. With no `draws` it is only an estimate."""
        levels = self.rows @ occupation + self.own_rows @ z
        sizes = self.magnitudes @ occupation + np.abs(self.own_rows) @ np.abs(z)
        slack = np.minimum(levels - self.lower, self.upper - levels)
        value = self.offset + float(self.cost @ occupation + self.own_cost @ z)
        size = float(np.abs(self.cost) @ occupation + np.abs(self.own_cost) @ np.abs(z))
        floor = gap_floor(self.cost, size)
        return Trial(draws, z, occupation, value, floor, levels, slack, tolerances.LIMIT * sizes)


@dataclass(frozen=True, eq=False)
class Trial:
    """A policy or a mixture, and how it fares."""

    draws: Draws
    z: Floats
    occupation: Floats
    value: float
    floor: float
    levels: Floats
    slack: Floats  # by row: the distance to the nearer limit, negative beyond it
    tolerance: Floats  # by row: the slack that counts as none

    @property
    def binding(self) -> Bools:
        return self.slack <= self.tolerance

    @property
    def feasible(self) -> bool:
        return bool((self.slack >= -self.tolerance).all())
