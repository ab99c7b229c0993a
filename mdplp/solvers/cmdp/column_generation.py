"""Column generation: the best mixture of the policies found so far, then a policy to better it.

The master LP chooses the mixture and prices the limits. The policy that is best for the cost less
these prices is the next column, and its bound is a bound for the whole programme. While the master
is infeasible the cost is left out, and a positive bound proves that no policy meets the limits.

On a large model the levels follow the prices almost smoothly. So the prices at which the mixture's
policies were found, mixed likewise, are a far better guess than the master's: a secant step.
"""

import math

import numpy as np

from mdplp.core.result import PolicyEvaluation
from mdplp.errors import InfeasibleError, ModelError
from mdplp.markov.stationary import StationaryEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.numerics.decimal_simplex import DecimalSimplex, Vertex
from mdplp.solvers.cmdp.lagrangian import Lagrangian, Trial
from mdplp.solvers.mdp.certificate import Optimum
from mdplp.solvers.mdp.solver import MdpSolver

_SETTLED = 1e-11  # a gap at which the prices are those of the optimal vertex
_WIDENINGS = (1e-5, 1e-3, 0.5)  # shares of a limit's tolerance, for when rounding blocks the way
_BOLDNESS = 0.5  # of the way from the best prices so far to the master's, which swing wildly
_RAISES = 5  # doublings of the prices, before the cost is left out
_FIRST_STAKE = 0.1  # of the value: what the broken limits cost at the first prices
_ROUGH = 0.01  # of the gap so far: the slack of a pricing on a large model
_EXTRA_ROUNDS = 30  # spent on exact prices once the gap has closed


