"""The master programme of Dantzig-Wolfe decomposition: the best mixture of some policies.

minimise    sum_j q[j] cost[j] + own cost @ z
subject to  lower <= sum_j q[j] levels[j] + B z <= upper,   sum_j q[j] = 1,   q >= 0
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mdplp.core.result import PolicyEvaluation
from mdplp.errors import ModelError
from mdplp.markov.stationary import StationaryEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.numerics.decimal_simplex import DecimalSimplex
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """If no mixture meets the limits, it is the one that breaks them least."""

    feasible: bool
    probabilities: Floats  # of each column
    z: Floats
    prices: Floats  # of the limits: for the cost, or if infeasible for the violation


class Master:
    """The programme above, from the cost and the levels of its first policy."""

    def __init__(self, lagrangian: Lagrangian, cost: float, levels: Floats) -> None:
        self._lagrangian = lagrangian
        lower, upper, sides = lagrangian.lower, lagrangian.upper, lagrangian.sides
        scale = np.where(sides > 0, sides, lagrangian.largest)
        # The last row is `sum q = 1`, so each column ends in 1 for a policy and in 0 for a `z`.
        self._lp = DecimalSimplex(*(np.append(row, 1.0) for row in (lower, upper, scale)))
        for j, own_cost in enumerate(lagrangian.own_cost):
            column = np.append(lagrangian.own_rows[:, j], 0.0)
            self._lp.add(own_cost, column, lagrangian.own_lower[j], lagrangian.own_upper[j])
        self._lp.add(cost, np.append(levels, 1.0), at=1.0)
        self._columns = {np.append(levels, cost).tobytes()}

    def add(self, cost: float, levels: Floats) -> bool:
        """Add a column, unless there is one like it. Says whether it was new."""
        key = np.append(levels, cost).tobytes()
        if key in self._columns:
            return False
        self._columns.add(key)
        self._lp.add(cost, np.append(levels, 1.0))
        return True

    def widen(self, amounts: Floats) -> None:
        """Move both sides of each limit outwards."""
        self._lp.widen(np.append(amounts, 0.0))

    def solve(self) -> MasterSolution:
        vertex = self._lp.solve()
        if not vertex.bounded:
            raise ModelError(
                "the objective is unbounded: a variable that was added to the model can improve "
                "it without end. Give that variable a bound, or a constraint."
            )
        z, shares = np.split(vertex.point, [self._lagrangian.own_cost.size])
        prices = self._lagrangian.valid(vertex.prices[:-1])
        return MasterSolution(vertex.feasible, shares / shares.sum(), z, prices)


class PolicyPool:
    """Evaluated policies, and their master."""

    def __init__(self, lagrangian: Lagrangian, policies: Iterable[PolicyEvaluation] = ()) -> None:
        self.lagrangian = lagrangian
        self.policies: list[PolicyEvaluation] = []
        self.master: Master | None = None
        for policy in policies:
            self.add(policy)

    def add(self, policy: PolicyEvaluation) -> bool:
        """False if its figures are not new."""
        figures = self.lagrangian.figures(policy)
        if self.master is None:
            self.master = Master(self.lagrangian, *figures)
        elif not self.master.add(*figures):
            return False
        last = self.policies[-1] if self.policies else None
        if isinstance(last, StationaryEvaluation) and last.kernel.is_large:
            last.release()
        self.policies.append(policy)
        return True

    def best_mixture(self) -> tuple[Trial, MasterSolution]:
        assert self.master is not None
        solution = self.master.solve()
        draws = zip(solution.probabilities.tolist(), self.policies, strict=True)
        used = tuple(draw for draw in draws if draw[0] > 0)
        return self.lagrangian.trial_of_mixture(used, solution.z), solution
