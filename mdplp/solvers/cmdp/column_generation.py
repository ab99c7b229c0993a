"""Dantzig-Wolfe column generation (1960), with policies for columns.

The master chooses the best mixture of the policies found so far, and prices the limits. The policy
that is best at these prices is the next column, and the Lagrangian gives a bound. While the master
is infeasible the cost is left out, and a positive bound proves that no policy meets the limits.

The master's prices swing wildly, and on a large model each round is dear. So there they are
smoothed (Wentges, 1997), or replaced by a secant step: the levels follow the prices almost
smoothly, so the prices at which the mixture's policies were found, mixed likewise, are near the
best.
"""

import math

import numpy as np

from mdplp.core.monitor import Monitor
from mdplp.core.result import PolicyEvaluation
from mdplp.errors import InfeasibleError
from mdplp.numerics import tolerances
from mdplp.numerics.arrays import Floats
from mdplp.numerics.tuning import FEW_STATES
from mdplp.solvers import tuning
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.cmdp.master import MasterSolution, PolicyPool
from mdplp.solvers.mdp.certificate import Optimum
from mdplp.solvers.mdp.solver import MdpSolver


class ColumnGeneration:
    """The policies found, the best bound, and the prices and the policy that gave it."""

    def __init__(self, lagrangian: Lagrangian, solver: MdpSolver, monitor: Monitor) -> None:
        self.lagrangian, self.solver, self.monitor = lagrangian, solver, monitor
        self.large = lagrangian.kernel.states > FEW_STATES
        self.pool = PolicyPool(lagrangian)
        self.bound = -math.inf
        self.prices: Floats = np.zeros(len(lagrangian))
        self.optimum: Optimum | None = None
        self.refuted = False  # whether the limits, taken with no tolerance, are proved to conflict
        self._found_at: dict[int, Floats] = {}  # the prices of a policy, by its place in the pool

    def price(
        self, prices: Floats, tolerance: float | None, guess: Floats | None = None
    ) -> Optimum:
        """Find the best policy at these prices, and keep its bound."""
        self.monitor.check()
        found = self.solver.optimum(self.lagrangian.priced_cost(prices), guess, tolerance)
        bound = self.lagrangian.bound(found, prices)
        if bound >= self.bound or self.optimum is None:
            self.bound, self.prices, self.optimum = bound, prices, found
        return found

    def add(self, found: Optimum, prices: Floats) -> bool:
        """Offer the policy that is best at these prices to the master; False if it is not new."""
        if new := self.pool.add(found.evaluation):
            self._found_at[len(self.pool.policies) - 1] = prices
        return new

    def proves(self, trial: Trial) -> bool:
        """Whether the trial meets the limits, and the bound is within the gap of it."""
        return trial.feasible and self.monitor.closed(trial.value, self.bound, trial.floor)

    def tolerance(self, trial: Trial) -> float:
        """The error of a pricing that still lets its bound prove the trial."""
        return self.monitor.gap / 4 * trial.scale

    def run(self, hint: Floats | None = None) -> None:
        """Add policies until the master's mixture is optimal, or the time is up.

        Rows that repeat each other, or a limit at the very end of what can be reached, may
        disagree by rounding. If that stops the search, the limits give way a little.
        """
        assert self.pool.master is not None
        if self.large:
            self._raise_prices(hint)
        for share in tuning.WIDENINGS:
            mixed = self._generate()
            if self.proves(mixed) or self.monitor.expired():
                return
            self.pool.master.widen(share * mixed.tolerance)
        self._generate()

    def _raise_prices(self, hint: Floats | None) -> None:
        """Try to meet the limits by doubling prices, which keep the policies near the best."""
        prices: Floats = np.zeros(len(self.lagrangian))
        for turn in range(tuning.DOUBLINGS + prices.size):
            mixed, master = self.pool.best_mixture()
            violation = np.abs(master.prices) @ mixed.excess
            if master.feasible or not violation or self.monitor.expired():
                return
            penalty = np.abs(prices) @ mixed.excess or tuning.FIRST_PENALTY * mixed.scale
            raised = prices + master.prices * penalty / violation
            prices = self.lagrangian.valid(raised if turn or hint is None else hint)
            self.add(self.price(prices, tuning.ROUGH_PRICING * mixed.scale / 10), prices)

    def _generate(self) -> Trial:
        rounds_since_proof, last_gap, last_value = 0, math.inf, math.inf
        while True:
            mixed, master = self.pool.best_mixture()
            if self.monitor.expired() or (self.large and self.proves(mixed)):
                return mixed
            if not master.feasible:
                if self.pool.add(self._least_violating(master.prices, mixed)):
                    continue
                return mixed
            self.monitor.report("column generation", mixed.value, self.bound)

            gap, finest = mixed.value - self.bound, self.tolerance(mixed)
            halved = gap < last_gap / 2
            stabilised = self.large and mixed.value < last_value  # until that finds nothing better
            prices = self._stabilised(master, secant=halved) if stabilised else master.prices
            rough = tuning.ROUGH_PRICING * min(gap, mixed.scale) if self.large else 0.0
            found = self.price(prices, max(finest, rough))
            last_gap, last_value = gap if halved else math.inf, mixed.value

            # A small model goes on past its proof, until it has the prices of the optimum.
            rounds_since_proof += self.monitor.closed(mixed.value, self.bound, mixed.floor)
            settled = mixed.value - self.bound <= tolerances.GAIN * mixed.scale
            if settled or rounds_since_proof > tuning.ROUNDS_FOR_PRICES:
                return mixed
            if not self.add(found, prices) and not stabilised and rough <= finest:
                return mixed

    def _stabilised(self, master: MasterSolution, secant: bool) -> Floats:
        """A secant step if one is wanted and possible, or else a step from the best prices."""
        used = np.flatnonzero(master.probabilities > 0).tolist()
        if not (secant and len(used) > 1 and all(place in self._found_at for place in used)):
            return self.prices + tuning.SMOOTHING * (master.prices - self.prices)
        prices = master.probabilities[used] @ np.array([self._found_at[place] for place in used])
        return np.where(master.prices == 0, 0.0, prices)

    def _least_violating(self, prices: Floats, mixed: Trial) -> PolicyEvaluation:
        """The policy that does most for the broken limits, unless its bound refutes them."""
        tolerance = tuning.ROUGH_PRICING * float(np.abs(prices) @ mixed.excess)
        found = self.solver.optimum(self.lagrangian.priced_cost(prices, 0.0), None, tolerance)
        violation = self.lagrangian.bound(found, prices, 0.0)
        self.refuted |= violation > 0
        if violation > np.abs(prices) @ mixed.tolerance:
            raise InfeasibleError
        return found.evaluation