class ColumnGeneration:
    """The policies found, the best bound, and the prices and policy that gave it."""

    def __init__(self, limits: Lagrangian, pricer: MdpSolver) -> None:
        self.limits, self.pricer, self.monitor = limits, pricer, pricer.monitor
        self.runs: list[PolicyEvaluation] = []
        self.bound = -math.inf
        self.prices: Floats = np.zeros(len(limits))
        self.optimum: Optimum | None = None
        self.refuted = False  # whether the limits, taken with no tolerance, are proved to conflict
        self._master: DecimalSimplex | None = None
        self._columns: set[bytes] = set()
        self._found_at: dict[int, Floats] = {}  # the prices of a run, by its place in `runs`

    def price(
        self, prices: Floats, tolerance: float | None, guess: Floats | None = None
    ) -> Optimum:
        """Find the best policy at these prices, and keep its bound."""
        self.monitor.check()
        found = self.pricer(self.limits.lagrangian(prices), guess, tolerance=tolerance)
        bound = float(self.pricer.kernel.start @ found.bounds) + self.limits.constant(prices)
        if bound >= self.bound or self.optimum is None:
            self.bound, self.prices, self.optimum = bound, prices, found
        return found

    def add(self, run: PolicyEvaluation, prices: Floats | None = None) -> bool:
        """Offer a policy, best at these prices, to the master; False if its figures are not new."""
        cost, column = self.limits.column(run)
        key = np.append(column, cost).tobytes()
        if key in self._columns:
            return False
        self._columns.add(key)
        self._master = self._master or self.limits.master(column[:-1])
        self._master.add(cost, column, at=0.0 if self.runs else 1.0)
        if self.pricer.large and self.runs and isinstance(self.runs[-1], StationaryEvaluation):
            self.runs[-1].release()
        if prices is not None:
            self._found_at[len(self.runs)] = prices
        self.runs.append(run)
        return True

    def mixture(self) -> tuple[Trial, Vertex]:
        """The master's solution. It meets the limits only if some mixture of its policies does."""
        assert self._master is not None
        vertex = self._master.solve()
        if not vertex.bounded:
            raise ModelError(
                "the objective is unbounded: a variable that was added to the model can improve "
                "it without end. Give that variable a bound, or a constraint."
            )
        return self.limits.mixture(vertex, self.runs), vertex

    def search(self, hint: Floats | None = None) -> None:
        """Add policies until the master's mixture is optimal, or the time is up.

        Rows that repeat each other, or a limit at the very end of what can be reached, may
        disagree by rounding. If that stops the search, the limits give way a little.
        """
        assert self._master is not None
        if self.pricer.large:
            self._raise_prices(hint)
        for share in _WIDENINGS:
            mixed = self._generate()
            if self.proved(mixed) or self.monitor.expired():
                return
            self._master.widen(np.append(share * mixed.tolerance, 0.0))
        self._generate()

    def _raise_prices(self, hint: Floats | None) -> None:
        """Try to meet the limits by ever higher prices, which keep the policies near the best."""
        prices: Floats = np.zeros(len(self.limits))
        for turn in range(_RAISES + len(self.limits)):
            mixed, vertex = self.mixture()
            push, excess = self.limits.valid(vertex.prices[:-1]), np.maximum(-mixed.slack, 0.0)
            if vertex.feasible or not np.abs(push) @ excess or self.monitor.expired():
                return
            scale = max(abs(mixed.value), mixed.floor)
            stake = np.abs(prices) @ excess or _FIRST_STAKE * scale
            raised = prices + push * stake / (np.abs(push) @ excess)
            prices = self.limits.valid(raised if turn or hint is None else hint)
            self.add(self.price(prices, _ROUGH * scale / 10).evaluation, prices)

    def _generate(self) -> Trial:
        extra, before, last, new = 0, math.inf, math.inf, True
        while True:
            mixed, vertex = self.mixture()
            if self.monitor.expired() or (self.pricer.large and self.proved(mixed)):
                return mixed
            prices = self.limits.valid(vertex.prices[:-1])
            if not vertex.feasible:
                if self.add(self._nearest(prices, mixed)):
                    continue
                return mixed
            self.monitor.report("column generation", mixed.value, self.bound)
            scale, apart = max(abs(mixed.value), mixed.floor), mixed.value - self.bound
            finest, paying = self.tolerance(mixed), apart < before / 2
            rough = _ROUGH * min(apart, scale) if self.pricer.large else 0.0
            guessing, last = self.pricer.large and new and mixed.value < last, mixed.value
            prices = self._guess(vertex, paying) if guessing else prices
            found, before = self.price(prices, max(finest, rough)), apart if paying else math.inf
            extra += self.monitor.closed(mixed.value, self.bound, mixed.floor)
            if mixed.value - self.bound <= _SETTLED * scale or extra > _EXTRA_ROUNDS:
                return mixed
            new = self.add(found.evaluation, prices)
            if not (new or guessing) and rough <= finest:
                return mixed

    def proved(self, candidate: Trial) -> bool:
        """Whether the candidate meets the limits, and the bound is within the gap of it."""
        closed = self.monitor.closed(candidate.value, self.bound, candidate.floor)
        return closed and candidate.feasible

    def _guess(self, vertex: Vertex, smooth: bool) -> Floats:
        """A secant step if that has been paying, or else a step from the best prices so far."""
        chances, own = vertex.point[self.limits.own_cost.size :], vertex.prices[:-1]
        mixed = np.flatnonzero(chances > 0).tolist()
        if not (smooth and len(mixed) > 1 and all(place in self._found_at for place in mixed)):
            return self.prices + _BOLDNESS * (self.limits.valid(own) - self.prices)
        prices = chances[mixed] @ np.array([self._found_at[place] for place in mixed])
        return np.where(own == 0, 0.0, prices)

    def tolerance(self, candidate: Trial) -> float:
        """The slack of a pricing that still lets its bound prove the candidate."""
        return self.monitor.gap / 4 * max(abs(candidate.value), candidate.floor)

    def _nearest(self, prices: Floats, mixed: Trial) -> PolicyEvaluation:
        """The policy that does most for the violated limits, unless its bound refutes them."""
        violation = np.abs(prices) @ np.maximum(-mixed.slack, 0.0)
        cost, tolerance = self.limits.lagrangian(prices, 0.0), float(_ROUGH * violation)
        found = self.pricer(cost, tolerance=tolerance)
        miss = float(self.pricer.kernel.start @ found.bounds) + self.limits.constant(prices, 0.0)
        self.refuted |= miss > 0
        if miss > np.abs(prices) @ mixed.tolerance:
            raise InfeasibleError
        return found.evaluation
